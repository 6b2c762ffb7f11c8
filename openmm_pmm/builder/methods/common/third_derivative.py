"""How the exchange-correlation kernel between two transitions changes with the ground state's density."""

from typing import Any

import numpy as np
from pyscf.dft import libxc
from pyscf.dft.numint import NumInt

from ....errors import InputError
from ....units import Array
from .response_matrix import OrbitalPairs

# The functional's variables are the first of: the density, its gradient, and the kinetic-energy density.
_VARIABLES = {"LDA": 1, "GGA": 4, "MGGA": 5}
_BLOCK = 2016  # grid points at a time; PySCF wants a multiple of 56


def third_derivative(mf: Any, channels: list[OrbitalPairs], amplitudes: list[Array]) -> Array:
    """The integral of k_xc rho_I rho_J rho_ia, (pairs I <= J, all channels' ia).

    rho_I is the sum of rho_ia with each channel's `amplitudes` (roots, occupied, virtual). One channel stands for a
    closed shell, whose functional is that of the total density.
    """
    first, second = np.triu_indices(len(amplitudes[0]))
    results = [np.zeros((len(first), *channel.gaps.shape)) for channel in channels]
    if count := _VARIABLES.get(kind := libxc.xc_type(mf.xc)):
        if not libxc.test_deriv_order(mf.xc, 3):
            raise InputError(f"PySCF has no third derivative of {mf.xc}, which relaxed densities need")
        integrator, spins = NumInt(), len(channels)
        for values, _, weights, _ in integrator.block_loop(
            mf.mol, mf.grids, deriv=int(count > 1), blksize=_BLOCK
        ):
            values = values.reshape(-1, *values.shape[-2:])
            occupied, virtual = (
                [values @ c.occupied for c in channels],
                [values @ c.virtual for c in channels],
            )
            ground = np.array([_variables(o, o, count) for o in occupied]) * 2 / spins
            kernel = integrator.eval_xc_eff(mf.xc, ground if spins == 2 else ground[0], 3, xctype=kind)[3]
            kernel = kernel.reshape(*[spins * count] * 3, -1) * weights
            changes = np.hstack(
                [
                    [_variables(o, v @ x.T, count) for x in rows]
                    for o, v, rows in zip(occupied, virtual, amplitudes, strict=True)
                ]
            )
            halves = np.einsum("xyzg,izg->ixyg", kernel, changes)
            for pair, (i, j) in enumerate(zip(first, second, strict=True)):
                potentials = np.einsum("xyg,yg->xg", halves[i], changes[j]).reshape(spins, count, -1)
                for result, *parts in zip(results, potentials, occupied, virtual, strict=True):
                    result[pair] += _matrix(*parts)
    return np.hstack([result.reshape(len(first), -1) for result in results])


def _variables(left: Array, right: Array, count: int) -> Array:
    """(count, points) for the density sum_i left_i right_i, from values and gradients (1 or 4, points, i)."""
    rows = np.einsum("xgi,gi->xg", left, right[0])
    rows[1:] += np.einsum("xgi,gi->xg", right[1:], left[0])
    return np.vstack([rows, np.einsum("xgi,xgi->g", left[1:], right[1:]) / 2]) if count == 5 else rows


def _matrix(potential: Array, left: Array, right: Array) -> Array:
    """The matrix between two sets of orbitals of a potential (count, points) for each of the `_variables`."""
    weighted = potential[: len(left), :, None] * left[0]
    weighted[0] += np.einsum("xg,xgi->gi", potential[1:4], left[1:])
    if len(potential) == 5:
        weighted[1:] += potential[4, :, None] / 2 * left[1:]
    return np.tensordot(weighted, right, ([0, 1], [0, 1]))
