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
from .shepard_distances import best_rotations, centered_images, lower_bounds, refine
from .symmetry import SymmetryOperation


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

    power: float = 24.0
    cut: float = 0.01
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
        self.permutations = np.array([operation.permutation for operation in group])
        self.parities = np.array([-1.0 if operation.mirror else 1.0 for operation in group])
        self._stretches = np.ones(len(geometries)) if scales is None else scales**2
        self._spread = float(self._stretches.max() / self._stretches.min())
        self._shares = shares / shares.sum()
        self._geometries = np.ascontiguousarray(geometries - (self._shares @ geometries)[:, None])
        # Atoms in threes, padded with zeros, and the points last: what the scan's inner loop runs over.
        self._columns = np.zeros((3, 3 * math.ceil(atoms / 3), len(geometries)), np.float32)
        self._columns[:, :atoms] = (self._geometries * self._shares[:, None]).T
        self._sizes = (self._geometries**2).sum(axis=2) @ self._shares
        # An operation and its mirror image share their moments, but for the sign.
        orders = self.permutations.tolist()
        self._twins = np.array([orders.index(order) for order in orders])

    def _scan(self, positions: Array, reach: float, floor: float) -> tuple[Array, Array, Array]:
        positions = np.array(positions, dtype=np.float64, order="C")
        if positions.shape != self._geometries.shape[1:]:
            raise InputError(
                f"the data points have {len(self._shares)} atoms; found positions of shape {positions.shape}"
            )
        moved, sizes = centered_images(positions, self.permutations, self.parities, self._shares)
        if not math.isfinite(sizes[0]):
            raise InputError("the molecule's positions hold NaN or infinity")
        squares = lower_bounds(moved, sizes, self._twins, self._columns, self._sizes)
        refine(squares, moved, sizes, self._geometries, self._sizes, self._shares, reach, floor)
        return moved, sizes, squares

    def distances(self, positions: Array) -> Array:
        """The distance in nm of every image, (operations, points)."""
        return np.sqrt(self._scan(positions, math.inf, 1.0)[-1])

    def __call__(self, positions: Array) -> Neighbors:
        """The weights at positions (atoms, 3) in nm."""
        settings, shares, geometries = self.weights, self._shares, self._geometries
        floor = settings.smoothing**2
        reach = (1 / settings.cut + 3) ** min(2 / settings.power, 10)  # R^2 / d^2 of a lone point
        moved, sizes, squares = self._scan(positions, reach * self._spread, floor)
        fade = math.inf if settings.fade_distance is None else settings.fade_distance**2
        operations, points, weights, rates, nearest = _weights(
            squares, self._stretches, fade, floor, reach, settings.power, settings.cut
        )
        images = (operations, points, squares, moved, geometries, shares)
        moments, rotations, degenerate = best_rotations(*images, sizes, self._sizes)
        if degenerate:
            left, _, right = np.linalg.svd(moments[..., 0])
            left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
            rotations = left @ right
        slopes = _weight_slopes(*images, rotations, self.permutations, self.parities, rates, floor)
        return Neighbors(points, operations, weights, slopes, math.sqrt(nearest))


@njit(cache=True, error_model="numpy")
def _weights(
    squares: Array, stretches: Array, fade: float, floor: float, reach: float, power: float, cut: float
) -> tuple[IntArray, IntArray, Array, Array, float]:
    """The images that count, their weights, their dw/d(ln R^2) with the fade's last, and the least d^2."""
    nearest, least = np.inf, fade + floor
    for o in range(len(squares)):
        for p in range(len(stretches)):
            square = squares[o, p]
            if square < nearest:
                nearest = square
            if (square + floor) * stretches[p] < least:
                least = (square + floor) * stretches[p]
    images, raw, count = np.empty(squares.size + 1, np.int64), np.empty(squares.size + 1), 0
    for o in range(len(squares)):
        for p in range(len(stretches)):
            square = (squares[o, p] + floor) * stretches[p]
            if square < reach * least:
                images[count], raw[count] = o * len(stretches) + p, (least / square) ** (power / 2)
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

    operations, points = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    weights, rates, kept = np.empty(count + 1), np.empty(count + 1), 0
    for i in range(count + 1):
        r = max(scale * raw[i], 1.0)
        weights[kept] = (r - 1) * (1 - 1 / r) ** 2 / total
        rates[kept] = power / 2 * (r + 2) * (1 - 1 / r) ** 2 / total
        if r > 1 and i < count:
            operations[kept], points[kept] = divmod(images[i], len(stretches))
            kept += 1
    return operations[:kept], points[:kept], weights[:kept], rates[: kept + 1], nearest


@njit(cache=True, error_model="numpy")
def _weight_slopes(
    operations: IntArray,
    points: IntArray,
    squares: Array,
    moved: Array,
    geometries: Array,
    shares: Array,
    rotations: Array,
    permutations: IntArray,
    parities: Array,
    rates: Array,
    floor: float,
) -> Array:
    """dw/dx = rate * (d ln R^2 - d ln (d^2 + floor)), where the weights' constant sum fixes d ln R^2."""
    count, atoms = len(points), len(shares)
    slopes, radius_slope, total_rate = np.empty((count, 3 * atoms)), np.zeros(3 * atoms), rates[count]
    for k in range(count):
        o, y, turn = operations[k], geometries[points[k]], rotations[k]
        factor = 2 * parities[o] / (squares[o, points[k]] + floor)
        total_rate += rates[k]
        for i in range(atoms):
            for a in range(3):
                column = 3 * permutations[o, i] + a
                fitted = turn[a, 0] * y[i, 0] + turn[a, 1] * y[i, 1] + turn[a, 2] * y[i, 2]
                slopes[k, column] = factor * shares[i] * (moved[o, i, a] - fitted)
                radius_slope[column] += rates[k] * slopes[k, column]
    for k in range(count):
        for column in range(3 * atoms):
            slopes[k, column] = rates[k] * (radius_slope[column] / total_rate - slopes[k, column])
    return slopes
