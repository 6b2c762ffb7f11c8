"""The well of a tabulated curve, and the matching of states along it."""

import numpy as np

from ..platforms.cpu.compiler import compiled
from ..units import Array, IntArray

_NEWTON_STEPS = 8


@compiled
def find_well(energies: Array) -> tuple[int, int, int]:
    """In a table ordered by distance, the deepest local minimum between the highest points on either side.

    Returns the indices (left rim, bottom, right rim); the bottom is 0 if the curve has no minimum inside.
    """
    last = len(energies) - 1
    rights = np.full(last + 1, last)
    for i in range(last - 1, -1, -1):
        rights[i] = i if energies[i] > energies[rights[i + 1]] else rights[i + 1]
    left, deepest, found = 0, 0.0, (0, 0, 0)
    for i in range(1, last):
        if energies[i] > energies[left]:
            left = i
        depth = min(energies[left], energies[rights[i]]) - energies[i]
        if depth > deepest:
            deepest, found = depth, (left, i, rights[i])
    return found


@compiled
def locate_minima(curves: Array, nodes: Array, coefficients: Array) -> tuple[IntArray, Array]:
    """The wells of curves (n, nodes), interpolated by the coefficients of `local_polynomials`.

    Returns each one's `find_well` (n, 3), and its minimum's place, energy and curvature (n, 3) or else NaN.
    """
    wells, minima = np.zeros((len(curves), 3), np.int64), np.full((len(curves), 3), np.nan)
    for state in range(len(curves)):
        curve = curves[state]
        wells[state, 0], bottom, wells[state, 2] = find_well(curve)
        wells[state, 1], place = bottom, nodes[bottom]
        for _ in range(_NEWTON_STEPS if bottom else 0):
            interval = bottom - int(place < nodes[bottom])
            x, value, slope, curvature = place - nodes[interval], 0.0, 0.0, 0.0
            for power in range(len(coefficients)):
                curvature, slope, value = curvature * x + 2 * slope, slope * x + value, value * x
                for node in range(len(nodes)):
                    value += coefficients[power, interval, node] * (curve[node] - curve[bottom])
            if curvature <= 0:
                break
            minima[state, 0], minima[state, 1], minima[state, 2] = place, curve[bottom] + value, curvature
            place = min(max(place - slope / curvature, nodes[bottom - 1]), nodes[bottom + 1])
    return wells, minima


@compiled
def _blended(energies: Array, own: int, shares: Array, close: float) -> float:
    shift, total = 0.0, 1e-300
    for j in range(len(energies)):
        gap = energies[j] - energies[own]
        if abs(gap) < 4 * close:
            weight = shares[j] * np.exp(-((gap / close) ** 2))
            shift, total = shift + weight * gap, total + weight
    return energies[own] + shift / total


@compiled
def follow_states(
    energies: Array, vectors: Array, values: Array, start: float, anchors: Array, memory: float, close: float
) -> tuple[Array, Array]:
    """Eigenvalues (points, n) and vectors (points, n, n), ordered and signed to continue `anchors` outward.

    From the coordinate's value `start`, each state is matched to a running mean of its past over the length
    `memory`. So it keeps its character through a narrower crossing, even if a point falls right on it, and it
    follows any slower change. The energies come back as (n, points).

    A point that falls inside such a crossing is pushed up or down by the coupling, and would jump from one to
    the other as the field changes, leaving a hole in the spectrum. So among eigenvalues within about `close`
    of its own, a state takes the mean weighted by the fourth power of its overlaps.
    """
    points, n = energies.shape
    curves, ordered, overlap = np.empty((n, points)), np.empty((points, n, n)), np.empty((n, n))
    shares, first = np.empty((n, n)), 0
    while values[first] < start:
        first += 1
    for direction in range(-1, 2, 2):
        past, last, point = anchors.copy(), start, first + min(direction, 0)
        while 0 <= point < points:
            for i in range(n):
                for j in range(n):
                    overlap[i, j] = 0.0
                    for a in range(n):
                        overlap[i, j] += past[a, i] * vectors[point, a, j]
                    shares[i, j] = overlap[i, j] ** 4
            kept = np.exp(-abs(values[point] - last) / memory)
            for _ in range(n):  # the best match that is left, each time; NaN marks those that are taken
                best, state, match = -1.0, 0, 0
                for i in range(n):
                    for j in range(n):
                        if abs(overlap[i, j]) > best:
                            best, state, match = abs(overlap[i, j]), i, j
                sign = 1.0 if overlap[state, match] >= 0 else -1.0
                curves[state, point] = _blended(energies[point], match, shares[state], close)
                for a in range(n):
                    ordered[point, a, state] = sign * vectors[point, a, match]
                    past[a, state] = kept * past[a, state] + (1 - kept) * ordered[point, a, state]
                    overlap[state, a] = overlap[a, match] = np.nan
            last, point = values[point], point + direction
    return curves, ordered
