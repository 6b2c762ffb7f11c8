"""The perturbed curve of every state in one frame: its well, its levels and the dipoles between them."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..checks import checked_integer
from ..core.eigenstates import Eigenstates
from ..errors import InputError, warn
from ..model.model import Model
from ..platforms.cpu.matrices import diagonalize
from ..units import HBAR, Array
from .grid import count_inside
from .levels import Levels, no_minimum, too_few_levels, warn_if_outside
from .perturbation import prepared, reference_states
from .wells import locate_minima

# Two steps of refinement usually reach this, and leave wavefunctions good to about six digits.
_TOLERANCE = 1e-5


class Curves:
    """The eigenvalues of H along a model's scan, from `perturbed_curves` or `isolated_curves`.

    State i is the i-th lowest at the model's geometry, and keeps its character through crossings, as in the
    appendix of Amadei 2005. The coordinate q is in nm or radians, and energies are in kJ/mol.

    A state without a minimum inside the scan has NaN for the properties of its well, with a warning.

    Attributes:
        values: q (points,).
        energies: (points, n).
        vectors: (points, n, n); column i is state i in the scan's basis.
        has_minimum: (n,) whether each state has one inside the scan.
        mass: the reduced mass of q, in Da (nm / unit of q)^2.
    """

    def __init__(self, model: Model, matrices: Array, anchors: Array, rotation: Array) -> None:
        self._model, self._scan, self._rotation = model, prepared(model), rotation
        self.values, self.mass = self._scan.scan.values, self._scan.mass
        curves, self.vectors = self._scan.follow(matrices, anchors)
        self._wells, self._bottoms = locate_minima(curves, self.values, self._scan.coefficients)
        self.energies, self.has_minimum = curves.T, ~np.isnan(self._bottoms[:, 0])
        self._levels: dict[tuple[int, bool], tuple[Array, Array, int, float]] = {}

    @cached_property
    def _reported(self) -> Array:
        for state in np.flatnonzero(~self.has_minimum):
            warn(f"state {state} has no minimum inside the scan, so the properties of its well are NaN")
        return self._bottoms.T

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
        row = (bra[:, None] @ self._scan.dipoles.reshape(*bra.shape, -1)).reshape(*bra.shape, 3)
        return self.vectors.swapaxes(1, 2) @ row @ self._rotation.T

    def permanent_dipole(self, state: int) -> Array:
        """A state's own dipole (3,) at its minimum, in e nm."""
        return self._scan.weights(self.minima[state]) @ self.dipoles(state)[:, state]

    def on_grid(self, table: Array) -> Array:
        """A property (points, ...) of the scan's points, interpolated onto the `distances` of `levels`."""
        return (self._scan.onto_grid @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])

    def levels(self, state: int, count: int | None = None, harmonic: bool = False) -> Levels:
        """A state's vibrational levels. All states' wavefunctions are on one grid.

        Args:
            count: how many; by default all that the scan holds whole, which may be none.
            harmonic: those of the parabola at the minimum, as in the paper, and not of the full curve.

        Raises:
            InputError: if the minimum lies outside the scan, or fewer than `count` levels are bound.
        """
        state = self._model.check_state(state)
        name = f"the curve of state {state}"
        if not self.has_minimum[state]:
            raise InputError(no_minimum(name, self.values, self.energies[:, state], self._scan.scan.unit))
        if (state, harmonic) not in self._levels:
            self._levels[state, harmonic] = self._bound_levels(state, harmonic)
        energies, rows, whole, depth = self._levels[state, harmonic]
        if count is None:
            count = whole
        else:
            checked_integer(count, "the number of levels", 1)
            if len(energies) < count:
                raise InputError(too_few_levels(name, len(energies), count, depth))
            warn_if_outside(name, whole, count)
        return Levels(energies[:count], self._scan.grid.points, rows[:count])

    @cached_property
    def _potentials(self) -> Array:
        """Each state's height (n, grid points) above its minimum."""
        return (self.energies.T - self._bottoms[:, 1:2]) @ self._scan.onto_grid.T

    def _bound_levels(self, state: int, harmonic: bool) -> tuple[Array, Array, int, float]:
        """The energies and wavefunctions below the rims, how many lie between these, and the depth."""
        grid, (left, _, right) = self._scan.grid, self._wells[state].tolist()
        place, floor, stiffness = self._bottoms[state].tolist()
        start, stop = self.values[left], self.values[right]
        rims = self.energies[left, state] - floor, self.energies[right, state] - floor
        depth = min(rims)
        if harmonic:
            quantum = HBAR * np.sqrt(stiffness / self.mass)
            depth = min(depth, stiffness / 2 * min(place - self.values[0], self.values[-1] - place) ** 2)
            energies = np.arange(quantum / 2, depth, quantum)
            rows = grid.oscillator(place, quantum, len(energies))
        else:
            potential = self._potentials[state]
            # What lies behind a barrier is not part of the well.
            if left > 0 or potential[0] < rims[0]:
                potential[grid.points < start] = rims[0]
            if right < len(self.values) - 1 or potential[-1] < rims[1]:
                potential[grid.points > stop] = rims[1]
            energies, rows = grid.solve(potential, depth, len(potential), _TOLERANCE)
        return floor + energies, rows, count_inside(rows, grid.points, start, stop), depth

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
