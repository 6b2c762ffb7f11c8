"""The points computed so far, and the energies of all states that are fitted to them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ....model.analytic.expressions import Expression
from ....model.analytic.term_table import TermTable
from ....model.force_field import ForceFieldParameters
from ....units import Array
from .bonding import Bonding
from .gaps import gap_features
from .ground_state import fit_force_field, force_field_energy
from .points import Point
from .regression import Feature, Fit, Target

# Tolerances of an energy in kJ/mol and of a gradient (see `Target`): at a minimum, and at any other point.
_AT_MINIMUM, _ELSEWHERE = (0.1, 0.015), (0.7, 0.18)
# Like atoms differ a little at the model's geometry. Fitting its gradient more closely would strain the angles.
_LIKE_ATOMS = 0.1
# These double at this height above a state's minimum, in kJ/mol.
_HIGH = 30.0
# The tolerance of a gap grows to this as a state loses its character, in kJ/mol.
_LOST = 100.0


def evaluate(expression: Expression, positions: Array) -> tuple[float, Array]:
    """An expression's value, and its gradient (atoms, 3)."""
    values, gradients = TermTable.from_expressions([expression])(positions)
    return float(values[0]), gradients[0]


@dataclass
class FittedStates:
    """Fits each state to the points that it is given.

    Attributes:
        parameters: the force field to start from.
        keep_constants: whether its force constants and torsions must stay.
        reference: the point at the model's geometry, with the gradients of all states.
        ground_points: points that the ground state visits.
        excited_points: those that each emitting state visits.
        minima: the point at each emitting state's minimum.
    """

    bonding: Bonding
    parameters: ForceFieldParameters
    keep_constants: bool
    reference: Point
    ground_points: list[Point] = field(default_factory=list)
    excited_points: dict[int, list[Point]] = field(default_factory=dict)
    minima: dict[int, Point] = field(default_factory=dict)
    _features: dict[tuple[int, bool], list[Feature]] = field(default_factory=dict)

    def _points(self) -> Iterator[tuple[Point, int]]:
        """Each point but the reference, with the state that visits it."""
        for state, points in {0: self.ground_points, **self.excited_points}.items():
            yield from ((point, state) for point in points)

    def force_field(self) -> ForceFieldParameters:
        """The force field that fits the ground state best."""
        origin = self.reference.energies[0]
        targets = [
            Target(self.reference.positions, 0, _AT_MINIMUM[0], self.reference.gradient(0), _LIKE_ATOMS)
        ]
        for point, visitor in self._points():
            energy = point.energies[0] - origin
            # The steps of a path are much alike, so together they count as few points.
            share = 1 if visitor == 0 or point is self.minima.get(visitor) else 3
            tolerances = (
                share * (0.3 + 0.08 * abs(energy)),
                share * _ELSEWHERE[1] * (1 + abs(energy) / (3 * _HIGH)),
            )
            targets.append(Target(point.positions, energy, tolerances[0], point.gradient(0), tolerances[1]))
        return fit_force_field(self.parameters, self.bonding, targets, self.keep_constants)

    def ground(self) -> Expression:
        """The ground state's energy, up to a constant."""
        return force_field_energy(self.force_field(), self.bonding)

    def gap(self, state: int, ground: Expression, vertical_only: bool = False) -> Fit:
        """A state's energy above `ground`; with `vertical_only`, from the model's geometry alone."""
        reference = self.reference
        slope = reference.gradients[state] - reference.gradients[0]
        if (key := (state, state in self.excited_points)) not in self._features:
            self._features[key] = gap_features(self.bonding, slope, coupled=key[1])
        targets = [Target(reference.positions, reference.gap(state), _AT_MINIMUM[0], slope, _LIKE_ATOMS)]
        table = TermTable.from_expressions([ground])
        for point, visitor in [] if vertical_only else self._points():
            tolerances = np.array(_AT_MINIMUM if point is self.minima.get(state) else _ELSEWHERE)
            lowest = min(p.energies[visitor] for p in self.excited_points.get(visitor, [reference]))
            tolerances *= 1 + abs(point.energies[visitor] - lowest) / _HIGH
            gradient = point.gradient(state)
            if gradient is not None:
                # Where the state itself moves, its gap makes up for the force field's error.
                gradient = gradient - (table(point.positions)[1][0] if visitor else point.gradients[0])
            if visitor != state:
                tolerances += (1 - point.purities[state]) ** 2 * np.array([_LOST, 10]) + [
                    3 * (visitor > 0),
                    0,
                ]
            targets.append(Target(point.positions, point.gap(state), tolerances[0], gradient, tolerances[1]))
        return Fit(self.bonding, self._features[key], targets)
