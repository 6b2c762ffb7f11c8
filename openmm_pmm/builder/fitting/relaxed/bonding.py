"""A molecule's internal coordinates, its rotating bonds, and which of its atoms are alike."""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.transform import Rotation

from ....geometry.elements import covalent_radius, standard_mass
from ....geometry.internal_coordinates import (
    ANGLE,
    DISTANCE,
    OUT_OF_PLANE,
    TORSION,
    Coordinate,
    InternalCoordinates,
    angle,
    distance,
    out_of_plane,
    torsion,
)
from ....geometry.matching import nearest_permutation
from ....geometry.rigid_motions import rigid_motions
from ....geometry.symmetry import equivalent_atom_exchanges
from ....prepare.generic_parameters import proper_torsions
from ....units import ANGSTROM, Array

Bond = tuple[int, int]
Group = tuple[Coordinate, ...]

# Typical force constants in kJ/mol per nm^2 or rad^2. They give all coordinates one scale.
STIFFNESS = {DISTANCE: 3.5e5, ANGLE: 450.0, TORSION: 8.0, OUT_OF_PLANE: 100.0}
_MAKERS: dict[int, Callable[..., Coordinate]] = {DISTANCE: distance, ANGLE: angle, TORSION: torsion}
_PAULING_LENGTH = 0.3 * ANGSTROM  # a bond that is this much shorter has e times the order
_HIGHEST_ROTATING_ORDER = 1.42  # just below an amide's
_FLAT = 0.25  # of the out-of-plane coordinate
_SAME_PLACE = 0.35 * ANGSTROM


