"""The weights of a Shepard interpolation, from Cartesian distances after a best fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from openmm import unit

from ...checks import checked_array, checked_positive
from ...errors import InputError
from ...geometry.symmetry import SymmetryOperation
from ...platforms.cpu.compiler import inlined, kernel
from ...platforms.cpu.vectors import WIDEST, padded
from ...storage.records import Record
from ...units import NM, Array, IntArray
from .distances import best_fits, best_rotations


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
    atom_weights: Array | None = None

    def __post_init__(self) -> None:
        units = {"power": unit.dimensionless, "cut": unit.dimensionless, "smoothing": NM}
        if self.fade_distance is not None:
            units["fade_distance"] = NM
        for name, target in units.items():
            self._set(**{name: checked_positive(getattr(self, name), target, f"the weights' {name}")})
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
        shares = shares / shares.sum()
        centered = (geometries - (shares @ geometries)[:, None]).swapaxes(1, 2)
        self._shares, self._geometries = padded(shares, WIDEST // 2), padded(centered, WIDEST // 2)
        columns = padded(np.moveaxis(centered * shares, 0, -1).astype(np.float32), mode="edge")
        sizes = padded((centered**2).sum(axis=1) @ shares, mode="edge")
        # An operation and its mirror image share their moments, but for the sign.
        orders = self.permutations.tolist()
        twins = np.array([orders.index(order) for order in orders])
        self._data = self.permutations, self.parities, twins, self._shares, columns, self._geometries, sizes

    def _fits(self, positions: Array, reach: float, floor: float) -> tuple[Any, ...]:
        positions, atoms = np.array(positions, dtype=np.float64, order="C"), self.permutations.shape[1]
        if positions.shape != (atoms, 3):
            raise InputError(
                f"the data points have {atoms} atoms; found positions of shape {positions.shape}"
            )
        fits = best_fits(positions, *self._data, reach, floor)
        if len(fits[1]) == 0:
            raise InputError("the molecule's positions hold NaN or infinity")
        return fits

    def distances(self, positions: Array) -> Array:
        """The distance in nm of every image, (operations, points)."""
        return np.sqrt(self._fits(positions, math.inf, 1.0)[3]).reshape(len(self.parities), -1)

    def __call__(self, positions: Array) -> Neighbors:
        """The weights at positions (atoms, 3) in nm."""
        settings = self.weights
        floor = settings.smoothing**2
        reach = (1 / settings.cut + 3) ** min(2 / settings.power, 10)  # R^2 / d^2 of a lone point
        moved, operations, points, squares, overlaps, moments = self._fits(
            positions, reach * self._spread, floor
        )
        fade = math.inf if settings.fade_distance is None else settings.fade_distance**2
        fits, weights, rates, nearest = _weights(
            operations, points, squares, self._stretches, fade, floor, settings.power / 2, settings.cut
        )
        rotations, degenerate = best_rotations(fits, overlaps, moments)
        if degenerate:
            left, _, right = np.linalg.svd(np.moveaxis(moments, -1, 0)[fits])
            left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
            rotations = left @ right
        images = operations, points, squares, moved, self._geometries, self._shares, rotations
        slopes = _weight_slopes(*images, self.permutations, self.parities, rates, floor)
        return Neighbors(points[: len(fits)], operations[: len(fits)], weights, slopes, math.sqrt(nearest))


@inlined
def _weight(r: float) -> tuple[float, float]:
    """w / cut, and its derivative by ln r."""
    r = max(r, 1.0)
    damping = (1 - 1 / r) ** 2
    return (r - 1) * damping, (r + 2) * damping


@kernel
def _weights(
    operations: IntArray,
    points: IntArray,
    squares: Array,
    stretches: Array,
    fade: float,
    floor: float,
    exponent: float,
    cut: float,
) -> tuple[IntArray, Array, Array, float]:
    """The fits that count, their weights, their dw/d(ln R^2) with the fade's last, and the least d^2.

    The operations, points and squares of those fits are moved to the front of their arrays.
    """
    count, nearest = len(squares), squares.min()
    raw = np.empty(count + 1)
    for i in range(count):
        raw[i] = (squares[i] + floor) * stretches[points[i]]
    raw[count] = fade + floor
    least, whole = raw.min(), int(exponent)
    for i in range(count + 1):
        raw[i] = (least / raw[i]) ** whole if whole == exponent else (least / raw[i]) ** exponent

    scale = 1 / cut + 3  # r = scale * raw; the sum is convex in it, so Newton's method descends to the root
    for _ in range(200):
        total, slope = 0.0, 0.0
        for i in range(count + 1):
            weight, rate = _weight(scale * raw[i])
            total, slope = total + weight, slope + rate
        step = (total - 1 / cut) / slope
        if step < 1e-14:
            break
        scale *= 1 - step

    fits, weights, rates, kept = np.empty(count, np.int64), np.empty(count + 1), np.empty(count + 1), 0
    for i in range(count + 1):
        weight, rate = _weight(scale * raw[i])
        weights[kept], rates[kept] = weight / total, exponent * rate / total
        if i < count:
            fits[kept], squares[kept] = i, squares[i]
            operations[kept], points[kept] = operations[i], points[i]
            kept += weight > 0
    return fits[:kept], weights[:kept], rates[: kept + 1], nearest


@kernel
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
    count, atoms, total_rate = len(rotations), permutations.shape[1], rates.sum()
    slopes, radius_slope = np.empty((count, 3 * atoms)), np.zeros(3 * atoms)
    for k in range(count):
        o, p = operations[k], points[k]
        factor = 2 * parities[o] / (squares[k] + floor)
        for a in range(3):
            u, v, w = rotations[k, a, 0], rotations[k, a, 1], rotations[k, a, 2]
            for i in range(atoms):
                fitted = u * geometries[p, 0, i] + v * geometries[p, 1, i] + w * geometries[p, 2, i]
                column = np.uint64(3 * permutations[o, i] + a)
                slopes[k, column] = factor * shares[i] * (moved[o, a, i] - fitted)
        share = rates[k] / total_rate
        for x in range(3 * atoms):
            radius_slope[x] += share * slopes[k, x]
    for k in range(count):
        rate = rates[k]
        for x in range(3 * atoms):
            slopes[k, x] = rate * (radius_slope[x] - slopes[k, x])
    return slopes
