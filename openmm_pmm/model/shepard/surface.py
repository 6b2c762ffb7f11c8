"""Shepard interpolation of diabatic matrices (Park and Rhee, J. Chem. Theory Comput. 2014, eq 3)."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...geometry.internal_coordinates import Coordinate
from ...geometry.symmetry import SymmetryOperation
from ...storage.records import AUTOMATIC
from ...units import CHARGE, Array, IntArray, as_number
from ..model import CHARGE_TOLERANCE, net_charge
from ..surface import SumSurface, Surface
from .data_point import DataPoint
from .expansions import differentiate
from .interpolation import DEFAULT_WEIGHTS, Interpolation
from .weights import ShepardWeights


@dataclass(frozen=True, eq=False, repr=False)
class ShepardSurface(Interpolation, kind="shepard"):
    """The `Surface` D(X) = sum_k w_k(X) T_k(X): Taylor expansions about data points, blended by distance.

    Make one with `from_points`. `dataclasses.replace` changes the weights without repeating that work.

    Attributes:
        expansions: the T_k.
        symmetry: operations, whose products all count: each point stands for all of its images.
        weights: the form of the w_k.
        trusted_distance: in nm. A geometry that is further from every point (RMS) gives a `PMMWarning`, which
            is shown once. By default it follows from the points' spacing; infinity turns the warning off.
        distance_scales: (points,), factors on each point's distance in the weights; see `calibrated`.

    >>> points = [DataPoint([[0, 0, 0], [r, 0, 0]], [[energy]]) for r, energy in [(0.1, 2.0), (0.12, 4.0)]]
    >>> ShepardSurface.from_points(points)(np.array([[0, 0, 0], [0, 0.11, 0]]))[0].round(3).tolist()
    [[3.0]]
    """

    _POINT_FIELDS = "matrix", "gradient", "hessian"

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        matrices, gradients = self._evaluate(positions)
        return matrices[0], gradients[0]


@dataclass(frozen=True, eq=False, repr=False)
class ShepardCharges(Interpolation, kind="shepard-charges"):
    """A `ChargeSurface`: the diabatic charge matrices, interpolated like a `ShepardSurface`.

    At every geometry the charges sum to `charge` on the diagonal and to zero off it. By default
    `charge` is that of the first point.
    """

    _: KW_ONLY
    charge: float = AUTOMATIC

    _POINT_FIELDS = "charges", "charge_gradient"

    def _sites_of(self, operation: SymmetryOperation) -> IntArray:
        return operation.permutation

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights.fade_distance is not None:
            raise InputError("charges cannot fade to zero; use weights without a fade_distance")
        sums = self._unpacked(self.expansions.values.T).sum(axis=0).T
        charge = net_charge(sums[0]) if self.charge is None else self.charge
        self._set(charge=as_number(charge, CHARGE, "charge"))
        errors = np.abs(sums - self.charge * np.eye(self.num_states)).max(axis=(1, 2))
        if errors.max() > CHARGE_TOLERANCE:
            raise InputError(
                f"the charges of data point {errors.argmax()} miss their sums ({self.charge:g} on the "
                f"diagonal, 0 off it) by {errors.max():.3f} e; they must include the nuclei"
            )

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
