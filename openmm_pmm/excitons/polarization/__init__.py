"""The environment's induced dipoles, which screen the couplings."""
