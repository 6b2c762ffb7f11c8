"""The cpu back end: the sums of `interface.Kernels` as vectorised numba loops, compiled once and cached.

They run on the calling thread, while OpenMM's own threads wait for the callback.
"""

from .images import gather
from .pairs import pair_field, pair_gradient
from .waves import structure_factors, wave_gradient

__all__ = ["gather", "pair_field", "pair_gradient", "structure_factors", "wave_gradient"]
