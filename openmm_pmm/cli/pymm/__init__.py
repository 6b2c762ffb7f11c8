"""PyMM's commands, one module each."""
