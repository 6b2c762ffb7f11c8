"""Shepard interpolation of diabatic matrices (Park and Rhee, J. Chem. Theory Comput. 2014, eq 3)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numba import njit
from openmm import unit

from ..errors import InputError, warn
from ..units import ANGSTROM, CHARGE, NM, Array, IntArray, as_array, as_number
from .checks import checked_array
from .data_point import DataPoint
from .internal_coordinates import Coordinate, InternalCoordinates
from .records import Record
from .shepard_distances import FAST_MATH
from .shepard_expansions import TaylorExpansions, differentiate
from .shepard_weights import Neighbors, NeighborSearch, ShepardWeights
from .surface import SumSurface, Surface
from .symmetry import SymmetryOperation, complete_group

DEFAULT_WEIGHTS = ShepardWeights()

_LEAST_TRUSTED_DISTANCE = 0.15 * ANGSTROM  # about the zero-point motion
_SPACING_SAMPLES = 100
_WITNESSES = 6  # the nearest images, whose disagreement is the uncertainty
_JUDGES = 10  # the nearest images, at which a point's expansion is judged
_SCALE_LIMITS = 0.5, 3.0
_CHARGE_TOLERANCE = 0.01  # e; sums further off are more than rounding


@dataclass(frozen=True, eq=False, repr=False)
class _Interpolation(Record):
    """Symmetric matrices (sites, n, n) as sum w_k(X) T_k(X), over the data points and their symmetry images.

    The expansions' components are the upper triangles, site after site.
    """

    expansions: TaylorExpansions
    symmetry: Sequence[SymmetryOperation] = ()
    weights: ShepardWeights = DEFAULT_WEIGHTS
    trusted_distance: Any = None
    distance_scales: Any = None
    num_states: int = field(init=False)
    _group: tuple[SymmetryOperation, ...] = field(init=False)
    _search: NeighborSearch = field(init=False)
    _site_orders: IntArray = field(init=False)
    _mixings: Array = field(init=False)
    _pair_index: IntArray = field(init=False)
    _has_warned: bool = field(init=False, default=False)

    def _sites_of(self, operation: SymmetryOperation) -> IntArray:
        """The site that each site of the moved molecule came from."""
        return np.zeros(1, np.int64)

    def __post_init__(self) -> None:
        geometries, components = self.expansions.geometries, self.expansions.values.shape[1]
        atoms = geometries.shape[1]
        sites = len(self._sites_of(SymmetryOperation(np.arange(atoms), [1])))
        n = math.isqrt(2 * components // sites)
        if n == 0 or sites * n * (n + 1) != 2 * components:
            raise InputError(f"{components} components are not the upper triangles of {sites} matrices")
        if self.distance_scales is not None:
            scales = checked_array(self.distance_scales, unit.dimensionless, "distance_scales", (len(self),))
            if scales.min() <= 0:
                raise InputError("distance_scales must be positive")
            self._set(distance_scales=scales)
        group = complete_group(self.symmetry, atoms, n)
        rows, columns = np.triu_indices(n)
        pair_index = np.zeros((n, n), np.int64)
        pair_index[rows, columns] = pair_index[columns, rows] = np.arange(len(rows))
        units = (pair_index == np.arange(len(rows))[:, None, None]).astype(float)
        self._set(
            symmetry=tuple(self.symmetry),
            num_states=n,
            _group=group,
            _search=NeighborSearch(geometries, group, self.weights, self.distance_scales),
            _site_orders=np.array([self._sites_of(operation) for operation in group]),
            _mixings=np.array([(o.states.T @ units @ o.states)[:, rows, columns] for o in group]),
            _pair_index=pair_index,
        )
        limit = self._spacing_limit() if self.trusted_distance is None else self.trusted_distance
        if (limit := as_array(limit, NM, "trusted_distance")).ndim or not limit > 0:
            raise InputError(f"trusted_distance must be one positive length, found {self.trusted_distance}")
        self._set(trusted_distance=float(limit))

    def _spacing_limit(self) -> float:
        """Half as much again as the distance within which nine points in ten have a neighbour."""
        geometries = self.expansions.geometries
        if len(geometries) == 1:
            return _LEAST_TRUSTED_DISTANCE
        sample = range(0, len(geometries), math.ceil(len(geometries) / _SPACING_SAMPLES))
        gaps = [np.delete(self._search.distances(geometries[i]), i, axis=1).min() for i in sample]
        return max(1.5 * float(np.quantile(gaps, 0.9)), _LEAST_TRUSTED_DISTANCE)

    def _blend(self, positions: Array, neighbors: Neighbors) -> tuple[Array, Array]:
        """Each neighbour's prediction (k, c), and their gradient (c, 3 atoms) at fixed weights."""
        predictions = np.empty((len(neighbors.points), self.expansions.values.shape[1]))
        gradient = np.zeros((predictions.shape[1], positions.size))
        edges = np.searchsorted(neighbors.operations, np.arange(len(self._group) + 1)).tolist()
        for o, operation in enumerate(self._group):
            if (part := slice(edges[o], edges[o + 1])).start < part.stop:
                _move_back(
                    *self.expansions.blend(
                        operation.move(positions), neighbors.points[part], neighbors.weights[part]
                    ),
                    self._search.permutations[o],
                    self._search.parities[o],
                    self._site_orders[o],
                    self._mixings[o],
                    predictions[part],
                    gradient,
                )
        return predictions, gradient

    def _evaluate(self, positions: Array) -> tuple[Array, Array]:
        """The matrices (sites, n, n) and their gradient (sites, n, n, atoms, 3)."""
        positions = np.ascontiguousarray(positions, dtype=np.float64)
        neighbors = self._search(positions)
        if neighbors.distance > self.trusted_distance and not self._has_warned:
            self._set(_has_warned=True)
            warn(
                f"the molecule has left the range of the interpolation's {len(self)} data points: the "
                f"nearest is {neighbors.distance:.3f} nm away (RMS), and it is trusted to "
                f"{self.trusted_distance:.3f} nm. Add points there. This is reported only once"
            )
        predictions, gradient = self._blend(positions, neighbors)
        gradient += predictions.T @ neighbors.slopes
        sites = self._site_orders.shape[1]
        return (
            (neighbors.weights @ predictions).reshape(sites, -1).take(self._pair_index, axis=1),
            gradient.reshape(sites, -1, *positions.shape).take(self._pair_index, axis=1),
        )

    def __len__(self) -> int:
        return len(self.expansions.geometries)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self)} points of order {self.expansions.order}, "
            f"{len(self._group)} symmetry images each>"
        )

    def neighbors(self, positions: Array) -> Neighbors:
        """The points that count at positions (atoms, 3) in nm, their weights, and the least distance."""
        return self._search(positions)

    def uncertainty(self, positions: Array) -> float:
        """How far the expansions of the six nearest images disagree: their RMS scatter, as a matrix norm.

        It is in the unit of the values. It ranks geometries, and is no calibrated error bar.
        """
        distances = self._search.distances(positions).ravel()
        nearest = np.sort(np.argsort(distances)[:_WITNESSES])
        operations, points = np.divmod(nearest, len(self))
        weights = 1 / (distances[nearest] ** 2 + self.weights.smoothing**2) ** 2
        weights /= weights.sum()
        witnesses = Neighbors(points, operations, weights, np.zeros(0), 0.0)
        predictions = self._blend(np.array(positions, dtype=np.float64), witnesses)[0]
        scatter = weights @ (predictions - weights @ predictions) ** 2
        return math.sqrt(scatter.reshape(self._site_orders.shape[1], -1)[:, self._pair_index].sum())

    def calibrated(self) -> Self:
        """A copy in which a point weighs less if its expansion predicts its neighbours badly.

        Each point's distances are scaled so that equal ones mean equal errors, given that errors go as the
        distance to the power of the order + 1: the confidence radii of Bettens and Collins (1999).
        """
        geometries, values, power = (
            self.expansions.geometries,
            self.expansions.values,
            self.expansions.order + 1,
        )
        if len(self) <= _JUDGES:
            return self
        keys = [(operation.permutation.tolist(), operation.mirror) for operation in self._group]
        inverses = [keys.index((np.argsort(order).tolist(), mirror)) for order, mirror in keys]
        sites, scales = self._site_orders.shape[1], np.empty(len(self))
        for point, geometry in enumerate(geometries):
            distances = self._search.distances(geometry) + self.weights.smoothing
            distances[:, point] = np.inf
            ratios = []
            for image in np.argsort(distances, axis=None)[:_JUDGES]:
                operation, judge = divmod(image, len(self))
                alone = Neighbors(
                    np.array([point]), np.array([inverses[operation]]), np.ones(1), np.zeros(0), 0.0
                )
                error = self._blend(geometries[judge].copy(), alone)[0] - values[judge]
                ratios.append(
                    (error.reshape(sites, -1)[:, self._pair_index] / distances[operation, judge] ** power)
                    ** 2
                )
            scales[point] = (np.sum(ratios) + 1e-300) ** (0.5 / power)
        return replace(self, distance_scales=np.clip(scales / np.median(scales), *_SCALE_LIMITS))

    def _completed(self, geometry: Array, own: Sequence[Array]) -> list[Array]:
        """A point's own derivatives, and those it lacks as the neighbours' expansions have them there."""
        neighbors = self._search(geometry)

        def gradient(positions: Array) -> Array:
            return self._blend(positions, neighbors)[1]

        first = own[0] if own else gradient(geometry)
        return [first] if self.expansions.order == 1 else [first, differentiate(gradient, geometry)]

    def _with_derivatives(
        self, data: Sequence[Sequence[Array]], coordinates: Iterable[Coordinate] | None
    ) -> Self:
        """From an interpolation of values alone, and each point's packed value and derivatives."""
        geometries, values, size = self.expansions.geometries, self.expansions.values, max(map(len, data))
        if size == 1:
            return self
        if coordinates is None:
            raise InputError("points with derivatives need internal coordinates; see default_coordinates")
        internal = InternalCoordinates(coordinates)
        full = [index for index, item in enumerate(data) if len(item) == size]

        def through(indices: Sequence[int], derivatives: Iterable[Sequence[Array]]) -> Any:
            expansions = TaylorExpansions.from_cartesian(
                geometries[indices], values[indices], derivatives, internal
            )
            return replace(self, expansions=expansions)

        lender = through(full, (data[index][1:] for index in full))
        if len(full) == len(data):
            return lender
        return through(
            range(len(data)),
            (
                item[1:] if len(item) == size else lender._completed(geometry.copy(), item[1:])
                for geometry, item in zip(geometries, data, strict=True)
            ),
        )


