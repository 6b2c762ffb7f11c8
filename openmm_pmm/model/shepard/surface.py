"""Shepard interpolation of diabatic matrices (Park and Rhee, J. Chem. Theory Comput. 2014, eq 3)."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...geometry.internal_coordinates import Coordinate
from ...geometry.symmetry import SymmetryOperation
from ...units import CHARGE, Array, IntArray, as_number
from ..model import CHARGE_TOLERANCE
from ..surface import SumSurface, Surface
from .data_point import DataPoint
from .expansions import TaylorExpansions, differentiate
from .interpolation import DEFAULT_WEIGHTS, Interpolation
from .weights import ShepardWeights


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
class ShepardSurface(Interpolation, kind="shepard"):
    """The `Surface` D(X) = sum_k w_k(X) T_k(X): Taylor expansions about data points, blended by distance.

    Make one with `from_points`. `dataclasses.replace` changes the weights without repeating that work.

    Attributes:
        expansions: the T_k.
        symmetry: operations, whose products all count: each point stands for all of its images.
        weights: the form of the w_k.
        trusted_distance: in nm. A geometry that is further from every point (RMS) gives a `PMMWarning`, which
            Python shows once. By default it follows from the points' spacing; infinity turns the warning off.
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
class ShepardCharges(Interpolation, kind="shepard-charges"):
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
        sums = self._unpacked(self.expansions.values.T).sum(axis=0).T
        errors = np.abs(sums - self.charge * np.eye(self.num_states)).max(axis=(1, 2))
        if errors.max() > CHARGE_TOLERANCE:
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
        charge = float(np.einsum("aii->i", np.asarray(points[0].charges)).mean())
        charge = round(charge) if abs(charge - round(charge)) < CHARGE_TOLERANCE else charge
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
