"""Bound states of one coordinate on an even grid, by Numerov's method, at a cost linear in the points.

With T_i = m h^2 (V_i - E) / 6 hbar^2, a level solves the tridiagonal equations

    (2 + 10 T_i) psi_i = (1 - T_i-1) psi_i-1 + (1 - T_i+1) psi_i+1.

Counting their negative pivots brackets every level, so none is missed, and inverse iteration refines it.
Numerov's kinetic energy falls short by (k h)^4 / 240 of itself, which first-order perturbation theory then
restores, in the energy and in the wavefunction.
"""

from typing import Any

import numpy as np

from ..errors import InputError
from ..platforms.cpu.compiler import compiled
from ..units import HBAR, Array

_MAX_POINTS = 200_000
# Walls are cut off at this T, where a wavefunction falls tenfold in a step; the equations need T < 1.
_STEEPEST = 0.5
# Brackets end up this many times narrower than the mean distance between levels.
_SHARPNESS = 1024
# Levels less than this many brackets apart, as a double well's pairs are, are kept orthogonal explicitly.
_CLOSE = 8
_MAX_ITERATIONS = 40
_TINY = 1e-14
# The kinetic energy that Numerov's method misses, scaled like T, over (k h)^6.
_SHORTFALL = 1 / (12 * 240)
# A level with more of its probability than this beyond a table depends on the curve there.
_OUTSIDE_LIMIT = 1e-3


class Grid:
    """Evenly spaced `points` from `start` to `stop`, at most `spacing` apart, for a coordinate of this mass.

    Wavefunctions on it are rows whose square integrates to 1. Each is positive in its last lobe, as Hermite
    functions are.
    """

    def __init__(self, start: float, stop: float, spacing: float, mass: float) -> None:
        count = int(np.ceil((stop - start) / spacing)) + 1
        if count > _MAX_POINTS:
            raise InputError(
                f"these levels need a grid of {count} points, and the limit is {_MAX_POINTS}: are the "
                "distances in nm, the energies in kJ/mol and the mass in Da?"
            )
        self.points, self.spacing = np.linspace(start, stop, count, retstep=True)
        self.mass = mass
        self._scale = float(mass * self.spacing**2 / (6 * HBAR**2))

    def solve(
        self, potential: Array, ceiling: float, most: int, tolerance: float = 1e-10
    ) -> tuple[Array, Array]:
        """The lowest energies below `ceiling`, and their wavefunctions, in a well with its bottom near 0.

        Refining ends when a step leaves an overlap within `tolerance` of 1; the error is then far smaller.
        """
        return _levels(potential, float(ceiling), most, tolerance, self._scale, float(self.spacing))

    def oscillator(self, center: float, quantum: float, count: int) -> Array:
        """The first wavefunctions (count, points) of a harmonic well with the level spacing `quantum`."""
        length = zero_point_length(self.mass, quantum)
        return _hermite_functions((self.points - center) / length, count) / np.sqrt(length)


def zero_point_length(mass: float, quantum: float) -> float:
    """sqrt(hbar / m w), the turning point of a harmonic ground level."""
    return HBAR / np.sqrt(mass * quantum)


def wave_number(mass: float, kinetic_energy: Any) -> Any:
    """sqrt(2 m E) / hbar."""
    return np.sqrt(2 * mass * kinetic_energy) / HBAR


@compiled
def count_inside(rows: Array, points: Array, start: float, stop: float) -> int:
    """How many wavefunctions, from the first, lie almost wholly between `start` and `stop`."""
    for v in range(len(rows)):
        inside = 0.0
        for i in range(len(points)):
            if start <= points[i] <= stop:
                inside += rows[v, i] ** 2
        if 1 - inside * (points[1] - points[0]) > _OUTSIDE_LIMIT:
            return v
    return len(rows)


@compiled
def _hermite_functions(x: Array, count: int) -> Array:
    rows = np.empty((count, len(x)))
    for i in range(len(x)):
        before, value = 0.0, np.exp(-(x[i] ** 2) / 2) / np.pi**0.25
        for v in range(count):
            rows[v, i] = value
            before, value = value, (np.sqrt(2.0) * x[i] * value - np.sqrt(v) * before) / np.sqrt(v + 1)
    return rows


@compiled(error_model="numpy")
def _count_below(well: Array, trials: Array) -> Array:
    """The number of levels below each trial energy. All energies are scaled like T from here on."""
    counts, pivots = np.zeros(len(trials)), np.full(len(trials), np.inf)
    for i in range(len(well)):
        here, before = well[i], well[max(i - 1, 0)]
        for k in range(len(trials)):
            t = here - trials[k]
            pivots[k] = 2 + 10 * t - (1 - t) * (1 - before + trials[k]) / pivots[k]
            counts[k] += pivots[k] < 0
    return counts


@compiled(error_model="numpy")
def _factorize(well: Array, shift: float, factors: Array) -> None:
    """Fill `factors` (3, points) for `_invert`: the inverse pivots, and the multipliers down and up."""
    last, ratio = len(well) - 1, 0.0
    for i in range(last + 1):
        lower = 1 - well[max(i - 1, 0)] + shift
        pivot = 2 + 10 * (well[i] - shift) - lower * ratio
        inverse = 1 / (pivot if abs(pivot) > _TINY else _TINY)
        ratio = (1 - well[min(i + 1, last)] + shift) * inverse
        factors[0, i], factors[1, i], factors[2, i] = inverse, lower * inverse, ratio


