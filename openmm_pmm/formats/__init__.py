"""Other programs' files, and the shipped models."""
