"""How the kernels are compiled."""

from numba import njit

# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "nsz", "arcp"}

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST, no_cfunc_wrapper=True)
# A part of kernels. It is always inlined, so that the vectors which it takes and returns stay in registers.
inlined = njit(
    error_model="numpy", fastmath=_FAST, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
)
