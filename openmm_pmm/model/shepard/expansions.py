"""Taylor expansions about data points, in redundant internal coordinates."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from openmm import unit

from ...checks import checked_array
from ...errors import InputError
from ...geometry.internal_coordinates import (
    ANGLE,
    DISTANCE,
    INVERSE_DISTANCE,
    TORSION,
    Coordinate,
    InternalCoordinates,
    angle,
    coordinates_from_bonds,
    inverse_distance,
    out_of_plane,
    torsion,
)
from ...platforms.cpu.surfaces.coordinates import to_cartesian
from ...storage.records import Record
from ...units import NM, Array, IntArray

_STRAIGHT = math.radians(165)
_STEP = 1e-6  # nm, for differences of analytic gradients
# Among redundant coordinates a relative change of a length counts this much more than one of an angle.
_STRETCH_WEIGHT = 3.0
# The coordinates miss a motion if they respond to it this much less than to the stiffest.
_LEAST_RESPONSE = 1e-5


def default_coordinates(bonds: Iterable[tuple[int, int]], geometry: Array) -> list[Coordinate]:
    """Inverse bond lengths, angles, torsions and out-of-plane coordinates, for a geometry in nm.

    In 1/r a parabola has much of a real bond's anharmonicity. A straight angle has no derivative, so its
    two bends are measured against the nearest atom off its axis.
    """

    def straight(*atoms: int) -> bool:
        value = InternalCoordinates([angle(*atoms)]).values(geometry)[0]
        return not math.pi - _STRAIGHT < value < _STRAIGHT

    coordinates, bonds = [], list(bonds)
    for coordinate in coordinates_from_bonds(bonds):
        kind, atoms = coordinate
        if kind == DISTANCE:
            coordinates.append(inverse_distance(*atoms))
        elif kind == ANGLE and straight(*atoms):
            i, j, k = atoms
            others = np.argsort(np.linalg.norm(geometry - geometry[j], axis=1)).tolist()
            for m in [m for m in others if m not in atoms and not straight(m, j, k)][:1]:
                coordinates += [angle(m, j, i), angle(m, j, k), out_of_plane(j, i, k, m)]
            ends = [[sum(b) - end for b in bonds if end in b and j not in b] for end in (i, k)]
            coordinates += [
                torsion(a, i, k, b)
                for a in ends[0]
                for b in ends[1]
                if a != b and not straight(a, i, k) and not straight(i, k, b)
            ]
        elif kind != TORSION or not (straight(*atoms[:3]) or straight(*atoms[1:])):
            coordinates.append(coordinate)
    if len(geometry) == 3:  # a triangle's sides stay smooth when it straightens
        coordinates += [inverse_distance(i, j) for i, j in combinations(range(3), 2)]
    return list(dict.fromkeys(coordinates))


def differentiate(function: Callable[[Array], Array], positions: Array) -> Array:
    """Central differences (..., 3 atoms) of a smooth function (...) of positions (atoms, 3) in nm."""
    steps = _STEP * np.eye(positions.size).reshape(-1, *positions.shape)
    return np.stack([function(positions + s) - function(positions - s) for s in steps], axis=-1) / (2 * _STEP)


@dataclass(frozen=True, eq=False)
class TaylorExpansions(Record, kind="taylor-expansions"):
    """For each data point and each of c components, T = value + slope . z + 1/2 (V z) . H (V z).

    z (m,) is the change of the internal coordinates from the point; for a torsion it is the sine of the
    change, which is periodic. V projects onto the point's f = 3 atoms - 6 independent combinations
    (Thompson, Jordan and Collins, J. Chem. Phys. 108, 8302, 1998).

    Attributes:
        geometries: (points, atoms, 3) in nm.
        values: (points, c).
        kinds, atoms: the coordinates, as in `InternalCoordinates`.
        slopes: (points, c, m), or None for expansions of order 0.
        bases, curvatures: V (points, f, m) and H (points, f, c, f), or None below order 2. They are kept in
            single precision, which halves the memory traffic; the arithmetic is in double precision.
        arrays: all that the compiled `blend_images` needs.
    """

    geometries: Array
    values: Array
    kinds: IntArray | None = None
    atoms: IntArray | None = None
    slopes: Array | None = None
    bases: np.ndarray | None = None
    curvatures: np.ndarray | None = None
    arrays: tuple[np.ndarray, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        geometries = checked_array(self.geometries, NM, "the data points' geometries", (-1, -1, 3))
        count = len(geometries)
        values = checked_array(self.values, unit.dimensionless, "the data points' values", (count, -1))
        if count == 0:
            raise InputError("an interpolation needs at least one data point")
        self._set(geometries=geometries, values=values)
        coordinates = InternalCoordinates([])
        c, slopes = values.shape[1], np.zeros((*values.shape, 0))
        if self.slopes is not None:
            coordinates = InternalCoordinates.from_arrays(np.asarray(self.kinds), np.asarray(self.atoms))
            shape = (count, c, len(coordinates))
            self._set(slopes=checked_array(self.slopes, unit.dimensionless, "the slopes", shape))
            slopes = self.slopes
        bases = np.zeros((count, 0, len(coordinates)), np.float32)
        curvatures: np.ndarray = np.zeros((count, 0, c, 0), np.float32)
        if self.curvatures is not None:
            self._set(bases=np.asarray(self.bases, np.float32))
            self._set(curvatures=np.asarray(self.curvatures, np.float32))
            bases, curvatures, f = np.asarray(self.bases), self.curvatures, self.curvatures.shape[-1]
            if (bases.shape, curvatures.shape) != ((count, f, len(coordinates)), (count, f, c, f)):
                raise InputError(
                    f"bases {bases.shape} and curvatures {curvatures.shape} do not fit the points"
                )
            if not (np.isfinite(bases).all() and np.isfinite(curvatures).all()):
                raise InputError("the second derivatives hold NaN or infinity")
        centers = np.array([coordinates.values(geometry) for geometry in geometries])
        curvatures = curvatures.reshape(count, bases.shape[1], c * bases.shape[1])
        arrays = (coordinates.kinds, coordinates.atoms, centers, self.values, slopes, bases, curvatures)
        for array in arrays:
            array.flags.writeable = False  # one compiled version for all orders
        self._set(arrays=arrays)

    @property
    def order(self) -> int:
        """The highest derivative."""
        return 0 if self.slopes is None else 1 if self.curvatures is None else 2

    @classmethod
    def from_cartesian(
        cls,
        geometries: Array,
        values: Array,
        derivatives: Iterable[Sequence[Array]],
        coordinates: InternalCoordinates,
    ) -> "TaylorExpansions":
        """From each point's gradient (c, 3 atoms) and, for order 2, its Hessian (c, 3 atoms, 3 atoms)."""
        parts = []
        for index, (geometry, given) in enumerate(zip(geometries, derivatives, strict=True)):
            try:
                parts.append(_to_internal(coordinates, geometry, *given))
            except InputError as error:
                raise InputError(f"data point {index}: {error}") from None
        arrays = [np.array(part) for part in zip(*parts, strict=True)]
        return cls(geometries, values, coordinates.kinds, coordinates.atoms, *arrays)