def _packed(points: Sequence[DataPoint], names: Sequence[str]) -> list[list[Array]]:
    """Each point's named value (c,) and its derivatives, (c, 3 atoms, ...), as upper triangles."""
    if not points:
        raise InputError("an interpolation needs at least one data point")
    atoms, n = len(points[0].geometry), len(points[0].matrix)
    rows, columns = np.triu_indices(n)
    packed = []
    for index, point in enumerate(points):
        if (len(point.geometry), len(point.matrix)) != (atoms, n):
            raise InputError(
                f"data point {index} has {len(point.geometry)} atoms and {len(point.matrix)} states, "
                f"but the first has {atoms} and {n}"
            )
        if getattr(point, names[0]) is None:
            raise InputError(f"data point {index} has no {names[0]}")
        arrays = [array for name in names if (array := getattr(point, name)) is not None]
        shapes = [(3 * atoms,) * level for level in range(len(arrays))]
        packed.append(
            [
                a.reshape(-1, n, n, *s)[:, rows, columns].reshape(-1, *s)
                for a, s in zip(arrays, shapes, strict=True)
            ]
        )
    return packed


def _values_only(points: Sequence[DataPoint], data: Sequence[Sequence[Array]]) -> TaylorExpansions:
    return TaylorExpansions(np.array([p.geometry for p in points]), np.array([item[0] for item in data]))


