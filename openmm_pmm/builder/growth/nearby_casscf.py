"""CASSCF's diabatic matrix next to a converged geometry, without converging again. In atomic units.

With the orbital rotations k, the orbital gradient g(k, x) and its Jacobian H at the centre, the Lagrangian

    L(k, x) = D(k, x) - z . g(k, x),    z = H^-T dD/dk

is stationary in k. So orbitals that are right to first order in the displacement x give D to third order,
which is all that a Hessian needs, for one pass over the integrals instead of ten.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm, lu_factor, lu_solve

from ...units import Array
from ..casscf import Solution
from ..casscf.integrals import Integrals
from ..casscf.optimiser import Wavefunction
from ..casscf.transport import orthonormalise
from ..diabatization.block_diagonal import Reference, localise
from .stencil import Moves, displaced

STEP = 5e-4  # bohr
_ROTATION = 1e-5  # radians, for differences by the orbitals
_LARGEST_JACOBIAN = 3000


def _rotation_mask(solution: Solution) -> np.ndarray:
    point = solution.wavefunction
    blocks = np.digitize(np.arange(point.orbitals.shape[1]), [point.active.start, point.active.stop])
    return blocks[:, None] > blocks


def is_cheaper(solution: Solution, geometries: int) -> bool:
    """True if H, at one pass for each rotation, costs less than converging at this many geometries."""
    return 0 < _rotation_mask(solution).sum() <= min(10 * geometries, _LARGEST_JACOBIAN)


class NearbyCasscf:
    """A function for `cartesian_derivatives`: D (n, n) after moves of `STEP`, by block diagonalisation.

    `reference` is that of the solution's own diabatic states, and `higher_spin` as in `Level`.
    """

    def __init__(self, solution: Solution, reference: Reference, higher_spin: int = 0) -> None:
        self._space, self._center = replace(solution.space, higher_spin=higher_spin), solution.integrals
        self._averaged = len(reference.configurations) + higher_spin
        self._configurations, self._active = reference.configurations, solution.wavefunction.active
        self._orbitals = solution.wavefunction.orbitals.copy()
        self._orbitals[:, self._active] = reference.orbitals
        self._mask = _rotation_mask(solution)
        self._responses: dict[int, Array] = {}

        units = np.eye(self._mask.sum())
        self._matrix, self._gradient = self._pass(self._center, 0 * units[0])
        passes = [self._pass(self._center, _ROTATION * unit) for unit in units]
        matrices, gradients = map(np.array, zip(*passes, strict=True))
        self._jacobian = lu_factor((gradients - self._gradient).T / _ROTATION)
        slopes = (matrices - self._matrix).reshape(len(units), -1) / _ROTATION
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
        integrals = self._center.moved(displaced(self._center.molecule.atom_coords(), moves, STEP))
        index, count = moves[0]
        if index not in self._responses:  # a coordinate always moves alone before it moves in a pair
            change = self._pass(integrals, np.zeros(len(self._gradient)))[1] - self._gradient
            self._responses[index] = -lu_solve(self._jacobian, change) / count
        rotation = np.sum([count * self._responses[index] for index, count in moves], axis=0)
        matrix, gradient = self._pass(integrals, rotation)
        return matrix - self._multipliers @ gradient
