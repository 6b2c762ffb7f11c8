"""Best-fit distances from one geometry to many.

With the moments M = sum share * x y^T of centred geometries, d^2 = |x|^2 + |y|^2 - 2 max tr(R^T M). `moved` are
the molecule's symmetry images x, `geometries` the points y, and `sizes` and `point_sizes` their |x|^2 and |y|^2.
Both x and y are (3, atoms), padded with zeros to whole vectors. `columns` (3, atoms, points) is share * y in
single precision; it and `point_sizes` repeat the last point to fill whole vectors.
"""

from typing import Any

import numpy as np

from ....units import Array, IntArray
from ..compiler import compiled, inlined, kernel
from ..vectors import WIDEST, lanes, load, padded, spread, store, sum_lanes
from .best_fit import horn_rotation
from .coordinates import Triple, cross, dot

# Where the best fit's quartic is flatter than this, as for linear molecules, its root loses digits.
_DEGENERATE = 1e-3
_FLAT = 1e-6  # a slope at which Newton's step would be rounding alone
_ROUNDING = 1e-5  # covers that of the bounds' single-precision moments


def pack_points(geometries: Array, shares: Array, permutations: IntArray, parities: Array) -> tuple[Any, ...]:
    """The table that `best_fits` takes, for geometries (points, atoms, 3) and the operations of a group."""
    centered = (geometries - (shares @ geometries)[:, None]).swapaxes(1, 2)
    columns = padded(np.moveaxis(centered * shares, 0, -1).astype(np.float32), mode="edge")
    sizes = padded((centered**2).sum(axis=1) @ shares, mode="edge")
    # An operation and its mirror image share their moments, but for the sign.
    orders = permutations.tolist()
    twins = np.array([orders.index(order) for order in orders])
    shares, centered = padded(shares, WIDEST // 2), padded(centered, WIDEST // 2)
    return permutations, parities, shares, centered, twins, columns, sizes


@inlined
def _centered_images(
    positions: Array, permutations: IntArray, parities: Array, shares: Array
) -> tuple[Array, Array]:
    """x and |x|^2 for each operation."""
    count, atoms = permutations.shape
    moved, sizes = np.zeros((count, 3, len(shares))), np.zeros(count)
    for o in range(count):
        for a in range(3):
            center = 0.0
            for i in range(atoms):
                moved[o, a, i] = parities[o] * positions[permutations[o, i], a]
                center += shares[i] * moved[o, a, i]
            for i in range(atoms):
                moved[o, a, i] -= center
                sizes[o] += shares[i] * moved[o, a, i] ** 2
    return moved, sizes


@inlined
def _row(m: Array, a: int, p: int) -> Triple:
    return np.float64(m[a, 0, p]), np.float64(m[a, 1, p]), np.float64(m[a, 2, p])


@inlined
def _invariants(m: Array, p: int) -> tuple[float, float, float]:
    """|M|^2, det M and |adj M|^2 of the matrix M = m[:, :, p]."""
    r, s, t = _row(m, 0, p), _row(m, 1, p), _row(m, 2, p)
    u, v, w = cross(s, t), cross(t, r), cross(r, s)
    return dot(r, r) + dot(s, s) + dot(t, t), dot(r, u), dot(u, u) + dot(v, v) + dot(w, w)


@inlined
def _newton_step(overlap: float, norm: float, determinant: float, adjugate: float) -> float:
    """Towards max tr(R^T M) over rotations R: the top root of (s^2 - |M|^2)^2 - 8 s det M - 4 |adj M|^2.

    See Markley, J. Astronaut. Sci. 41, 261 (1993). From above, the steps never overshoot.
    """
    excess = overlap * overlap - norm
    value = excess * excess - 8 * overlap * determinant - 4 * adjugate
    slope = 4 * overlap * excess - 8 * determinant
    return value / slope if slope > _FLAT * overlap * overlap * overlap else 0.0


@compiled(error_model="numpy")
def _best_overlap(bound: float, norm: float, determinant: float, adjugate: float) -> float:
    """max tr(R^T M), from an upper bound."""
    if adjugate < (_DEGENERATE * norm) ** 2:  # nearly linear: the root is double, but this map finds it
        for _ in range(6):
            bound = (norm + 2 * max(adjugate + 2 * bound * determinant, 0.0) ** 0.5) ** 0.5
        return bound
    for _ in range(100):
        step = _newton_step(bound, norm, determinant, adjugate)
        bound -= step
        if step <= 1e-10 * bound:
            break
    return bound


@kernel
def _lower_bounds(moved: Array, sizes: Array, twins: IntArray, columns: Array, point_sizes: Array) -> Array:
    """Close lower bounds of d^2 (operations, points). The inner loops run on vector registers."""
    count = len(point_sizes)
    squares, m = np.empty((len(sizes), count)), np.empty((3, 3, count), np.float32)
    norms, determinants, adjugates = np.empty(count), np.empty(count), np.empty(count)
    for o in range(len(sizes)):
        if twins[o] != o:
            continue
        for p in range(0, count, lanes(m)):
            for a in range(3):
                u = v = w = spread(m, 0)
                for i in range(columns.shape[1]):
                    u += moved[o, a, i] * load(columns, (0, i, p))
                    v += moved[o, a, i] * load(columns, (1, i, p))
                    w += moved[o, a, i] * load(columns, (2, i, p))
                store(m, (a, 0, p), u)
                store(m, (a, 1, p), v)
                store(m, (a, 2, p), w)
        for p in range(count):
            norms[p], determinants[p], adjugates[p] = _invariants(m, p)
        for twin in range(o, len(sizes)):
            if twins[twin] == o:
                row, size, parity = squares[twin], sizes[o], 1.0 if twin == o else -1.0
                for p in range(count):
                    both = size + point_sizes[p]
                    overlap = both / 2
                    overlap -= _newton_step(overlap, norms[p], parity * determinants[p], adjugates[p])
                    overlap -= _newton_step(overlap, norms[p], parity * determinants[p], adjugates[p])
                    row[p] = (1 - _ROUNDING) * both - 2 * overlap
    return squares


@inlined
def _moments(moved: Array, o: int, geometries: Array, p: int, shares: Array, out: Array, k: int) -> None:
    """Write M of operation o and point p into out[:, :, k]."""
    for a in range(3):
        u = v = w = spread(shares, 0)
        for i in range(0, len(shares), lanes(shares)):
            weighted = load(shares, (i,)) * load(moved, (o, a, i))
            u += weighted * load(geometries, (p, 0, i))
            v += weighted * load(geometries, (p, 1, i))
            w += weighted * load(geometries, (p, 2, i))
        out[a, 0, k], out[a, 1, k], out[a, 2, k] = sum_lanes(u), sum_lanes(v), sum_lanes(w)


@inlined
def _lowest(bounds: Array, count: int) -> tuple[int, int]:
    least, where = np.inf, (0, 0)
    for o in range(len(bounds)):
        for p in range(count):
            if bounds[o, p] < least:
                least, where = bounds[o, p], (o, p)
    return where


@kernel
def best_fits(positions: Array, table: tuple[Any, ...], reach: float, floor: float) -> tuple[Any, ...]:
    """x, and the fits of at least those images whose d^2 + floor is below `reach` times its least value.

    The fits are their operations, points, d^2, max tr(R^T M), and M (3, 3, fits). NaN in the positions leaves none.
    """
    permutations, parities, shares, geometries, twins, columns, point_sizes = table
    moved, sizes = _centered_images(positions, permutations, parities, shares)
    bounds = _lower_bounds(moved, sizes, twins, columns, point_sizes)
    o, p = _lowest(bounds, len(geometries))
    first, both = np.empty((3, 3, 1)), sizes[o] + point_sizes[p]
    _moments(moved, o, geometries, p, shares, first, 0)
    nearest = max(both - 2 * _best_overlap((both - bounds[o, p]) / 2, *_invariants(first, 0)), 0.0)

    operations, points, count = np.empty(bounds.size, np.int64), np.empty(bounds.size, np.int64), 0
    for o in range(len(sizes)):
        for p in range(len(geometries)):
            operations[count], points[count] = o, p  # kept or overwritten, which needs no branch
            count += bounds[o, p] + floor < reach * (nearest + floor)
    squares, overlaps, moments = np.empty(count), np.empty(count), np.empty((3, 3, count))
    for k in range(count):
        _moments(moved, operations[k], geometries, points[k], shares, moments, k)
    for k in range(count):
        both = sizes[operations[k]] + point_sizes[points[k]]
        overlaps[k] = _best_overlap((both - bounds[operations[k], points[k]]) / 2, *_invariants(moments, k))
        squares[k] = max(both - 2 * overlaps[k], 0.0)
    return moved, operations[:count], points[:count], squares, overlaps, moments


@inlined
def best_rotation(moments: Array, k: int, overlap: float, out: Array) -> None:
    """Write R of fit k into `out`, as the derivative of max tr(R^T M) by M."""
    r, s, t = _row(moments, 0, k), _row(moments, 1, k), _row(moments, 2, k)
    (norm, determinant, _), square = _invariants(moments, k), overlap * overlap
    slope = overlap * (square - norm) - 2 * determinant
    if slope <= _DEGENERATE * overlap * square:
        rotation = horn_rotation(moments[:, :, k].T.copy(), np.zeros(3))
        for a, b in np.ndindex(3, 3):
            out[a, b] = rotation[a, b]
        return
    for a in range(3):
        cofactors, rr, rs, rt = cross(s, t), dot(r, r), dot(r, s), dot(r, t)
        for b in range(3):
            cubic = rr * r[b] + rs * s[b] + rt * t[b]
            out[a, b] = ((square + norm) * r[b] + 2 * (overlap * cofactors[b] - cubic)) / slope
        r, s, t = s, t, r
