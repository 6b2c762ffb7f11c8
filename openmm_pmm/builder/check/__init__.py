"""The check of a model against embedded quantum chemistry."""
