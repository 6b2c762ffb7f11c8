"""Internal coordinates of a molecule and their Cartesian derivatives."""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..platforms.cpu.surfaces.coordinates import (
    ANGLE,
    DISTANCE,
    INVERSE_DISTANCE,
    OUT_OF_PLANE,
    TORSION,
    evaluate_coordinates,
    to_cartesian,
)

KIND_NAMES = ("distance", "inverse distance", "angle", "torsion", "out-of-plane coordinate")
_ATOM_COUNTS = (2, 2, 3, 4, 4)


class Coordinate(NamedTuple):
    """One internal coordinate: its kind and its zero-based atoms."""

    kind: int
    atoms: tuple[int, ...]


def distance(i: int, j: int) -> Coordinate:
    """The distance i-j, in nm."""
    return Coordinate(DISTANCE, (min(i, j), max(i, j)))


def inverse_distance(i: int, j: int) -> Coordinate:
    """One over the distance i-j, in 1/nm."""
    return Coordinate(INVERSE_DISTANCE, (min(i, j), max(i, j)))


def angle(i: int, j: int, k: int) -> Coordinate:
    """The angle at j, in radians."""
    return Coordinate(ANGLE, (min(i, k), j, max(i, k)))


def torsion(i: int, j: int, k: int, m: int) -> Coordinate:
    """The dihedral angle about j-k, in (-pi, pi], with IUPAC's and OpenMM's sign."""
    return Coordinate(TORSION, (i, j, k, m) if j < k else (m, k, j, i))


def out_of_plane(center: int, i: int, j: int, k: int) -> Coordinate:
    """The triple product u_i . (u_j x u_k) of the unit vectors from `center` to its neighbours.

    It is 0 for a planar centre and 0.77 for a tetrahedral one, smooth everywhere, and changes
    sign on reflection or when two neighbours are exchanged.
    """
    return Coordinate(OUT_OF_PLANE, (center, i, j, k))


def coordinates_from_bonds(bonds: Iterable[tuple[int, int]]) -> list[Coordinate]:
    """All distances, angles, torsions and out-of-plane coordinates of a bond graph (redundant)."""
    pairs = sorted({(int(min(bond)), int(max(bond))) for bond in bonds})
    neighbors: dict[int, list[int]] = {}
    for i, j in pairs:
        neighbors.setdefault(i, []).append(j)
        neighbors.setdefault(j, []).append(i)
    centers = sorted(neighbors.items())
    chains = ((i, j, k, m) for j, k in pairs for i in neighbors[j] for m in neighbors[k])
    return [
        *(distance(i, j) for i, j in pairs),
        *(angle(i, j, k) for j, around in centers for i, k in combinations(around, 2)),
        *(torsion(*chain) for chain in chains if len(set(chain)) == 4),
        *(out_of_plane(j, *around) for j, around in centers if len(around) == 3),
    ]


class InternalCoordinates:
    """A list of internal coordinates, evaluated together.

    `kinds` (m,) and `atoms` (m, 4), padded with -1, are what `evaluate_coordinates` takes and
    what a surface stores.

    >>> water = np.array([[0.0, 0.0, 0.0], [0.1, 0.0, 0.0], [0.0, 0.1, 0.0]])
    >>> InternalCoordinates([distance(0, 1), angle(1, 0, 2)]).values(water).round(4).tolist()
    [0.1, 1.5708]
    """

    def __init__(self, coordinates: Iterable[Coordinate]) -> None:
        self.coordinates = tuple(coordinates)
        self.kinds = np.array([c.kind for c in self.coordinates], dtype=np.int64)
        self.atoms = np.full((len(self.coordinates), 4), -1, dtype=np.int64)
        for row, (kind, atoms) in zip(self.atoms, self.coordinates, strict=True):
            if not 0 <= kind < len(KIND_NAMES):
                raise InputError(f"unknown kind of internal coordinate: {kind}")
            count = _ATOM_COUNTS[kind]
            if len(atoms) != count or len(set(atoms)) != count or min(atoms) < 0:
                raise InputError(
                    f"one {KIND_NAMES[kind]} needs {count} different atoms, counted from 0; found {atoms}"
                )
            row[:count] = atoms
        self._atoms_needed = int(self.atoms.max(initial=-1)) + 1

    @classmethod
    def from_arrays(cls, kinds: np.ndarray, atoms: np.ndarray) -> Self:
        """Rebuild from the attributes `kinds` and `atoms`."""
        return cls(
            Coordinate(int(kind), tuple(int(atom) for atom in row if atom >= 0))
            for kind, row in zip(kinds, atoms, strict=True)
        )

    def __len__(self) -> int:
        return len(self.coordinates)

    def checked(self, positions: np.ndarray) -> np.ndarray:
        """The positions as a contiguous array of the right shape. The kernels check no bounds themselves."""
        # A copy, since numba would compile again for a read-only array.
        positions = np.array(positions, dtype=np.float64, order="C")
        if positions.ndim != 2 or positions.shape[1] != 3 or len(positions) < self._atoms_needed:
            raise InputError(
                f"expected positions of at least {self._atoms_needed} atoms, with shape "
                f"(atoms, 3); found shape {positions.shape}"
            )
        return positions

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values (m,), and derivatives (m, 4, 3) by the positions of each coordinate's `atoms`."""
        return evaluate_coordinates(self.kinds, self.atoms, self.checked(positions))

    def values(self, positions: np.ndarray) -> np.ndarray:
        """Values (m,) at `positions` (atoms, 3), in nm."""
        return self(positions)[0]

    def wilson_matrix(self, positions: np.ndarray) -> np.ndarray:
        """The derivatives by all positions, (m, atoms, 3)."""
        return to_cartesian(np.eye(len(self)), self.atoms, self(positions)[1], len(positions))
