"""The loop behind `geometry.images`. A box has its vectors as rows, and `inverse` is its inverse."""

import math

import numpy as np

from ...units import Array, IntArray
from .compiler import compiled, inlined


@inlined
def _combine(a: float, b: float, c: float, rows: Array) -> tuple[float, float, float]:
    return (
        a * rows[0, 0] + b * rows[1, 0] + c * rows[2, 0],
        a * rows[0, 1] + b * rows[1, 1] + c * rows[2, 1],
        a * rows[0, 2] + b * rows[1, 2] + c * rows[2, 2],
    )


@compiled
def unwrap_in_place(points: Array, links: IntArray | None, box: Array, inverse: Array) -> None:
    """Move the first point of each link, in place and in turn, to its image nearest to the second.

    Without links, every point moves to its image nearest to the origin.
    """
    skewed = np.count_nonzero(box) > 3
    # Cells per nm, across each pair of faces.
    da, db, dc = np.sqrt((inverse * inverse).sum(axis=0))
    for link in range(len(points) if links is None else len(links)):
        point = link if links is None else links[link, 0]
        x, y, z = points[point, 0], points[point, 1], points[point, 2]
        if links is not None:
            parent = links[link, 1]
            x, y, z = x - points[parent, 0], y - points[parent, 1], z - points[parent, 2]
        a, b, c = _combine(x, y, z, inverse)
        sx, sy, sz = _combine(np.rint(a), np.rint(b), np.rint(c), box)
        shortest = (x - sx) ** 2 + (y - sy) ** 2 + (z - sz) ** 2
        # In a skewed box rounding may miss, so every cell that could hold a nearer image is tried.
        if skewed and abs(a) + abs(b) + abs(c) < 1e9:  # not for the positions of a run that has blown up
            r = np.sqrt(shortest)
            for i in range(math.ceil(a - r * da), math.floor(a + r * da) + 1):
                for j in range(math.ceil(b - r * db), math.floor(b + r * db) + 1):
                    for k in range(math.ceil(c - r * dc), math.floor(c + r * dc) + 1):
                        tx, ty, tz = _combine(i, j, k, box)
                        square = (x - tx) ** 2 + (y - ty) ** 2 + (z - tz) ** 2
                        if square < shortest:
                            shortest, sx, sy, sz = square, tx, ty, tz
        points[point, 0] -= sx
        points[point, 1] -= sy
        points[point, 2] -= sz
