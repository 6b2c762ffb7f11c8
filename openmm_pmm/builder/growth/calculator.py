"""Data points from quantum chemistry, all with the diabatic states of one reference geometry."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...errors import SimulationError
from ...geometry.elements import standard_mass
from ...model.model import Model
from ...model.shepard.data_point import DataPoint
from ...units import BOHR, HARTREE, Array
from ..casscf import Solution
from ..charges.schemes import charge_matrices
from ..diabatization.block_diagonal import Reference, block_diagonalise
from ..diabatization.properties import diabatize_by_properties, retained
from ..diabatization.rotations import matching_rotation
from ..level import Level
from ..methods.casscf import casscf_states, solve_casscf
from ..methods.common.electronic_states import ElectronicStates
from ..methods.common.molecule import make_molecule
from ..methods.common.solve import solve_states
from . import nearby_casscf
from .settings import GrowthSettings
from .stencil import Moves, cartesian_derivatives, displaced

_STEP = 0.02 * BOHR  # large against the noise of converged energies
_LEAST_RETAINED_NEARBY = 0.9  # below it, a state has come in between the geometries of a difference


class PointCalculator:
    """Computes `DataPoint`s of one molecule. A result depends on its geometry alone, not on earlier ones.

    Args:
        symbols, geometry: the reference (atoms, 3) in nm, which sets the states' order and signs.
        settings: give the diabatisation and the kind of charges.
        like: a model at that geometry. The states are mixed, the same way everywhere, to match its states.

    Attributes:
        states: the diabatic states of the reference.
    """

    def __init__(
        self,
        symbols: Sequence[str],
        geometry: Array,
        level: Level,
        settings: GrowthSettings,
        like: Model | None = None,
    ) -> None:
        self.symbols, self.level = tuple(symbols), level
        self._scheme, self._least_overlap = settings.charges, settings.least_overlap
        self._masses = np.array([standard_mass(symbol) for symbol in symbols])
        self._reference: Reference | None = None
        if settings.diabatize == "block":
            solution = solve_casscf(make_molecule(symbols, geometry, level), level)
            diabatic = block_diagonalise(solution)
            self.states = casscf_states(solution).rotated(diabatic.rotation)
            self._reference = diabatic.reference
        else:
            self.states = diabatize_by_properties(solve_states(symbols, geometry, level, relaxed=False))
        self._mixing = np.eye(len(self.states)) if like is None else self._mixing_like(like)
        self.states = self.states.rotated(self._mixing)

    def _mixing_like(self, model: Model) -> Array:
        """The rotation onto the model's states. It uses moments too, since many transition charges vanish."""
        own, other = [charge_matrices(self.states, self._scheme)], [np.asarray(model.charges)]
        for rank, moments in enumerate((self.states.dipoles(), self.states.quadrupoles()), 1):
            if (given := model.moments(rank, on_atoms=False)) is not None:
                own.append(moments.reshape(*moments.shape[:2], -1).T / BOHR**rank)
                other.append(given.reshape(*given.shape[:2], -1).T / BOHR**rank)
        return matching_rotation(np.concatenate(own), np.concatenate(other))

    def _solve(
        self, positions: Array, near: ElectronicStates | None = None
    ) -> tuple[ElectronicStates, tuple[Solution, Reference] | None]:
        guess, block = self.states if near is None else near, None
        if self._reference is None:
            adiabatic = solve_states(self.symbols, positions, self.level, guess=guess, relaxed=False)
            states = diabatize_by_properties(adiabatic, self.states)
        else:
            molecule = make_molecule(self.symbols, positions, self.level)
            solution = solve_casscf(molecule, self.level, guess=guess)
            diabatic = block_diagonalise(solution, self._reference, self._least_overlap)
            states = casscf_states(solution).rotated(diabatic.rotation @ self._mixing)
            block = solution, diabatic.reference
        if near is not None or block is None:
            kept = retained(states, guess)
            if kept.min() < (self._least_overlap**2 if near is None else _LEAST_RETAINED_NEARBY):
                raise SimulationError(
                    f"the diabatic states are lost: only {kept.min():.0%} of state {kept.argmin()} is left; "
                    "another state has come in"
                )
        return states, block

    def __call__(self, positions: Array, order: int = 0, charge_gradient: bool = False) -> DataPoint:
        """The point at positions (atoms, 3) in nm, with derivatives up to `order` by finite differences.

        Raises `SimulationError` if a calculation does not converge, or the diabatic states are lost.
        """
        positions = np.array(positions, dtype=np.float64)
        states, block = self._solve(positions)

        @cache
        def nearby(moves: Moves) -> tuple[Array, Array | None]:
            moved = self._solve(displaced(positions, moves, _STEP), states)[0] if moves else states
            wanted = not moves or (charge_gradient and len(moves) == 1)
            return moved.hamiltonian, charge_matrices(moved, self._scheme) if wanted else None

        derivatives = partial(cartesian_derivatives, positions=positions, masses=self._masses)
        charges = derivatives(
            lambda moves: np.asarray(nearby(moves)[1]), step=_STEP, order=int(charge_gradient)
        )
        if order and block and nearby_casscf.is_cheaper(block[0], 2 * max(positions.size - 6, 1) ** order):
            function, mixing = nearby_casscf.NearbyCasscf(*block, self.level.higher_spin), self._mixing
            parts = derivatives(function, step=nearby_casscf.STEP * BOHR, order=order, central=False)
            parts = [HARTREE * np.einsum("ia,jb,ij...->ab...", mixing, mixing, part) for part in parts]
        else:
            parts = derivatives(lambda moves: nearby(moves)[0], step=_STEP, order=order)
        # Differences magnify the rounding by which D_ab and D_ba differ.
        matrices: list[Any] = [(part + part.swapaxes(0, 1)) / 2 for part in parts] + [None] * (2 - order)
        return DataPoint(positions, *matrices, *((part + part.swapaxes(1, 2)) / 2 for part in charges))
