"""The compiled kernels of the surfaces in `model`, and of the geometry that they need."""
