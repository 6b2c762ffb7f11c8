"""Quantum chemistry at further geometries, with each state followed by its overlap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import polar
from scipy.optimize import linear_sum_assignment

from ....units import EV, Array
from ...cache import Cache
from ...level import Level
from ...methods import method_named
from ...methods.common.electronic_states import ElectronicStates
from ...methods.common.fitted_gradient import has_fitted_gradient
from ...methods.common.molecule import make_molecule
from ...methods.common.solve import solve_states
from ...stored_states import cached_states

# States closer than this mix too readily for their own transition dipoles to be smooth.
_CLOSE = 0.3 * EV
_DEGENERATE = 0.05 * EV
_SAME_RANK = 0.1  # is added to a squared overlap, so that a state in doubt keeps its place
_GRID_LEVEL = 1


@dataclass(frozen=True, eq=False)
class Point:
    """The results at one geometry, with the states in the model's order and signs.

    Attributes:
        positions: (atoms, 3) in nm.
        energies: (n,) in kJ/mol.
        gradients: (n, atoms, 3) in kJ/mol/nm; NaN where not computed.
        dipoles: (n, 3) in e nm, between the ground state and each state.
        purities: (n,), the least squared overlap of a state with itself in any step that led here.
    """

    positions: Array
    energies: Array
    gradients: Array
    dipoles: Array
    purities: Array

    def gradient(self, state: int) -> Array | None:
        """A state's gradient, if it was computed."""
        return None if np.isnan(self.gradients[state, 0, 0]) else self.gradients[state]

    def gap(self, state: int) -> float:
        """A state's energy above the ground state."""
        return float(self.energies[state] - self.energies[0])


def sampling_level(level: Level) -> Level:
    """The level with the numerical settings under which its gradients are fastest.

    Only changes from the model's geometry are taken from it, so the errors of the fit and the grid cancel.
    """
    if method_named(level.method).density_fitting is not None:
        return level
    if has_fitted_gradient(level):
        return replace(level, density_fitting=True, frozen_core=False, grid=min(level.grid, _GRID_LEVEL))
    return replace(level, density_fitting=False, frozen_core=False)


class Follower:
    """Computes points one after another, each from the states of the one before."""

    def __init__(
        self, states: ElectronicStates, level: Level, cache: Cache, done: Callable[[], object]
    ) -> None:
        self._states, self._level, self._cache, self._done = states, level, cache, done
        self._purities = np.ones(len(states))

    def __call__(self, positions: Array, gradients: Sequence[int] = ()) -> Point:
        """The point at `positions`, with the gradients of some of the model's states."""
        before = self._states
        order = np.argsort(np.argsort(np.diag(before.hamiltonian), kind="stable"))
        states = self._solve(positions, before, order[list(gradients)])
        overlap = _relative_overlap(states, before)
        likeness = overlap.T**2 + _SAME_RANK * np.eye(len(order))[order]
        order = np.append(0, 1 + linear_sum_assignment(likeness[1:, 1:], maximize=True)[1])
        if not set(order[list(gradients)]) <= set(states.gradients):
            states = self._solve(positions, states, order[list(gradients)])
            overlap = _relative_overlap(states, before)
        kept = overlap[order, np.arange(len(order))]
        energies = np.diag(states.hamiltonian)[order]
        partners = np.abs(energies[:, None] - energies) < _DEGENERATE
        self._purities = np.minimum(self._purities, np.sum(partners * overlap[order] ** 2, axis=0))
        self._states = states.rotated(np.eye(len(order))[:, order] * np.copysign(1, kept))
        slopes = np.full((len(order), *positions.shape), np.nan)
        for state in gradients:
            slopes[state] = states.gradients[order[state]]
        dipoles = self._states.dipoles()[0]
        for group in _close_groups(np.diag(before.hamiltonian)):
            mixing = polar(np.copysign(1, kept[group])[:, None] * overlap[np.ix_(order[group], group)])[0]
            dipoles[group] = mixing.T @ dipoles[group]
        self._done()
        return Point(positions, energies, slopes, dipoles, self._purities)

    def _solve(self, positions: Array, guess: ElectronicStates, gradients: np.ndarray) -> ElectronicStates:
        symbols, level, wanted = guess.symbols, self._level, sorted(gradients.tolist())
        return cached_states(
            self._cache.for_inputs(symbols, positions, level, wanted),
            "point",
            make_molecule(symbols, positions, level),
            lambda: solve_states(symbols, positions, level, guess=guess, gradients=wanted, relaxed=False),
        )


def _relative_overlap(states: ElectronicStates, before: ElectronicStates) -> Array:
    """The overlaps in units of the ground states', which takes out what all the other electrons lose."""
    overlap = states.overlap(before)
    return overlap / max(abs(overlap[0, 0]), 0.1)


def _close_groups(energies: Array) -> list[np.ndarray]:
    order = 1 + np.argsort(energies[1:])
    groups = np.split(order, np.flatnonzero(np.diff(energies[order]) > _CLOSE) + 1)
    return [group for group in groups if len(group) > 1]
