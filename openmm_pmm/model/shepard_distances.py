"""Best-fit distances from one geometry to many, compiled.

With the moments M = sum share * x y^T of centred geometries, d^2 = |x|^2 + |y|^2 - 2 max tr(R^T M). `moved` are
the molecule's symmetry images x, `geometries` the points y, and `sizes` and `point_sizes` their |x|^2 and |y|^2.
"""

import numpy as np
from numba import njit

from ..units import Array, IntArray

# Fast arithmetic that still honours NaN and infinity.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# Where the best fit's quartic is flatter than this, as for linear molecules, its root loses digits.
_DEGENERATE = 1e-3
_FLAT = 1e-6  # a slope at which Newton's step would be rounding alone
_ROUNDING = 1e-5  # covers that of the bounds' single-precision moments


@njit(cache=True)
def centered_images(
    positions: Array, permutations: IntArray, parities: Array, shares: Array
) -> tuple[Array, Array]:
    """x (operations, atoms, 3), padded with zeros to a multiple of three atoms, and |x|^2."""
    count, atoms = permutations.shape
    moved, sizes = np.zeros((count, (atoms + 2) // 3 * 3, 3)), np.zeros(count)
    for o in range(count):
        for a in range(3):
            center = 0.0
            for i in range(atoms):
                center += shares[i] * positions[permutations[o, i], a]
            for i in range(atoms):
                x = parities[o] * (positions[permutations[o, i], a] - center)
                moved[o, i, a] = x
                sizes[o] += shares[i] * x * x
    return moved, sizes


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH, forceinline=True)
def _invariants(m: Array, p: int) -> tuple[float, float, float]:
    """|M|^2, det M and |adj M|^2 of the matrix M = m[:, :, p]."""
    a, b, c = np.float64(m[0, 0, p]), np.float64(m[0, 1, p]), np.float64(m[0, 2, p])
    d, e, f = np.float64(m[1, 0, p]), np.float64(m[1, 1, p]), np.float64(m[1, 2, p])
    g, h, i = np.float64(m[2, 0, p]), np.float64(m[2, 1, p]), np.float64(m[2, 2, p])
    u, v, w = e * i - f * h, f * g - d * i, d * h - e * g
    adjugate = u * u + v * v + w * w + (c * h - b * i) ** 2 + (a * i - c * g) ** 2 + (b * g - a * h) ** 2
    adjugate += (b * f - c * e) ** 2 + (c * d - a * f) ** 2 + (a * e - b * d) ** 2
    norm = a * a + b * b + c * c + d * d + e * e + f * f + g * g + h * h + i * i
    return norm, a * u + b * v + c * w, adjugate


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH, forceinline=True)
def _newton_step(overlap: float, norm: float, determinant: float, adjugate: float) -> float:
    """Towards max tr(R^T M) over rotations R: the top root of (s^2 - |M|^2)^2 - 8 s det M - 4 |adj M|^2.

    See Markley, J. Astronaut. Sci. 41, 261 (1993). From above, the steps never overshoot.
    """
    excess = overlap * overlap - norm
    value = excess * excess - 8 * overlap * determinant - 4 * adjugate
    slope = 4 * overlap * excess - 8 * determinant
    return value / slope if slope > _FLAT * overlap * overlap * overlap else 0.0


@njit(cache=True, error_model="numpy")
def _best_overlap(m: Array, p: int, bound: float) -> float:
    """max tr(R^T M), from an upper bound."""
    norm, determinant, adjugate = _invariants(m, p)
    if (
        adjugate < (_DEGENERATE * norm) ** 2
    ):  # nearly linear: the root is double, but this map finds it at once
        for _ in range(6):
            bound = (norm + 2 * max(adjugate + 2 * bound * determinant, 0.0) ** 0.5) ** 0.5
        return bound
    for _ in range(100):
        step = _newton_step(bound, norm, determinant, adjugate)
        bound -= step
        if step <= 1e-10 * bound:
            break
    return bound


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH)
def lower_bounds(moved: Array, sizes: Array, twins: IntArray, columns: Array, point_sizes: Array) -> Array:
    """Close lower bounds of d^2 (operations, points). The inner loops run on vector registers."""
    count = len(point_sizes)
    squares, m = np.empty((len(sizes), count)), np.empty((3, 3, count), np.float32)
    norms, determinants, adjugates = np.empty(count), np.empty(count), np.empty(count)
    for o in range(len(sizes)):
        if twins[o] != o:
            continue
        x = moved[o]
        m.fill(0.0)
        for b in range(3):
            for i in range(0, moved.shape[1], 3):
                first, second, third = columns[b, i], columns[b, i + 1], columns[b, i + 2]
                for a in range(3):
                    u, v, w = np.float32(x[i, a]), np.float32(x[i + 1, a]), np.float32(x[i + 2, a])
                    out = m[a, b]
                    for p in range(count):
                        out[p] += u * first[p] + v * second[p] + w * third[p]
        for p in range(count):
            norms[p], determinants[p], adjugates[p] = _invariants(m, p)
        for twin in range(o, len(sizes)):
            if twins[twin] == o:
                row, size, parity = squares[twin], sizes[o], 1.0 if twin == o else -1.0
                for p in range(count):
                    total = size + point_sizes[p]
                    overlap = total / 2
                    overlap -= _newton_step(overlap, norms[p], parity * determinants[p], adjugates[p])
                    overlap -= _newton_step(overlap, norms[p], parity * determinants[p], adjugates[p])
                    row[p] = (1 - _ROUNDING) * total - 2 * overlap
    return squares