@compiled
def _invert(factors: Array, source: Array, others: Array, result: Array) -> None:
    """result = (H - shift)^-1 source, less its parts along the unit vectors `others`."""
    last, carried = len(source) - 1, 0.0
    for i in range(last + 1):
        right = 10 * source[i] + (source[i - 1] if i > 0 else 0.0) + (source[i + 1] if i < last else 0.0)
        result[i] = carried = right * factors[0, i] + factors[1, i] * carried
    for i in range(last - 1, -1, -1):
        result[i] = carried = result[i] + factors[2, i] * carried
    for k in range(len(others)):
        share = _dot(others[k], result)
        for i in range(last + 1):
            result[i] -= share * others[k, i]


@compiled(fastmath=True)
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled(error_model="numpy")
def _bracket(well: Array, high: float, most: int) -> tuple[Array, float]:
    """The lowest levels below `high` by bisection, and how far each may be off."""
    low, bound = min(well), int(_count_below(well, np.full(1, high))[0])
    count, width = min(bound, most), (high - low) / 2
    energies = np.full(count, low + width)
    while count > 0 and width * bound * _SHARPNESS > high - low:
        below, width = _count_below(well, energies), width / 2
        for v in range(count):
            energies[v] += -width if below[v] > v else width
    return energies, width


@compiled
def _neighbours(energies: Array, level: int, reach: float) -> tuple[int, int]:
    """The range of the levels within `reach` of this one."""
    first, stop = level, level + 1
    while first > 0 and energies[level] - energies[first - 1] < reach:
        first -= 1
    while stop < len(energies) and energies[stop] - energies[level] < reach:
        stop += 1
    return first, stop


@compiled(error_model="numpy")
def _refine(well: Array, shift: float, row: Array, others: Array, tolerance: float) -> float:
    """Turn `row` into the unit eigenvector nearest to `shift` that is orthogonal to `others`."""
    result, factors, energy = np.empty(len(well)), np.empty((3, len(well))), shift
    _factorize(well, shift, factors)
    for iteration in range(_MAX_ITERATIONS):
        _invert(factors, row, others, result)
        scale = 1 / np.sqrt(_dot(result, result))
        overlap = _dot(result, row) * scale
        for i in range(len(well)):
            row[i] = result[i] * scale
        energy = shift + overlap * scale
        if iteration > 0:
            if 1 - abs(overlap) < tolerance:
                break
            shift = energy
            _factorize(well, shift, factors)
    return energy


@compiled(error_model="numpy")
def _restore(well: Array, shift: float, row: Array, close: Array, result: Array) -> float:
    """Add the missing kinetic energy W, a sixth difference, to the level `row`; return <W>.

    result = row - (H - shift)^-1 (W - <W>) row, without any change along the `close` levels, its own among them.
    """
    size = len(well)
    source, factors = np.empty(size), np.empty((3, size))
    third = np.zeros(size + 3)  # the third differences, after three zeros
    for i in range(size - 3):
        third[i + 3] = row[i + 3] - 3 * row[i + 2] + 3 * row[i + 1] - row[i]
    mean = _dot(third, third)
    for i in range(size):
        source[i] = third[i] - 3 * third[i + 1] + 3 * third[i + 2] - third[i + 3] - mean * row[i]
    _factorize(well, shift, factors)
    _invert(factors, source, close, result)
    for i in range(size):
        result[i] = row[i] - _SHORTFALL * result[i]
    return _SHORTFALL * mean


@compiled(error_model="numpy")
def _normalize(row: Array, spacing: float) -> None:
    lobe = len(row) - 1
    while lobe > 0 and row[lobe] ** 2 * len(row) < 0.01:
        lobe -= 1
    factor = np.sign(row[lobe]) / np.sqrt(spacing * _dot(row, row))
    for i in range(len(row)):
        row[i] *= factor


@compiled(error_model="numpy")
def _levels(
    potential: Array, ceiling: float, most: int, tolerance: float, scale: float, spacing: float
) -> tuple[Array, Array]:
    size = len(potential)
    well, start = np.empty(size), np.empty(size)
    for i in range(size):
        well[i] = min(potential[i] * scale, _STEEPEST)
        start[i] = (i * i * 0.6180339887) % 1 - 0.5 + i / size  # without any symmetry, and with all waves
    plain_energies, width = _bracket(well, min(ceiling * scale, _STEEPEST / 2), most)
    count = len(plain_energies)
    energies, plain_rows, rows = np.empty(count), np.empty((count, size)), np.empty((count, size))
    for v in range(count):
        first, _ = _neighbours(plain_energies, v, _CLOSE * width)
        for i in range(size):
            plain_rows[v, i] = start[i]
        plain_energies[v] = _refine(well, plain_energies[v], plain_rows[v], plain_rows[first:v], tolerance)
    for v in range(count):
        first, stop = _neighbours(plain_energies, v, _CLOSE * width)
        shift = plain_energies[v] + width / 16  # just off the level, where H - shift has no inverse
        missing = _restore(well, shift, plain_rows[v], plain_rows[first:stop], rows[v])
        energies[v] = (plain_energies[v] + missing) / scale
        _normalize(rows[v], spacing)
        for w in range(v, 0, -1):  # the levels of a close pair may have come in either order
            if energies[w] < energies[w - 1]:
                energies[w], energies[w - 1] = energies[w - 1], energies[w]
                for i in range(size):
                    rows[w, i], rows[w - 1, i] = rows[w - 1, i], rows[w, i]
    return energies, rows
