"""The weights of a Shepard interpolation, from Cartesian distances after a best fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from openmm import unit

from ..errors import InputError
from ..units import NM, Array, IntArray, as_number
from .checks import checked_array
from .records import Record
from .symmetry import SymmetryOperation

# Fast arithmetic that still honours NaN and infinity.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# Where the best fit's quartic is flatter than this, as for linear molecules, its root loses digits.
_DEGENERATE = 1e-3


@dataclass(frozen=True, eq=False)
class ShepardWeights(Record, kind="shepard-weights"):
    """How much each data point counts, by its RMS distance d from the molecule after a best fit:

        w = cut * (r - 1)^3 / r^2 if r > 1, else 0;   r = (R^2 / (d^2 + smoothing^2))^(power / 2).

    The radius R(X) is that for which the weights sum to 1. So large weights go as d^-power (Rhee, J. Chem.
    Phys. 113, 6021, 2000), and those of the order of `cut` fall to zero with two continuous derivatives.

    Attributes:
        power: higher values favour the nearest point more. It should exceed the expansions' order.
        cut: the share of the total weight below which a point is left out.
        smoothing: in nm. Points much closer together than this are averaged.
        fade_distance: in nm, for a correction. The value zero competes like a point that is always this far
            away, so the interpolation vanishes far from all data.
        atom_weights: (atoms,), each atom's share in the fit and in d; equal by default.
    """

    power: float = 12.0
    cut: float = 0.005
    smoothing: float = 1e-4
    fade_distance: float | None = None
    atom_weights: Any = None

    def __post_init__(self) -> None:
        units = {"power": unit.dimensionless, "cut": unit.dimensionless, "smoothing": NM}
        if self.fade_distance is not None:
            units["fade_distance"] = NM
        for name, target in units.items():
            if (value := as_number(getattr(self, name), target, name)) <= 0:
                raise InputError(f"the weights' {name} must be positive, found {value:g}")
            self._set(**{name: value})
        if self.cut >= 1:
            raise InputError(f"the weights' cut is a share of the total, below 1; found {self.cut:g}")
        if self.atom_weights is not None:
            shares = checked_array(self.atom_weights, unit.dimensionless, "atom_weights", (-1,))
            if (shares < 0).any() or np.count_nonzero(shares) < 2:
                raise InputError("atom_weights must not be negative, and at least two must be positive")
            self._set(atom_weights=shares)


class Neighbors(NamedTuple):
    """The images of data points that count at one geometry, ordered by operation.

    `points` and `operations` (k,) are indices, `weights` is (k,), `slopes` (k, 3 atoms) their gradients in
    1/nm, and `distance` that of the nearest image in nm.
    """

    points: IntArray
    operations: IntArray
    weights: Array
    slopes: Array
    distance: float


class NeighborSearch:
    """Finds the distances and weights of geometries (points, atoms, 3), under all operations of a group.

    For its weight, each point's distance is multiplied by its entry in `scales`.
    """

    def __init__(
        self,
        geometries: Array,
        group: Sequence[SymmetryOperation],
        weights: ShepardWeights,
        scales: Array | None = None,
    ):
        atoms = geometries.shape[1]
        shares = np.ones(atoms) if weights.atom_weights is None else weights.atom_weights
        if len(shares) != atoms:
            raise InputError(f"there are {len(shares)} atom_weights for {atoms} atoms")
        self.weights = weights
        self._stretches = None if scales is None else scales**2
        self._shares = shares / shares.sum()
        self._geometries = geometries - (self._shares @ geometries)[:, None]
        self._columns = np.ascontiguousarray(self._geometries.transpose(1, 2, 0)).reshape(atoms, -1)
        self._sizes = (self._geometries**2).sum(axis=2) @ self._shares
        self.permutations = np.array([operation.permutation for operation in group])
        self.parities = np.array([-1.0 if operation.mirror else 1.0 for operation in group])

    def _scan(self, positions: Array, reach: float, floor: float) -> tuple[Array, Array, Array, Array]:
        positions = np.array(positions, dtype=np.float64, order="C")
        if positions.shape != self._geometries.shape[1:]:
            raise InputError(
                f"the data points have {len(self._shares)} atoms; found positions of shape {positions.shape}"
            )
        moved, weighted, sizes = _moved(positions, self.permutations, self.parities, self._shares)
        if not math.isfinite(sizes[0]):
            raise InputError("the molecule's positions hold NaN or infinity")
        moments = (weighted @ self._columns).reshape(len(moved), 3, 3, -1)
        return moved, sizes, moments, _squared_distances(moments, sizes, self._sizes, reach, floor)

    def distances(self, positions: Array) -> Array:
        """The distance in nm of every image, (operations, points)."""
        return np.sqrt(self._scan(positions, math.inf, 1.0)[-1])

    def __call__(self, positions: Array) -> Neighbors:
        """The weights at positions (atoms, 3) in nm."""
        settings = self.weights
        floor = settings.smoothing**2
        reach = (1 / settings.cut + 3) ** min(2 / settings.power, 10)  # R^2 / d^2 of a lone point
        stretches = self._stretches
        spread = 1.0 if stretches is None else stretches.max() / stretches.min()
        moved, sizes, moments, squares = self._scan(positions, reach * spread, floor)
        fade = math.inf if settings.fade_distance is None else settings.fade_distance**2
        scaled = squares if stretches is None else (squares + floor) * stretches - floor
        images, weights, rates, nearest = _weights(
            scaled.ravel(), fade, floor, reach, settings.power, settings.cut
        )
        nearest = nearest if stretches is None else squares.min()
        operations, points = np.divmod(images, len(self._sizes))
        kept = squares[operations, points]
        moments = moments[operations, :, :, points]
        rotations, degenerate = _rotations(moments, (sizes[operations] + self._sizes[points] - kept) / 2)
        if degenerate:
            left, _, right = np.linalg.svd(moments)
            left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
            rotations = left @ right
        residuals = moved[operations] - self._geometries[points] @ rotations.swapaxes(1, 2)
        factors = 2 * self.parities[operations] / (kept + floor)
        slopes = _weight_slopes(residuals, factors, self._shares, self.permutations[operations], rates)
        return Neighbors(points, operations, weights, slopes, math.sqrt(nearest))


@njit(cache=True)
def _moved(
    positions: Array, permutations: IntArray, parities: Array, shares: Array
) -> tuple[Array, Array, Array]:
    """The centred images x (operations, atoms, 3), share * x (3 operations, atoms), and sum share * x^2."""
    count, atoms = permutations.shape
    moved, weighted, sizes = np.empty((count, atoms, 3)), np.empty((3 * count, atoms)), np.zeros(count)
    for o in range(count):
        for a in range(3):
            center = 0.0
            for i in range(atoms):
                center += shares[i] * positions[permutations[o, i], a]
            for i in range(atoms):
                x = parities[o] * (positions[permutations[o, i], a] - center)
                moved[o, i, a], weighted[3 * o + a, i] = x, shares[i] * x
                sizes[o] += shares[i] * x * x
    return moved, weighted, sizes


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH, forceinline=True)
def _invariants(m: Array, p: int) -> tuple[float, float, float]:
    """|M|^2, det M and |adj M|^2 of the matrix M = m[:, :, p]."""
    a, b, c = m[0, 0, p], m[0, 1, p], m[0, 2, p]
    d, e, f = m[1, 0, p], m[1, 1, p], m[1, 2, p]
    g, h, i = m[2, 0, p], m[2, 1, p], m[2, 2, p]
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
    return max(value, 0.0) / max(
        4 * overlap * excess - 8 * determinant, 1e-9 * overlap * overlap * overlap + 1e-300
    )


@njit(cache=True, error_model="numpy")
def _best_overlap(m: Array, p: int, bound: float) -> float:
    """max tr(R^T M), from an upper bound."""
    norm, determinant, adjugate = _invariants(m, p)
    for _ in range(100):
        step = _newton_step(bound, norm, determinant, adjugate)
        bound -= step
        if step <= 1e-10 * bound:
            break
    return bound


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH)
def _squared_distances(moments: Array, sizes: Array, point_sizes: Array, reach: float, floor: float) -> Array:
    """d^2 (operations, points); only a lower bound where d^2 + floor is `reach` times its least or more."""
    squares = np.empty((len(sizes), len(point_sizes)))
    best, best_o, best_p = np.inf, 0, 0
    for o in range(len(sizes)):
        m, row = moments[o], squares[o]
        for p in range(len(row)):  # free of branches, so that it runs on vector registers
            norm, determinant, adjugate = _invariants(m, p)
            overlap = (sizes[o] + point_sizes[p]) / 2
            overlap -= _newton_step(overlap, norm, determinant, adjugate)
            overlap -= _newton_step(overlap, norm, determinant, adjugate)
            row[p] = sizes[o] + point_sizes[p] - 2 * overlap
        for p in range(len(row)):
            if row[p] < best:
                best, best_o, best_p = row[p], o, p
    total = sizes[best_o] + point_sizes[best_p]
    best = max(total - 2 * _best_overlap(moments[best_o], best_p, (total - best) / 2), 0.0)
    for o in range(len(sizes)):
        m, row = moments[o], squares[o]
        for p in range(len(row)):
            if row[p] + floor < reach * (best + floor):
                total = sizes[o] + point_sizes[p]
                row[p] = max(total - 2 * _best_overlap(m, p, (total - row[p]) / 2), 0.0)
                best = min(best, row[p])
    return squares


@njit(cache=True, error_model="numpy")
def _weights(
    squares: Array, fade: float, floor: float, reach: float, power: float, cut: float
) -> tuple[IntArray, Array, Array, float]:
    """The images that count, their weights, their dw/d(ln R^2) with the fade's last, and the least d^2."""
    nearest = np.inf
    for square in squares:
        nearest = min(nearest, square)
    least = min(nearest, fade) + floor
    images, raw, count = np.empty(len(squares) + 1, np.int64), np.empty(len(squares) + 1), 0
    for i in range(len(squares)):
        if squares[i] + floor < reach * least:
            images[count], raw[count] = i, (least / (squares[i] + floor)) ** (power / 2)
            count += 1
    raw[count] = (least / (fade + floor)) ** (power / 2)

    scale = 1 / cut + 3  # r = scale * raw; the sum is convex in it, so Newton's method descends to the root
    for _ in range(200):
        total, slope = 0.0, 0.0
        for i in range(count + 1):
            r = scale * raw[i]
            if r > 1:
                total += (r - 1) * (1 - 1 / r) ** 2
                slope += (r + 2) * (1 - 1 / r) ** 2
        step = (total - 1 / cut) / slope
        if step < 1e-14:
            break
        scale *= 1 - step

    weights, rates, kept = np.empty(count + 1), np.empty(count + 1), 0
    for i in range(count + 1):
        r = max(scale * raw[i], 1.0)
        images[kept], weights[kept] = images[i], (r - 1) * (1 - 1 / r) ** 2 / total
        rates[kept] = power / 2 * (r + 2) * (1 - 1 / r) ** 2 / total
        if r > 1 and i < count:
            kept += 1
    return images[:kept], weights[:kept], rates[: kept + 1], nearest


