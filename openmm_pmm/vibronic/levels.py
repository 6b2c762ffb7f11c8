"""Vibrational levels on a tabulated curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import checked_array, checked_integer, checked_positive
from ..errors import InputError, warn
from ..model.scan import MIN_POINTS
from ..units import DALTON, HBAR, KJ_MOL, NM, Array
from .grid import Grid, count_inside, wave_number
from .interpolation import best_spline
from .wells import find_well

_SURVEY_POINTS = 4000
# The grid ends where the highest level's amplitude has fallen by e to this power.
_DECAY = 10.0
_POINTS_PER_HALF_WAVE = 30


@dataclass(frozen=True, eq=False)
class Levels:
    """The lowest vibrational levels of a curve.

    Attributes:
        energies: (count,) in kJ/mol, ascending, on the curve's own scale.
        distances: the even grid (points,) of the wavefunctions, in nm.
        wavefunctions: (count, points); the integral of each one's square over the distance is 1.
    """

    energies: Array
    distances: Array
    wavefunctions: Array

    @property
    def spacing(self) -> float:
        """The step of the grid."""
        return (self.distances[-1] - self.distances[0]) / (len(self.distances) - 1)

    def lowest(self, count: int | None) -> "Levels":
        """The first `count` levels, or as many as there are."""
        return Levels(self.energies[:count], self.distances, self.wavefunctions[:count])

    def matrix_elements(self, other: "Levels", operator: Any = None) -> Array:
        """<v|operator|w> (count, other's count, ...), between these levels and others.

        The operator is a function of the distance, or its values (points, ...) on `distances`. Without one
        these are the overlaps, whose squares are the Franck-Condon factors.
        """
        kets = other.wavefunctions
        if other.distances is not self.distances:
            from scipy.interpolate import CubicSpline

            spline = CubicSpline(other.distances, kets, axis=1, extrapolate=False)
            kets = np.nan_to_num(spline(self.distances))
        if operator is None:
            return self.spacing * self.wavefunctions @ kets.T
        values = np.asarray(operator(self.distances) if callable(operator) else operator)
        elements = kets @ (self.wavefunctions[:, :, None] * values.reshape(len(self.distances), -1))
        return self.spacing * elements.reshape(elements.shape[:2] + values.shape[1:])


def solve_levels(distances: Any, energies: Any, reduced_mass: Any, count: int) -> Levels:
    """The lowest `count` solutions of -hbar^2 / 2 mu psi'' + V psi = E psi, for V given as a table.

    The table is interpolated by the spline, of degree 3 to 9, that best predicts points left out of it.
    A level is bound if it lies below the curve's highest point on both sides of the well.

    Args:
        distances: (points,) in nm, in any order and spacing.
        energies: (points,) in kJ/mol.
        reduced_mass: in Da.
        count: the number of levels.

    Raises:
        InputError: if the minimum lies outside the table, or fewer than `count` levels are bound.

    >>> r = np.linspace(0.08, 0.15, 15)
    >>> solve_levels(r, 5e5 * (r - 0.113) ** 2, 6.86, 3).energies.round(2)
    array([12.12, 36.37, 60.62])
    """
    distances, energies = _sorted_table(distances, energies)
    mass = checked_positive(reduced_mass, DALTON, "the reduced mass")
    checked_integer(count, "the number of levels", 1)
    left, bottom, right = find_well(energies)
    if not bottom:
        raise InputError(no_minimum("the curve", distances, energies, "nm"))
    floor, depth = energies[bottom], min(energies[left], energies[right]) - energies[bottom]
    curve = _Continued(best_spline(distances, energies - floor), distances[left], distances[right])
    grid = _fitting_grid(curve, mass, count, depth)
    # Two more, in case the last one is part of a nearly degenerate set.
    levels, rows = grid.solve(curve(grid.points), depth, int(min(count + 2, len(grid.points))))
    if len(levels) < count:
        raise InputError(too_few_levels("the curve", len(levels), count, depth))
    warn_if_outside("the curve", count_inside(rows, grid.points, curve.start, curve.stop), count)
    return Levels(levels + floor, grid.points, rows).lowest(count)


def no_minimum(name: str, distances: Array, energies: Array, unit: str) -> str:
    """The message for a curve without a well."""
    return (
        f"{name} has no minimum inside the scan from {distances[0]:.4g} to {distances[-1]:.4g} {unit}: it is "
        f"lowest at {distances[energies.argmin()]:.4g} {unit}. Extend the scan there, unless it is unbound"
    )


def too_few_levels(name: str, bound: int, count: int, depth: float) -> str:
    """The message for a well that is too shallow."""
    return (
        f"{name} binds {bound} level{'s' * (bound != 1)} inside the scan, where its well is "
        f"{depth:.4g} kJ/mol deep, but {count} {'was' if count == 1 else 'were'} asked for. "
        "Extend the scan, or ask for fewer"
    )


def warn_if_outside(name: str, whole: int, count: int) -> None:
    """Warn if `count` levels are used, and only the first `whole` lie inside the table."""
    if whole < count:
        warn(
            f"from level {whole} up, the levels of {name} reach beyond the scan or a barrier, where the "
            "curve is only continued along its tangent; extend the scan for exact energies"
        )


def _sorted_table(distances: Any, energies: Any) -> tuple[Array, Array]:
    distances = checked_array(distances, NM, "distances", (-1,))
    energies = checked_array(energies, KJ_MOL, "energies (one for each distance)", distances.shape)
    order = np.argsort(distances)
    distances, energies = distances[order], energies[order]
    if len(distances) >= MIN_POINTS:
        repeated = np.flatnonzero(np.diff(distances) <= 1e-9 * np.ptp(distances))
        for i in repeated:
            if abs(energies[i + 1] - energies[i]) > 1e-6 * np.ptp(energies):
                raise InputError(
                    f"the distance {distances[i]:g} nm is given twice, with the energies {energies[i]:.10g} "
                    f"and {energies[i + 1]:.10g} kJ/mol"
                )
        distances, energies = np.delete(distances, repeated), np.delete(energies, repeated)
    if len(distances) < MIN_POINTS:
        raise InputError(f"a curve needs at least {MIN_POINTS} different distances, found {len(distances)}")
    return distances, energies


class _Continued:
    """A spline from `start` to `stop`, and beyond them its tangent, or a constant where that would fall."""

    def __init__(self, spline: Any, start: float, stop: float) -> None:
        self._spline, self.start, self.stop = spline, start, stop
        self._slopes = min(spline(start, 1), 0), max(spline(stop, 1), 0)

    def __call__(self, points: Array) -> Array:
        inside = np.clip(points, self.start, self.stop)
        return self._spline(inside) + np.where(points < inside, *self._slopes) * (points - inside)


def _fitting_grid(curve: _Continued, mass: float, count: int, depth: float) -> Grid:
    """A grid for `count` levels, from a semiclassical estimate of the next one's energy."""
    margin = (curve.stop - curve.start) / 2
    points, step = np.linspace(curve.start - margin, curve.stop + margin, _SURVEY_POINTS, retstep=True)
    potential = curve(points)
    lowest = potential.min()
    energies = lowest + (depth - lowest) * np.geomspace(1e-5, 1, 100)
    phases = wave_number(mass, np.maximum(energies[:, None] - potential, 0)).sum(axis=1) * step
    top = np.interp(np.pi * (count + 0.5), phases, energies)
    allowed = np.flatnonzero(potential <= top)
    decay = np.cumsum(np.sqrt(2 * mass * np.maximum(potential - top, 0))) / HBAR * step
    kept = points[(decay > decay[allowed[0]] - _DECAY) & (decay < decay[allowed[-1]] + _DECAY)]
    spacing = np.pi / wave_number(mass, top - lowest) / _POINTS_PER_HALF_WAVE
    return Grid(kept[0], kept[-1], min(spacing, np.ptp(kept) / 500), mass)