@dataclass(frozen=True, eq=False, repr=False)
class ShepardSurface(_Interpolation, kind="shepard"):
    """The `Surface` D(X) = sum_k w_k(X) T_k(X): Taylor expansions about data points, blended by distance.

    Make one with `from_points`. `dataclasses.replace` changes the weights without repeating that work.

    Attributes:
        expansions: the T_k.
        symmetry: operations, whose products all count: each point stands for all of its images.
        weights: the form of the w_k.
        trusted_distance: in nm. The first geometry that is further from every point (RMS) gives a
            `PMMWarning`. By default it follows from the points' spacing; infinity turns the warning off.
        distance_scales: (points,), factors on each point's distance in the weights; see `calibrated`.

    >>> points = [DataPoint([[0, 0, 0], [r, 0, 0]], [[energy]]) for r, energy in [(0.1, 2.0), (0.12, 4.0)]]
    >>> ShepardSurface.from_points(points)(np.array([[0, 0, 0], [0, 0.11, 0]]))[0].round(3).tolist()
    [[3.0]]
    """

    @classmethod
    def from_points(
        cls,
        points: Sequence[DataPoint],
        coordinates: Iterable[Coordinate] | None = None,
        *,
        symmetry: Sequence[SymmetryOperation] = (),
        weights: ShepardWeights = DEFAULT_WEIGHTS,
        trusted_distance: Any = None,
    ) -> Self:
        """The surface through the points, with their derivatives expanded in `coordinates`.

        A point that lacks a derivative which others have takes it from those points' expansions.
        """
        data = _packed(points, ("matrix", "gradient", "hessian"))
        flat = cls(_values_only(points, data), symmetry, weights, trusted_distance)
        return flat._with_derivatives(data, coordinates)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        matrices, gradients = self._evaluate(positions)
        return matrices[0], gradients[0]


