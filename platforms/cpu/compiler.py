"""How the kernels are compiled."""

from numba import njit

# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz", "arcp"})
