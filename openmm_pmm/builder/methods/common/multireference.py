"""CISD from every configuration of an active space, on state-averaged CASSCF orbitals.

From one determinant, CISD correlates the ground state far better than the others, and puts them several eV
too high. Here the states that the active space holds are treated alike. Inactive orbitals stay full.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import ao2mo

from ....errors import SimulationError
from ....units import HARTREE, Array, IntArray
from ...casscf import Orbitals, Solution
from ...level import Level
from ..casscf import beyond_core
from .davidson import lowest_roots
from .electronic_states import ElectronicStates
from .multireference_space import LEVELS, MultireferenceSpace, apply_terms

_SPIN_SHIFT = 0.1  # hartree per unit of S^2; it lifts the quintets by 16 eV


@dataclass(frozen=True, eq=False)
class MultireferenceStates:
    """States (n, coordinates) of a space, over the active and external orbitals `correlated` (columns)."""

    space: MultireferenceSpace
    orbitals: Orbitals
    correlated: Array
    states: Array

    def overlap(self, other: "MultireferenceStates", metric: Array) -> Array:
        """<self_i|other_j>, (n, n), by the factors of `Excitations.overlap`, with active for occupied."""
        factor, metric = beyond_core(self.orbitals.core, other.orbitals.core, metric)
        overlap = self.correlated.T @ metric @ other.correlated
        inner, outer = slice(self.space.active), slice(self.space.active, None)
        inverse = np.linalg.pinv(overlap[inner, inner])
        left, right = np.zeros((2, *overlap.shape))
        left[inner, outer] = (overlap[outer, inner] @ inverse).T
        right[inner, outer] = inverse @ overlap[inner, outer]
        overlap[outer, outer] -= overlap[outer, inner] @ right[inner, outer]
        bras = np.array([self._de_excite(state, left) for state in self.states])
        kets = np.array([self._mapped(self._de_excite(state, right), overlap) for state in other.states])
        return factor * bras @ kets.T

    def _de_excite(self, state: Array, amplitudes: Array) -> Array:
        terms = self.space.one_electron_terms(amplitudes)
        return state + apply_terms(terms, state + apply_terms(terms, state) / 2)

    def _mapped(self, state: Array, matrix: Array) -> Array:
        """The state after a map of the active and of the external orbitals among themselves."""

        def minors(strings: IntArray) -> Array:
            return np.linalg.det(matrix[strings[:, None, :, None], strings[None, :, None, :]])

        def along_alpha(block: Array, level: int) -> Array:
            inner = minors(self.space.strings(self.space.electrons - level, 0))
            outer = minors(self.space.strings(level, level))
            shaped = block.reshape(len(inner), len(outer), block.shape[1])
            return np.tensordot(inner, outer @ shaped, 1).reshape(block.shape)

        blocks = self.space.unpack(state)
        return self.space.pack({(a, b): along_alpha(along_alpha(blocks[a, b], a).T, b).T for a, b in LEVELS})


def multireference_states(
    mf: Any, level: Level, solution: Solution, progress: bool = False
) -> ElectronicStates:
    """The lowest singlets of an RHF object's Hamiltonian, on the orbitals of a CASSCF solution."""
    molecule, point = mf.mol, solution.wavefunction
    core = point.orbitals[:, point.core]
    # Canonical orbitals make the Hamiltonian's diagonal a good guide.
    blocks = point.active, point.virtual
    orbitals = np.hstack([point.orbitals[:, s] @ np.linalg.eigh(point.fock[s, s])[1] for s in blocks])
    size, active = orbitals.shape[1], solution.space.orbitals
    space = MultireferenceSpace(solution.space.electrons // 2, active, size - active)
    core_density = 2 * core @ core.T
    one = orbitals.T @ (mf.get_hcore() + mf.get_veff(molecule, core_density)) @ orbitals
    two = ao2mo.restore(1, ao2mo.full(molecule, orbitals), size)
    # With a fixed number of electrons, the one-electron part can be written as a two-electron one.
    shared = np.multiply.outer(one, np.eye(size)) / (2 * space.electrons - 1)
    terms = space.two_electron_terms(two + shared + shared.transpose(2, 3, 0, 1), _SPIN_SHIFT)
    offset = _SPIN_SHIFT * space.electrons

    def apply(rows: Array) -> Array:
        return np.array([[apply_terms(terms, row) + offset * row for row in rows]])

    roots = lowest_roots(apply, _diagonal(space, one, two), level.states, progress=progress)
    spin = space.two_electron_terms(np.zeros_like(two), 1)
    if max(row @ apply_terms(spin, row) for row in roots.plus) + space.electrons > 0.01:
        raise SimulationError("a quintet lies among these states; ask for fewer")
    constant = mf.energy_tot(core_density)
    correlated = orbitals @ _densities(space, roots.plus) @ orbitals.T
    return ElectronicStates(
        molecule,
        np.diag(constant + roots.values) * HARTREE,
        correlated + np.multiply.outer(np.eye(level.states), core_density),
        MultireferenceStates(space, solution.orbitals, orbitals, roots.plus),
        mf.make_rdm1(),
        next_energy=None if roots.next_value is None else (constant + roots.next_value) * HARTREE,
    )


def _diagonal(space: MultireferenceSpace, one: Array, two: Array) -> Array:
    """The determinants' energies."""
    coulomb, exchange = np.einsum("ppqq->pq", two), np.einsum("pqqp->pq", two)
    filled = [np.eye(space.size)[space.strings(space.electrons, level)].sum(axis=1) for level in range(3)]
    own = [n @ np.diag(one) + np.sum(n @ (coulomb - exchange) * n, axis=1) / 2 for n in filled]
    blocks = {(a, b): own[a][:, None] + own[b] + filled[a] @ coulomb @ filled[b].T for a, b in LEVELS}
    return space.pack(blocks, weighted=False)


def _densities(space: MultireferenceSpace, states: Array) -> Array:
    """<i|E_pq + E_qp|j> / 2, (n, n, orbitals, orbitals)."""
    n = len(states)
    result = np.zeros((n, n, space.size, space.size))
    for _, orbitals, removal in space.removals((1, 0)):
        count = len(orbitals)
        rows = np.vstack([(removal @ state).reshape(count, -1) for state in states])
        result[:, :, :count, :count] += (rows @ rows.T).reshape(n, count, n, count).swapaxes(1, 2)
    return result + result.swapaxes(2, 3)