@dataclass(frozen=True, eq=False, repr=False)
class ShepardCharges(_Interpolation, kind="shepard-charges"):
    """A `ChargeSurface`: the diabatic charge matrices, interpolated like a `ShepardSurface`.

    At every geometry the charges sum to `charge` on the diagonal and to zero off it.
    """

    _: KW_ONLY
    charge: float

    def _sites_of(self, operation: SymmetryOperation) -> IntArray:
        return operation.permutation

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(charge=as_number(self.charge, CHARGE, "charge"))
        if self.weights.fade_distance is not None:
            raise InputError("charges cannot fade to zero; use weights without a fade_distance")
        sums = self.expansions.values.reshape(len(self), self._site_orders.shape[1], -1).sum(axis=1)
        errors = np.abs(sums[:, self._pair_index] - self.charge * np.eye(self.num_states)).max(axis=(1, 2))
        if errors.max() > _CHARGE_TOLERANCE:
            raise InputError(
                f"the charges of data point {errors.argmax()} miss their sums ({self.charge:g} on the "
                f"diagonal, 0 off it) by {errors.max():.3f} e; they must include the nuclei"
            )

    @classmethod
    def from_points(
        cls,
        points: Sequence[DataPoint],
        coordinates: Iterable[Coordinate] | None = None,
        *,
        symmetry: Sequence[SymmetryOperation] = (),
        weights: ShepardWeights = DEFAULT_WEIGHTS,
        trusted_distance: Any = None,
    ) -> Self:
        """The interpolation of the points' `charges`, with their `charge_gradient`s where they have them."""
        data = _packed(points, ("charges", "charge_gradient"))
        charge = float(np.diag(points[0].charges.sum(axis=0)).mean())
        charge = round(charge) if abs(charge - round(charge)) < _CHARGE_TOLERANCE else charge
        flat = cls(_values_only(points, data), symmetry, weights, trusted_distance, charge=charge)
        return flat._with_derivatives(data, coordinates)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        charges, gradient = self._evaluate(positions)
        charges -= (charges.sum(axis=0) - self.charge * np.eye(self.num_states)) / len(charges)
        gradient -= gradient.mean(axis=0)
        return charges, gradient


def residuals(base: Surface, points: Sequence[DataPoint]) -> list[DataPoint]:
    """The points less a surface, in their values and in the derivatives that they have."""
    differences = []
    for index, point in enumerate(points):
        geometry = point.geometry.copy()
        matrix, gradient = base(geometry)
        if matrix.shape != point.matrix.shape:
            raise InputError(f"data point {index} has {len(point.matrix)} states, the base {len(matrix)}")
        derivatives = [] if point.gradient is None else [point.gradient - gradient]
        if point.hessian is not None:
            hessian = differentiate(lambda x: base(x)[1], geometry)
            derivatives.append(point.hessian - hessian.reshape(point.hessian.shape))
        parts = [(part + part.swapaxes(0, 1)) / 2 for part in (point.matrix - matrix, *derivatives)]
        differences.append(DataPoint(geometry, *parts))
    return differences


def dual_level_surface(
    base: Surface,
    points: Sequence[DataPoint],
    coordinates: Iterable[Coordinate] | None = None,
    *,
    symmetry: Sequence[SymmetryOperation] = (),
    weights: ShepardWeights = DEFAULT_WEIGHTS,
    trusted_distance: Any = None,
) -> SumSurface:
    """A cheap surface, plus the interpolation of what it misses at points of a higher level.

    The base gives the shape, so the points need no derivatives (Nguyen, Rossi and Truhlar, J. Chem. Phys.
    103, 5522, 1995). They must have the base's order and signs of states, and `symmetry` must hold for the
    base too.
    """
    correction = ShepardSurface.from_points(
        residuals(base, points),
        coordinates,
        symmetry=symmetry,
        weights=weights,
        trusted_distance=trusted_distance,
    )
    return SumSurface((base, correction))


@njit(cache=True, fastmath=FAST_MATH)
def _move_back(
    moved_predictions: Array,
    moved_gradient: Array,
    permutation: IntArray,
    parity: float,
    sites: IntArray,
    mixing: Array,
    predictions: Array,
    gradient: Array,
) -> None:
    """From what holds for the moved molecule, write the predictions and add the gradient of the real one."""
    pairs = len(mixing)
    predictions.fill(0.0)
    for site in range(len(sites)):
        for old in range(pairs):
            for new in range(pairs):
                factor = mixing[old, new]
                if factor != 0:
                    source, target = site * pairs + old, sites[site] * pairs + new
                    for k in range(len(predictions)):
                        predictions[k, target] += factor * moved_predictions[k, source]
                    for i in range(len(permutation)):
                        for a in range(3):
                            slope = moved_gradient[source, 3 * i + a]
                            gradient[target, 3 * permutation[i] + a] += parity * factor * slope
