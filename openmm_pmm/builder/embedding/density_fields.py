"""The electric field of electron densities at points, and its adjoint: the operator of dipoles there.

In atomic units. Densities are symmetric, (sets, basis, basis); fields and dipoles are (sets, 3, points).
"""

from typing import Any

import numpy as np
from pyscf import df, gto, lib
from pyscf.dft.gen_grid import MakeAngularGrid
from scipy.linalg import pinvh

from ...errors import InputError
from ...units import Array
from ..methods.common.molecule import LARGEST_ARRAY
from .point_charges import BLOCK_ELEMENTS

# The points outside at which a fit also keeps the potential, their distance in bohr, and their weight.
_PROBES, _PROBE_DISTANCE, _PROBE_WEIGHT = 50, 6.0, 1e4


def packed(densities: Array) -> Array:
    """The lower triangles (sets, pairs), with the upper ones added: the weights of packed integrals."""
    return lib.pack_tril(np.ascontiguousarray(densities * (2 - np.eye(densities.shape[-1]))))


def _check_size(rows: int, molecule: Any, advice: str) -> None:
    if (size := 4 * rows * molecule.nao * (molecule.nao + 1)) > LARGEST_ARRAY:
        raise InputError(f"the integrals of the polarizable embedding take {size >> 30} GiB; {advice}")


class DensityFit:
    """Densities as sums of auxiliary functions, fitted in the Coulomb metric and to the potential outside.

    The Coulomb metric alone leaves an error in the low multipoles, which is all that distant sites feel.
    """

    def __init__(self, molecule: Any) -> None:
        self.auxiliary = df.addons.make_auxmol(molecule, df.addons.make_auxbasis(molecule))
        _check_size(self.auxiliary.nao, molecule, "use a smaller basis")
        directions, atoms = MakeAngularGrid(_PROBES)[:, :3], molecule.atom_coords()
        outermost = atoms[(directions @ atoms.T).argmax(axis=1)]
        probes = gto.fakemol_for_charges(outermost + _PROBE_DISTANCE * directions)
        self._integrals = [df.incore.aux_e2(molecule, f, aosym="s2ij") for f in (self.auxiliary, probes)]
        # The weighted least-squares solution by Woodbury's identity, which keeps the metric well conditioned.
        inverse = pinvh(self.auxiliary.intor("int2c2e", hermi=1), atol=1e-9)
        potentials = gto.intor_cross("int2c2e", probes, self.auxiliary)
        fitted = potentials @ inverse
        gain = np.linalg.solve(fitted @ potentials.T + np.eye(_PROBES) / _PROBE_WEIGHT, fitted)
        self._maps = inverse - fitted.T @ gain, gain

    def coefficients(self, densities: Array) -> Array:
        """The fitted coefficients, (sets, auxiliary)."""
        weights = packed(densities)
        return np.sum([weights @ i @ m for i, m in zip(self._integrals, self._maps, strict=True)], axis=0)

    def operators(self, weights: Array) -> Array:
        """The matrices (sets, basis, basis) whose expectation values are `weights` . coefficients."""
        parts = [weights @ m.T @ i.T for i, m in zip(self._integrals, self._maps, strict=True)]
        return lib.unpack_tril(np.sum(parts, axis=0))


class FittedFields:
    """Fields from a `DensityFit`, whose cost hardly depends on the number of points."""

    def __init__(self, molecule: Any, points: Array) -> None:
        self._fit = fit = DensityFit(molecule)
        slopes = gto.intor_cross("int2c2e_ip1", gto.fakemol_for_charges(points), fit.auxiliary)
        self._fields = -slopes.reshape(3 * len(points), -1)

    def fields(self, densities: Array) -> Array:
        """The electrons' fields."""
        return (self._fit.coefficients(densities) @ self._fields.T).reshape(len(densities), 3, -1)

    def operators(self, dipoles: Array) -> Array:
        """-sum mu . E as matrices (sets, basis, basis)."""
        return -self._fit.operators(dipoles.reshape(len(dipoles), -1) @ self._fields)


class ExactFields:
    """Fields from the exact integrals, which are all held in memory."""

    def __init__(self, molecule: Any, points: Array) -> None:
        _check_size(3 * len(points), molecule, "turn density fitting on, or take fewer sites")
        rows, columns = np.tril_indices(molecule.nao)
        integrals = np.empty((3, len(points), len(rows)))
        for start, stop in lib.prange(0, len(points), max(1, BLOCK_ELEMENTS // (3 * molecule.nao**2))):
            half = molecule.intor("int1e_grids_ip", grids=points[start:stop])
            integrals[:, start:stop] = half[:, :, rows, columns] + half[:, :, columns, rows]
        self._integrals = integrals.reshape(-1, len(rows))

    def fields(self, densities: Array) -> Array:
        """The electrons' fields."""
        return (packed(densities) @ self._integrals.T).reshape(len(densities), 3, -1)

    def operators(self, dipoles: Array) -> Array:
        """-sum mu . E as matrices (sets, basis, basis)."""
        return -lib.unpack_tril(dipoles.reshape(len(dipoles), -1) @ self._integrals)