@njit(cache=True, fastmath=FAST_MATH)
def _moments(x: Array, y: Array, shares: Array, out: Array) -> None:
    """Write M into out (3, 3, 1)."""
    for a in range(3):
        u, v, w = 0.0, 0.0, 0.0
        for i in range(len(shares)):
            weighted = shares[i] * x[i, a]
            u, v, w = u + weighted * y[i, 0], v + weighted * y[i, 1], w + weighted * y[i, 2]
        out[a, 0, 0], out[a, 1, 0], out[a, 2, 0] = u, v, w


@njit(cache=True, error_model="numpy")
def refine(
    squares: Array,
    moved: Array,
    sizes: Array,
    geometries: Array,
    point_sizes: Array,
    shares: Array,
    reach: float,
    floor: float,
) -> None:
    """Make the bounds exact wherever d^2 + floor is below `reach` times its least value."""
    m, best, best_o, best_p = np.empty((3, 3, 1)), np.inf, 0, 0
    for o in range(len(sizes)):
        for p in range(len(point_sizes)):
            if squares[o, p] < best:
                best, best_o, best_p = squares[o, p], o, p
    total = sizes[best_o] + point_sizes[best_p]
    _moments(moved[best_o], geometries[best_p], shares, m)
    best = max(total - 2 * _best_overlap(m, 0, (total - best) / 2), 0.0)
    for o in range(len(sizes)):
        for p in range(len(point_sizes)):
            if squares[o, p] + floor < reach * (best + floor):
                total = sizes[o] + point_sizes[p]
                _moments(moved[o], geometries[p], shares, m)
                squares[o, p] = max(total - 2 * _best_overlap(m, 0, (total - squares[o, p]) / 2), 0.0)
                best = min(best, squares[o, p])


@njit(cache=True, error_model="numpy")
def best_rotations(
    operations: IntArray,
    points: IntArray,
    squares: Array,
    moved: Array,
    geometries: Array,
    shares: Array,
    sizes: Array,
    point_sizes: Array,
) -> tuple[Array, Array, bool]:
    """The listed images' M; their R, as the derivative of max tr(R^T M) by M; and whether any R is unsure."""
    moments, rotations, degenerate = np.empty((len(points), 3, 3, 1)), np.empty((len(points), 3, 3)), False
    for k in range(len(points)):
        o, p = operations[k], points[k]
        _moments(moved[o], geometries[p], shares, moments[k])
        m, overlap, out = moments[k, :, :, 0], (sizes[o] + point_sizes[p] - squares[o, p]) / 2, rotations[k]
        norm, determinant = 0.0, 0.0
        for a in range(3):
            for b in range(3):
                i, j, u, v = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
                out[a, b] = m[i, u] * m[j, v] - m[i, v] * m[j, u]
                norm += m[a, b] * m[a, b]
                determinant += m[a, b] * out[a, b] / 3
        square = overlap * overlap
        slope = overlap * (square - norm) - 2 * determinant
        degenerate |= slope <= _DEGENERATE * overlap * square
        for a in range(3):
            for b in range(3):
                value = (square + norm) * m[a, b] + 2 * overlap * out[a, b]
                for c in range(3):
                    value -= 2 * (m[a, 0] * m[c, 0] + m[a, 1] * m[c, 1] + m[a, 2] * m[c, 2]) * m[c, b]
                out[a, b] = value / slope
    return moments, rotations, degenerate
