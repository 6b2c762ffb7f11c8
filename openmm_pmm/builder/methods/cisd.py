"""Singlet states by configuration interaction with single and double excitations."""

from math import comb
from typing import Any

import numpy as np
from pyscf import ci

from ...errors import InputError
from ...units import HARTREE, Array
from ..level import Level
from . import Calculation, Method
from .casscf import casscf_solver, solve_casscf
from .common.davidson import lowest_roots
from .common.electronic_states import ElectronicStates
from .common.excitations import Channel, Excitations
from .common.mean_field import converge, make_mean_field, starting_density
from .common.molecule import LARGEST_ARRAY, check_state_count, frozen_orbitals
from .common.multireference import multireference_states


class _SingletBasis:
    """Orthonormal coordinates for PySCF's vectors, which are redundant and have a metric."""

    def __init__(self, occupied: int, virtual: int) -> None:
        self._shape, self._singles = (occupied, virtual, occupied, virtual), occupied * virtual
        self._pairs = np.tril_indices(self._singles)
        self._scale = np.where(self._pairs[0] == self._pairs[1], 1, np.sqrt(2))

    def _lower(self, doubles: Array) -> Array:
        return doubles.swapaxes(1, 2).reshape(self._singles, self._singles)[self._pairs]

    def _doubles(self, vector: Array) -> Array:
        return vector[1 + self._singles :].reshape(self._shape[::2] + self._shape[1::2])

    @staticmethod
    def _weigh(doubles: Array, weight: float) -> Array:
        """Scale the part that is antisymmetric in the virtual orbitals; its norm counts three times."""
        return ((1 + weight) * doubles + (1 - weight) * doubles.swapaxes(2, 3)) / 2

    def diagonal(self, vector: Array) -> Array:
        return np.append(vector[: 1 + self._singles], self._lower(self._doubles(vector)))

    def pack(self, vector: Array) -> Array:
        doubles = self._scale * self._lower(self._weigh(self._doubles(vector), np.sqrt(3)))
        return np.concatenate([vector[:1], np.sqrt(2) * vector[1 : 1 + self._singles], doubles])

    def unpack(self, row: Array) -> Array:
        matrix = np.empty((self._singles, self._singles))
        matrix[self._pairs] = matrix[self._pairs[::-1]] = row[1 + self._singles :] / self._scale
        doubles = self._weigh(matrix.reshape(self._shape).swapaxes(1, 2), 1 / np.sqrt(3))
        return np.concatenate([row[:1], row[1 : 1 + self._singles] / np.sqrt(2), doubles.ravel()])


class _Cisd(Method):
    """From the Hartree-Fock determinant, or from every configuration of the level's active space."""

    options, density_fitting = ("active", "averaged_states"), False

    def check_level(self, level: Level) -> None:
        if level.spin:
            raise InputError(
                "cisd needs a closed shell; for unpaired electrons use casscf, cis, tda or tddft"
            )

    def check_size(self, molecule: Any, level: Level) -> None:
        occupied = molecule.nelectron // 2
        if level.active is None:
            count = comb((occupied - frozen_orbitals(molecule, level)) * (molecule.nao - occupied) + 2, 2)
        else:
            casscf_solver(level).check(molecule)
            pairs, active = level.active[0] // 2, level.active[1]
            external = molecule.nao - (occupied - pairs) - active
            none, one, two = (
                comb(active, pairs - k) * comb(external, k) if k <= pairs else 0 for k in range(3)
            )
            count = comb(none + one + 1, 2) + none * two
        if 8 * count * 20 * (level.states + 4) > 2 * LARGEST_ARRAY:
            raise InputError(
                f"cisd has {count:,} configurations here, too many to hold for {level.states} states; "
                "use a smaller basis or active space, --frozen-core, or tda"
            )
        check_state_count(level, count)

    def check_gradient(self, molecule: Any, level: Level, state: int) -> None:
        if level.active is not None:
            super().check_gradient(molecule, level, state)

    def solve(
        self, molecule: Any, level: Level, embedding: Any, guess: ElectronicStates | None, progress: bool
    ) -> Calculation:
        mf = converge(make_mean_field(molecule, level, embedding), starting_density(molecule, guess))
        if level.active is None:
            return _single_reference(mf, level, progress)
        solution = solve_casscf(molecule, level, embedding, guess)
        return multireference_states(mf, level, solution, progress), None


METHOD = _Cisd()


def _single_reference(mf: Any, level: Level, progress: bool) -> Calculation:
    """The lowest singlets, from the determinant of a converged RHF object."""
    molecule, frozen = mf.mol, frozen_orbitals(mf.mol, level)
    orbitals, count = mf.mo_coeff, molecule.nelectron // 2
    solver = ci.cisd.RCISD(mf, frozen or None)
    integrals = solver.ao2mo()
    basis = _SingletBasis(solver.nocc, solver.nmo - solver.nocc)
    diagonal = basis.diagonal(solver.make_diagonal(integrals))

    def apply(rows: Array) -> Array:
        return np.array([[basis.pack(solver.contract(basis.unpack(row), integrals)) for row in rows]])

    roots = lowest_roots(apply, diagonal - diagonal[0], level.states, progress=progress)
    vectors = [basis.unpack(row) for row in roots.plus]
    densities = np.empty((level.states, level.states, molecule.nao, molecule.nao))
    for i, j in zip(*np.tril_indices(level.states), strict=True):
        density = orbitals @ solver.trans_rdm1(vectors[i], vectors[j]) @ orbitals.T
        densities[i, j] = densities[j, i] = (density + density.T) / 2

    c0, c1, c2 = map(np.array, zip(*map(solver.cisdvec_to_amplitudes, vectors), strict=True))
    none, core = (0, 0), (frozen, 0)
    channel = Channel(orbitals[:, :count], orbitals[:, count:], np.pad(c1, (none, core, none)))
    states = ElectronicStates(
        molecule,
        np.diag(mf.e_tot + roots.values) * HARTREE,
        densities,
        Excitations(c0, (channel,), np.pad(c2, (none, core, core, none, none))),
        mf.make_rdm1(),
        next_energy=None if roots.next_value is None else (mf.e_tot + roots.next_value) * HARTREE,
    )
    return states, lambda state: solver.nuc_grad_method().kernel(vectors[state], integrals)