def _to_internal(
    coordinates: InternalCoordinates, geometry: Array, gradient: Array, hessian: Array | None = None
) -> tuple[Array, ...]:
    """The slopes, and with a Hessian V and H, that reproduce Cartesian derivatives."""
    geometry = np.array(geometry)
    freedoms = max(geometry.size - 6, 1)
    scales = np.ones(len(coordinates))
    lengths = np.isin(coordinates.kinds, (DISTANCE, INVERSE_DISTANCE))
    scales[lengths] = _STRETCH_WEIGHT / coordinates.values(geometry)[lengths]
    wilson = coordinates.wilson_matrix(geometry).reshape(-1, geometry.size)
    left, responses, right = np.linalg.svd(scales[:, None] * wilson, full_matrices=False)
    if (found := np.count_nonzero(responses > _LEAST_RESPONSE * responses.max(initial=0))) < freedoms:
        raise InputError(
            f"the internal coordinates describe only {found} of the molecule's {freedoms} motions. Add "
            "coordinates, such as distances between separate fragments; bend a linear geometry a little"
        )
    basis = left[:, :freedoms].T * scales
    motions = right[:freedoms].T / responses[:freedoms]  # dx / d(V z)
    slopes = gradient @ motions @ basis
    if hessian is None:
        return (slopes,)
    bending = differentiate(
        lambda x: to_cartesian(slopes.T, coordinates.atoms, coordinates(x)[1], len(x)), geometry
    ).reshape(hessian.shape)
    curvature = motions.T @ (hessian - bending) @ motions
    curvature = (curvature + curvature.swapaxes(1, 2)) / 2
    return slopes, basis.astype(np.float32), curvature.swapaxes(0, 1).astype(np.float32)
