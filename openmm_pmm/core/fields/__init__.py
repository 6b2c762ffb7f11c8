"""The sources of the field that a centre feels."""
