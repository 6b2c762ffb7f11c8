"""The perturbed curve of every state in one frame: its well, its levels and the dipoles between them."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..core.eigenstates import Eigenstates, diagonalize
from ..errors import InputError, warn
from ..model.model import Model
from ..units import HBAR, Array
from .grid import find_well, zero_point_length
from .levels import OUTSIDE_LIMIT, Levels, check_count, no_minimum, too_few_levels, warn_if_outside
from .perturbation import prepared, reference_states

_NEWTON_STEPS = 5


class Curves:
    """The eigenvalues of H along a model's scan, from `perturbed_curves` or `isolated_curves`.

    State i is the i-th lowest at the model's geometry, and keeps its character through crossings, as in the
    appendix of Amadei 2005. The coordinate q is in nm or radians, and energies are in kJ/mol.

    A state without a minimum inside the scan has NaN for the properties of its well, with a warning.

    Attributes:
        values: q (points,).
        energies: (points, n).
        vectors: (points, n, n); column i is state i in the scan's basis.
        mass: the reduced mass of q, in Da (nm / unit of q)^2.
    """

    def __init__(self, model: Model, matrices: Array, anchors: Array, rotation: Array) -> None:
        self._model, self._scan, self._rotation = model, prepared(model), rotation
        self.values, self.mass = self._scan.scan.values, self._scan.mass
        self.energies, self.vectors = self._scan.follow(matrices, anchors)
        self._wells = [find_well(curve) for curve in self.energies.T]

    @cached_property
    def _bottoms(self) -> Array:
        """The place, the energy and the curvature of each minimum (3, n), by Newton's method."""
        weights, values = self._scan.weights, self.values
        nearest = np.array([1 if well is None else well[1] for well in self._wells])
        floors = self.energies[nearest, np.arange(len(nearest))]
        heights, places = self.energies.T - floors[:, None], values[nearest]
        for _ in range(_NEWTON_STEPS):
            slopes, curvatures = (np.vecdot(weights(places, order), heights) for order in (1, 2))
            steps = slopes / np.where(curvatures > 0, curvatures, np.inf)
            places = np.clip(places - steps, values[nearest - 1], values[nearest + 1])
        found = np.array([well is not None for well in self._wells]) & (curvatures > 0)
        return np.where(found, [places, floors + np.vecdot(weights(places), heights), curvatures], np.nan)

    @property
    def has_minimum(self) -> np.ndarray:
        """Whether each state (n,) has a minimum inside the scan."""
        return ~np.isnan(self._bottoms[0])

    @cached_property
    def _reported(self) -> Array:
        for state in np.flatnonzero(~self.has_minimum):
            warn(f"state {state} has no minimum inside the scan, so the properties of its well are NaN")
        return self._bottoms

    @property
    def minima(self) -> Array:
        """The value of q (n,) at each state's minimum."""
        return self._reported[0]

    @property
    def adiabatic_energies(self) -> Array:
        """T_e (n,), the height of each minimum above that of state 0."""
        return self._reported[1] - self._reported[1, 0]

    @property
    def force_constants(self) -> Array:
        """k (n,), the second derivative at each minimum."""
        return self._reported[2]

    @property
    def frequencies(self) -> Array:
        """The harmonic quanta hbar sqrt(k / mass) (n,), in kJ/mol."""
        return HBAR * np.sqrt(self.force_constants / self.mass)

    def dipoles(self, state: int) -> Array:
        """The electronic dipoles (points, n, 3) between one state and each state, in e nm."""
        bra = self.vectors[:, :, self._model.check_state(state)]
        row = np.einsum("pa,pabx->pbx", bra, self._scan.dipoles)
        return self.vectors.swapaxes(1, 2) @ row @ self._rotation.T

    def permanent_dipole(self, state: int) -> Array:
        """A state's own dipole (3,) at its minimum, in e nm."""
        return self._scan.weights(self.minima[state]) @ self.dipoles(state)[:, state]

    def on_grid(self, table: Array) -> Array:
        """A property (points, ...) of the scan's points, interpolated onto the `distances` of `levels`."""
        return np.tensordot(self._scan.onto_grid, table, 1)

    def levels(self, state: int, count: int | None = None, harmonic: bool = False) -> Levels:
        """A state's vibrational levels. All states' wavefunctions are on one grid.

        Args:
            count: how many; by default all that the scan holds whole, which may be none.
            harmonic: those of the parabola at the minimum, as in the paper, and not of the full curve.

        Raises:
            InputError: if the minimum lies outside the scan, or fewer than `count` levels are bound.
        """
        state, grid = self._model.check_state(state), self._scan.grid
        curve, name = self.energies[:, state], f"the curve of state {state}"
        if (well := self._wells[state]) is None or not self.has_minimum[state]:
            raise InputError(no_minimum(name, self.values, curve, self._scan.scan.unit))
        left, _, right = well
        place, floor, stiffness = self._bottoms[:, state]
        depth = min(curve[left], curve[right]) - floor
        before, after = grid.points < self.values[left], grid.points > self.values[right]
        if harmonic:
            quantum = HBAR * np.sqrt(stiffness / self.mass)
            room = min(place - self.values[0], self.values[-1] - place) / zero_point_length(
                self.mass, quantum
            )
            depth = min(depth, quantum * room**2 / 2)
            energies = np.arange(quantum / 2, depth, quantum)
            rows = grid.oscillator(place, quantum, len(energies))
        else:
            potential = self._scan.onto_grid @ (curve - floor)
            for beyond, rim in (before, left), (after, right):
                potential[beyond] = np.maximum(potential[beyond], curve[rim] - floor)
            energies, rows = grid.solve(potential, depth)
        outside = 1 - (rows[:, ~(before | after)] ** 2).sum(axis=1)
        if count is None:
            count = int(np.logical_and.accumulate(outside <= OUTSIDE_LIMIT).sum())
        else:
            check_count(count)
            if len(energies) < count:
                raise InputError(too_few_levels(name, len(energies), count, depth))
            warn_if_outside(name, outside[:count])
        return Levels(floor + energies[:count], grid.points, rows[:count] / np.sqrt(grid.spacing))

    def transition_dipoles(self, initial: int, final: int, harmonic: bool = False) -> Array:
        """<v|mu(q)|w> (v, w, 3) in e nm, between the `levels` of one or two states (the paper's eq 32)."""
        bras, kets = (self.levels(state, harmonic=harmonic) for state in (initial, final))
        return bras.matrix_elements(kets, self.on_grid(self.dipoles(initial)[:, final]))


def isolated_curves(model: Model) -> Curves:
    """The curves of a model with a scan, in vacuum."""
    scan = prepared(model)
    return Curves(model, scan.scan.hamiltonians, diagonalize(np.array(scan.reference))[1], np.eye(3))


# Several reporters and analyses may ask for the same frame.
_KNOWN: WeakKeyDictionary[Eigenstates, Curves] = WeakKeyDictionary()


def perturbed_curves(states: Eigenstates) -> Curves:
    """The curves in the frame of some eigenstates, with the surroundings held still.

    Only electrostatics perturbs them; like the paper, they leave out the short-range repulsion.
    """
    if states not in _KNOWN:
        model = states.hamiltonian.embedding.model
        scan = prepared(model)
        matrices, rotation = scan.matrices(states.hamiltonian)
        _KNOWN[states] = Curves(model, matrices, reference_states(states, scan.reference)[1], rotation)
    return _KNOWN[states]