class Bonding:
    """The bond graph of a geometry (atoms, 3) in nm.

    Attributes:
        stretches, bends, twists: the distances, angles and proper torsions.
        wags: the out-of-plane coordinate of each atom with three bonds.
        rotors: for each single bond (j, k) outside a ring, the atoms on its lighter side.
        exchanges: permutations that generate the exchanges of like atoms. Atoms that stay cis and trans, or
            axial and equatorial, are not alike.
    """

    def __init__(self, symbols: Sequence[str], geometry: Array, bonds: Iterable[Sequence[int]]) -> None:
        self.symbols, self.geometry = tuple(symbols), geometry
        pairs = sorted({(min(bond), max(bond)) for bond in bonds})
        self._bonded = np.zeros((len(symbols),) * 2, bool)
        for i, j in pairs:
            self._bonded[i, j] = self._bonded[j, i] = True
        self.neighbors = [np.flatnonzero(row).tolist() for row in self._bonded]
        self.separations = shortest_path(self._bonded, unweighted=True)
        self.stretches = [distance(*pair) for pair in pairs]
        self.bends = [
            angle(i, j, k) for j, around in enumerate(self.neighbors) for i, k in combinations(around, 2)
        ]
        self.twists = [torsion(*atoms) for atoms in proper_torsions(geometry, pairs, self.neighbors)]
        self.wags = [out_of_plane(j, *around) for j, around in enumerate(self.neighbors) if len(around) == 3]
        self.internal = InternalCoordinates(self.stretches + self.bends + self.twists + self.wags)
        self.rotors = {
            axis: side
            for axis in sorted({axis_of(twist) for twist in self.twists})
            if self.order(*axis) < _HIGHEST_ROTATING_ORDER and (side := self._lighter_side(*axis))
        }
        self.exchanges = equivalent_atom_exchanges(self._colors(pairs), pairs)

    def value(self, coordinate: Coordinate) -> float:
        """A coordinate at the geometry."""
        return float(InternalCoordinates([coordinate]).values(self.geometry)[0])

    def origin(self, coordinate: Coordinate) -> float:
        """The mean of a distance or an angle, and of those like it, at the geometry."""
        alike = [member for (member,) in orbit((coordinate,), self.exchanges)]
        return float(InternalCoordinates(alike).values(self.geometry).mean())

    def is_flat(self, wag: Coordinate) -> bool:
        """Whether an atom with three bonds is planar."""
        return abs(self.value(wag)) < _FLAT

    def order(self, j: int, k: int) -> float:
        """Pauling's order of a bond from its length, or the least one along a straight chain of bonds."""
        on_path = np.flatnonzero(self.separations[j] + self.separations[k] == self.separations[j, k])
        excess = max(
            self.value(distance(a, b)) - covalent_radius(self.symbols[a]) - covalent_radius(self.symbols[b])
            for a, b in pairwise(sorted(on_path.tolist(), key=lambda atom: self.separations[j, atom]))
        )
        return float(np.exp(-excess / _PAULING_LENGTH))

    def _lighter_side(self, j: int, k: int) -> list[int]:
        cut = self._bonded.copy()
        step = min(self.neighbors[j], key=lambda atom: self.separations[k, atom])
        cut[j, step] = cut[step, j] = False
        labels = connected_components(cut, directed=False)[1]
        sides = [np.flatnonzero(labels == labels[end]).tolist() for end in (j, k)]
        return (
            []
            if labels[j] == labels[k]
            else min(sides, key=lambda side: sum(standard_mass(self.symbols[atom]) for atom in side))
        )

    def _colors(self, pairs: list[Bond]) -> list[str]:
        """The elements, told apart where like atoms lie differently about a bond that does not rotate."""
        exchanges = equivalent_atom_exchanges(self.symbols, pairs)
        kinds = [min(m.atoms for (m,) in orbit((Coordinate(-1, (a,)),), exchanges))[0] for a in self.atoms]
        places = np.zeros((len(kinds), len(kinds)))
        for twist in self.twists:
            if axis_of(twist) not in self.rotors:
                first, *_, last = twist.atoms
                places[[first, last], [kinds[last], kinds[first]]] += np.cos(self.value(twist))
        alike = np.equal.outer(kinds, kinds) & (np.abs(places[:, None] - places).max(axis=2) < 0.4)
        return [str(label) for label in connected_components(alike, directed=False)[1]]

    @property
    def atoms(self) -> range:
        """The atoms' indices."""
        return range(len(self.symbols))

    def turned(self, axis: Bond, by: float) -> Array:
        """The geometry with one side of a rotor turned by an angle in radians."""
        start, end = self.geometry[list(axis)]
        rotation = Rotation.from_rotvec(by * (end - start) / np.linalg.norm(end - start))
        positions, side = self.geometry.copy(), self.rotors[axis]
        positions[side] = rotation.apply(positions[side] - start) + start
        return positions

    def fold(self, axis: Bond) -> tuple[int, list[int]]:
        """How often a rotor's side repeats in a full turn, with the permutation that one such step amounts to."""
        side = self.rotors[axis]
        (root,) = set(axis) & set(side)
        arms = [a for a in self.neighbors[root] if a in side]
        if len(arms) in (2, 3):
            turned = self.turned(axis, 2 * np.pi / len(arms))
            if (found := nearest_permutation(self.symbols, turned, self.geometry, _SAME_PLACE)) is not None:
                return len(arms), found
            # A pyramidal NH2 also inverts, and a group may have to turn its own parts to fit.
            for exchange in self.exchanges:
                if len(arms) == 2 and exchange[arms[0]] == arms[1] and len(self.neighbors[arms[0]]) == 1:
                    swap = dict(zip(arms, arms[::-1], strict=True))
                    return 2, [swap.get(atom, atom) for atom in self.atoms]
        return 1, list(self.atoms)

    def whitener(self, positions: Array) -> Array:
        """H^(-1/2) of a typical force field, (3 atoms, 3 atoms), without the rigid motions.

        Half the square of a gradient times this is about the energy that it would release.
        """
        slopes = np.nan_to_num(self.internal.wilson_matrix(positions)).reshape(len(self.internal), -1)
        constants = np.array([STIFFNESS[kind] for kind in self.internal.kinds])
        curvatures, modes = np.linalg.eigh(slopes.T * constants @ slopes)
        rigid = rigid_motions(positions, np.ones(len(positions)))
        free = np.eye(positions.size) - np.linalg.pinv(rigid, rcond=1e-6) @ rigid
        return modes / np.sqrt(np.abs(curvatures) + 2000) @ modes.T @ free


def axis_of(twist: Coordinate) -> Bond:
    """The atoms about which a torsion turns."""
    return twist.atoms[1], twist.atoms[2]


def _moved(coordinate: Coordinate, permutation: Sequence[int]) -> Coordinate:
    atoms = [permutation[atom] for atom in coordinate.atoms]
    if coordinate.kind == OUT_OF_PLANE:  # only a cyclic change of the neighbours keeps the sign
        return out_of_plane(atoms[0], *np.roll(atoms[1:], -np.argmin(atoms[1:])).tolist())
    make = _MAKERS.get(coordinate.kind)
    return Coordinate(coordinate.kind, tuple(atoms)) if make is None else make(*atoms)


def orbit(group: Group, permutations: Sequence[Sequence[int]]) -> list[Group]:
    """All that the permutations and their products make of some coordinates."""
    found, seen = [group], {group}
    for member in found:
        for permutation in permutations:
            if (image := tuple(_moved(coordinate, permutation) for coordinate in member)) not in seen:
                found.append(image)
                seen.add(image)
    return found


def orbits(groups: Iterable[Group], permutations: Sequence[Sequence[int]]) -> list[list[Group]]:
    """The different orbits of some groups of coordinates, whatever the order within a group."""
    found: list[list[Group]] = []
    seen: set[frozenset[Coordinate]] = set()
    for group in groups:
        if frozenset(group) not in seen:
            found.append(orbit(group, permutations))
            seen.update(map(frozenset, found[-1]))
    return found
