"""Curves through the points of a table."""

from itertools import product
from typing import Any

import numpy as np

from ..units import Array

_DEGREES = (3, 5, 7, 9)
# The least distance between knots, in units of the table's median spacing.
_KNOT_GAPS = (0.0, 0.7, 2.0)
_FOLDS = 8
_STENCIL = 6


def best_spline(distances: Array, energies: Array) -> Any:
    """The spline that best predicts points left out of a table, whose well has its bottom near zero.

    High degrees win on smooth curves and low ones on kinked curves. Fewer knots than points, with a
    least-squares fit, win where close points would magnify the rounding of the energies.
    """
    inner = np.arange(1, len(distances) - 1)
    spacing = np.median(np.diff(distances))
    # The errors that count are those in the well, not high on a wall.
    weights = 1 / (1 + (energies / np.quantile(np.abs(energies[energies != 0]), 0.4)) ** 2)

    def error(choice: tuple[int, float]) -> float:
        total = 0.0
        for left_out in (inner[fold::_FOLDS] for fold in range(min(_FOLDS, len(inner)))):
            spline = _fit(np.delete(distances, left_out), np.delete(energies, left_out), *choice)
            if spline is None:
                return np.inf
            total += weights[left_out] @ (spline(distances[left_out]) - energies[left_out]) ** 2
        return total

    return _fit(distances, energies, *min(product(_DEGREES, spacing * np.array(_KNOT_GAPS)), key=error))


def _fit(distances: Array, energies: Array, degree: int, gap: float) -> Any:
    from scipy.interpolate import make_lsq_spline  # slow to import, and most runs have no curve

    sites = [distances[0]]
    for distance in distances[1:-1]:
        if min(distance - sites[-1], distances[-1] - distance) >= gap:
            sites.append(distance)
    if len(sites) < degree:
        return None
    half = (degree + 1) // 2
    first, last = [distances[0]] * (degree + 1), [distances[-1]] * (degree + 1)
    knots = first + sites[half : len(sites) + 1 - half] + last
    return make_lsq_spline(distances, energies, np.array(knots), degree)


def local_polynomials(nodes: Array) -> Any:
    """A `PPoly` whose value is the weights (..., nodes) that interpolate any table over these nodes.

    Each interval has the polynomial through its six nearest nodes. Unlike a spline's, its errors stay where
    they arise: the kink where another state crosses a curve leaves the curvature of its well alone.
    """
    from scipy.interpolate import PPoly

    size = min(_STENCIL, len(nodes))
    coefficients = np.zeros((size, len(nodes) - 1, len(nodes)))
    for interval, step in enumerate(np.diff(nodes)):
        first = np.clip(interval + 1 - size // 2, 0, len(nodes) - size)
        scaled = np.linalg.inv(np.vander((nodes[first : first + size] - nodes[interval]) / step))
        coefficients[:, interval, first : first + size] = scaled / step ** np.arange(size)[::-1, None]
    return PPoly(coefficients, nodes)
