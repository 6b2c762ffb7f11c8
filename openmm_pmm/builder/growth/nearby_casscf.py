"""CASSCF's diabatic matrix next to a converged geometry, without converging again. In atomic units.

With the orbital rotations k, the orbital gradient g(k, x) and its Jacobian H at the centre, the Lagrangian

    L(k, x) = D(k, x) - z . g(k, x),    z = H^-T dD/dk

is stationary in k. So orbitals that are right to first order in the displacement x give D to third order,
which is all that a Hessian needs, for one pass over the integrals instead of ten.
"""

import math
from copy import copy
from typing import Any

import numpy as np
from pyscf import df
from scipy.linalg import blas, cholesky, expm, lu_factor, lu_solve

from ...units import Array
from ..casscf import Solution
from ..casscf.integrals import Integrals
from ..casscf.optimiser import Wavefunction
from ..casscf.spin_average import LARGEST_TABLE, TabulatedSpace
from ..casscf.transport import orthonormalise
from ..diabatization.block_diagonal import Reference, localise
from .stencil import Moves

STEP = 5e-4  # bohr
_ROTATION = 1e-5  # radians, for differences by the orbitals
_LARGEST_JACOBIAN = 3000


def _rotation_mask(solution: Solution) -> np.ndarray:
    point = solution.wavefunction
    blocks = np.digitize(np.arange(point.orbitals.shape[1]), [point.active.start, point.active.stop])
    return blocks[:, None] > blocks


def pays_off(solution: Solution, geometries: int) -> bool:
    """Whether H, at one pass for each rotation, costs less than converging at so many geometries."""
    return 0 < _rotation_mask(solution).sum() <= min(10 * geometries, _LARGEST_JACOBIAN)


class _MovableIntegrals(Integrals):
    """Integrals of which a moved atom renews only its own part."""

    def __init__(self, center: Integrals) -> None:
        self.molecule, self.auxiliary = center.molecule, center.auxiliary
        self._three = np.ascontiguousarray(df.incore.aux_e2(self.molecule, self.auxiliary).T)
        self._two = self.auxiliary.intor("int2c2e", hermi=1)
        self._finish()

    def _finish(self) -> None:
        self.overlap = self.molecule.intor_symmetric("int1e_ovlp")
        factor = cholesky(self._two, lower=True, check_finite=False)
        flat = self._three.reshape(len(factor), -1)
        self.tensor = blas.dtrsm(1.0, factor, flat.T, side=1, lower=1, trans_a=1).T.reshape(self._three.shape)
        self._embed(None)

    def moved(self, index: int, distance: float) -> "_MovableIntegrals":
        """After a move of one Cartesian coordinate."""
        coordinates = self.molecule.atom_coords()
        coordinates.flat[index] += distance
        other = copy(self)
        other.molecule = molecule = self.molecule.set_geom_(coordinates, "bohr", inplace=False)
        other.auxiliary = auxiliary = self.auxiliary.set_geom_(coordinates, "bohr", inplace=False)
        *shells, start, stop = molecule.aoslice_by_atom()[index // 3]
        *fit_shells, fit_start, fit_stop = auxiliary.aoslice_by_atom()[index // 3]
        every, every_fit = (0, molecule.nbas), (0, auxiliary.nbas)

        def block(*shell_ranges: Any) -> Array:
            return df.incore.aux_e2(molecule, auxiliary, shls_slice=shell_ranges).T

        other._three, other._two = three, two = self._three.copy(), self._two.copy()
        three[:, :, start:stop] = block(*shells, *every, *every_fit)
        three[:, start:stop] = three[:, :, start:stop].swapaxes(1, 2).copy()
        three[fit_start:fit_stop] = block(*every, *every, *fit_shells)
        two[fit_start:fit_stop] = auxiliary.intor("int2c2e", shls_slice=(*fit_shells, *every_fit))
        two[:, fit_start:fit_stop] = two[fit_start:fit_stop].T.copy()
        other._finish()
        return other


class NearbyCasscf:
    """A function for `cartesian_derivatives`: D (n, n) after moves of `STEP`, by block diagonalisation.

    `reference` is that of the solution's own diabatic states, and `higher_spin` as in `Level`.
    """

    def __init__(self, solution: Solution, reference: Reference, higher_spin: int = 0) -> None:
        space = solution.space
        if math.prod(space.shape) <= LARGEST_TABLE:
            space = TabulatedSpace(space.electrons, space.orbitals, space.spin, higher_spin)
        self._space, self._averaged = space, len(reference.configurations) + higher_spin
        self._configurations, self._active = reference.configurations, solution.wavefunction.active
        self._orbitals = solution.wavefunction.orbitals.copy()
        self._orbitals[:, self._active] = reference.orbitals
        self._mask = _rotation_mask(solution)
        self._center = _MovableIntegrals(solution.integrals)
        self._last: tuple[tuple[int, int] | None, _MovableIntegrals] = (None, self._center)
        self._responses: dict[int, Array] = {}

        units = np.eye(self._mask.sum())
        self._matrix, self._gradient = self._pass(self._center, 0 * units[0])
        matrices, gradients = zip(
            *(self._pass(self._center, _ROTATION * unit) for unit in units), strict=True
        )
        self._jacobian = lu_factor((np.array(gradients) - self._gradient).T / _ROTATION)
        slopes = (np.array(matrices) - self._matrix).reshape(len(units), -1) / _ROTATION
        self._multipliers = lu_solve(self._jacobian, slopes, trans=1).T.reshape(*self._matrix.shape, -1)

    def _pass(self, integrals: Integrals, rotation: Array) -> tuple[Array, Array]:
        """D(k, x) and g(k, x)."""
        generator = np.zeros(self._mask.shape)
        generator[self._mask] = rotation
        orbitals = orthonormalise(self._orbitals, integrals.overlap) @ expm(generator - generator.T)
        active = orbitals[:, self._active]
        active[:] = active @ localise(integrals.molecule, active, np.eye(self._space.orbitals))
        point = Wavefunction(integrals, self._space, self._averaged, orbitals)
        n = len(self._configurations)
        left, _, right = np.linalg.svd(point.states[:n] @ self._configurations.T)
        mixing = left @ right
        matrix = (mixing.T * (point.energies[:n] - point.energy)) @ mixing + point.energy * np.eye(n)
        return matrix, point.gradient[self._mask]

    def __call__(self, moves: Moves) -> Array:
        if not moves:
            return self._matrix - self._multipliers @ self._gradient
        index, count = moves[0]
        if self._last[0] != moves[0]:
            self._last = moves[0], self._center.moved(index, count * STEP)
        integrals = self._last[1]
        if index not in self._responses:
            change = self._pass(integrals, np.zeros(len(self._gradient)))[1] - self._gradient
            self._responses[index] = -lu_solve(self._jacobian, change) / count
        for index, count in moves[1:]:
            integrals = integrals.moved(index, count * STEP)
        matrix, gradient = self._pass(
            integrals, np.sum([count * self._responses[index] for index, count in moves], axis=0)
        )
        return matrix - self._multipliers @ gradient
