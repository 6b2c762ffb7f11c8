"""CASSCF's states in the form that all methods share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..units import HARTREE, Array
from . import casscf
from .embedding import PointCharges
from .level import Level
from .states import ElectronicStates


@dataclass(frozen=True, eq=False)
class ActiveStates:
    """States (n, determinants) of an active space, with their orbitals."""

    space: casscf.ActiveSpace
    orbitals: casscf.Orbitals
    states: Array

    def overlap(self, other: "ActiveStates", metric: Array) -> Array:
        """<self_i|other_j>, (n, n). The core enters by its determinant and a Schur complement."""
        bra, ket = self.orbitals, other.orbitals
        core = bra.core.T @ metric @ ket.core
        through_core = bra.active.T @ metric @ ket.core @ np.linalg.pinv(core) @ bra.core.T @ metric
        active = (bra.active.T @ metric - through_core) @ ket.active
        return np.linalg.det(core) ** 2 * self.space.rotate(self.states, active) @ other.states.T


def solve_casscf(
    molecule: Any, level: Level, embedding: PointCharges | None = None, guess: ElectronicStates | None = None
) -> casscf.Solution:
    """The CASSCF solution for a level with an active space, from the orbitals of `guess` if it has any."""
    assert level.active is not None
    space = casscf.ActiveSpace(*level.active, level.spin)
    method = casscf.Casscf(space, level.averaged_states or level.states, start=level.active_orbitals)
    known = None if guess is None else guess.wavefunctions
    return method.solve(molecule, known.orbitals if isinstance(known, ActiveStates) else None, embedding)


def casscf_states(solution: casscf.Solution) -> ElectronicStates:
    """The adiabatic states of a solution, in its own phases."""
    return ElectronicStates(
        solution.molecule,
        np.diag(solution.energies) * HARTREE,
        solution.densities(),
        ActiveStates(solution.space, solution.orbitals, solution.wavefunction.states),
        solution.hartree_fock_density(),
    )


def natural_orbitals_of(solution: casscf.Solution) -> Array:
    """Orbitals for CI: the most occupied natural ones, then the rest, each set made canonical."""
    point, count = solution.wavefunction, solution.molecule.nelectron // 2
    turn = np.eye(point.orbitals.shape[1])
    turn[point.active, point.active] = np.linalg.eigh(-point.density)[1]
    blocks = [block @ np.linalg.eigh(block.T @ point.fock @ block)[1] for block in np.hsplit(turn, [count])]
    return point.orbitals @ np.hstack(blocks)