@njit(cache=True, error_model="numpy")
def _rotations(moments: Array, overlaps: Array) -> tuple[Array, bool]:
    """Each R that maximises tr(R^T M), as the derivative of that maximum by M, and whether any is unsure."""
    rotations, degenerate = np.empty(moments.shape), False
    for p in range(len(moments)):
        m, overlap, out = moments[p], overlaps[p], rotations[p]
        norm, determinant = 0.0, 0.0
        for a in range(3):
            for b in range(3):
                i, j, k, n = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
                out[a, b] = m[i, k] * m[j, n] - m[i, n] * m[j, k]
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
    return rotations, degenerate


@njit(cache=True, error_model="numpy")
def _weight_slopes(
    residuals: Array, factors: Array, shares: Array, permutations: IntArray, rates: Array
) -> Array:
    """dw/dx = rate * (d ln R^2 - d ln (d^2 + floor)), where the weights' constant sum fixes d ln R^2."""
    count, atoms = permutations.shape
    slopes, radius_slope, total_rate = np.empty((count, 3 * atoms)), np.zeros(3 * atoms), rates[count]
    for k in range(count):
        total_rate += rates[k]
        for i in range(atoms):
            for a in range(3):
                column = 3 * permutations[k, i] + a
                slopes[k, column] = factors[k] * shares[i] * residuals[k, i, a]
                radius_slope[column] += rates[k] * slopes[k, column]
    for k in range(count):
        for column in range(3 * atoms):
            slopes[k, column] = rates[k] * (radius_slope[column] / total_rate - slopes[k, column])
    return slopes
