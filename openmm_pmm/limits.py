"""Sizes beyond which input is refused before anything is allocated. All lie far above real use."""

MAX_STATES = 500
MAX_ATOMS = 2000
MAX_MODEL_BYTES = 2**31  # all arrays of a model together, uncompressed
MAX_TEXT_BYTES = 2**28
