"""The exchange-correlation kernel between pairs of orbitals, from their values on the grid.

PySCF evaluates the basis again for each product, and works with whole density matrices.
"""

from typing import Any

import numpy as np
from pyscf.dft import libxc
from pyscf.dft.numint import NumInt

from ....units import Array

_POINTS = 504  # at a time, so that a block stays in the cache; PySCF wants a multiple of 56
_LARGEST = 2**30  # bytes of orbital values


def fits_on_grid(mf: Any) -> bool:
    """Whether `GridKernel` suits a mean field: a closed shell with a GGA or its hybrid, and not too large."""
    if np.ndim(mf.mo_energy) != 1 or libxc.xc_type(getattr(mf, "xc", "hf")) != "GGA":
        return False
    return mf.grids.weights is not None and 32 * mf.grids.weights.size * len(mf.mo_energy) < _LARGEST


class GridKernel:
    """Products with 2 (ia|f_xc|jb), for singlets."""

    def __init__(self, mf: Any, occupied: Array, virtual: Array) -> None:
        integrator, self._blocks = NumInt(), []
        for values, _, weights, _ in integrator.block_loop(mf.mol, mf.grids, deriv=1, blksize=_POINTS):
            values = values.transpose(0, 2, 1)
            filled = mf.mo_coeff[:, mf.mo_occ > 0].T @ values
            rho = np.einsum("xig,ig->xg", filled, filled[0]) * [[2], [4], [4], [4]]
            kernel = 2 * weights * integrator.eval_xc_eff(mf.xc, rho, 2, xctype="GGA")[2]
            self._blocks.append((occupied.T @ values, virtual.T @ values, kernel))

    def __call__(self, amplitudes: Array) -> Array:
        """For amplitudes (m, occupied, virtual), in the same shape."""
        result = np.zeros_like(amplitudes)
        for occupied, virtual, kernel in self._blocks:
            for x, product in zip(amplitudes, result, strict=True):
                rho = np.einsum("xig,ig->xg", occupied, x @ virtual[0])
                rho[1:] += np.einsum("xag,ag->xg", virtual[1:], x.T @ occupied[0])
                potential = np.einsum("xyg,yg->xg", kernel, rho)
                product += np.einsum("xig,xg->ig", occupied, potential) @ virtual[0].T
                product += occupied[0] @ np.einsum("xag,xg->ag", virtual[1:], potential[1:]).T
        return result
