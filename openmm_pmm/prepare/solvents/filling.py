"""Filling a cube with any liquid at its density, without clashes.

The cube is cut from copies of the equilibrated box. Its molecules then move and rotate as rigid bodies until none
overlaps the solute, or a molecule across the cube's faces. A bond through a ring is a deep overlap, so none stays.
"""

import itertools

import numpy as np

from ...geometry.molecules import centroids, molecule_sums
from ...units import Array, IntArray
from .liquid import Liquid

# Atoms are pushed apart to this many combined sigmas, and may end up closer by the tolerance in nm.
_CONTACT, _TOLERANCE = 0.87, 0.015
# The sigma in nm of an atom with a smaller one or none, such as a hydroxyl's hydrogen.
_LEAST_SIGMA = 0.12
# After each round of sweeps, a molecule that still overlaps by more than `_STUCK` nm gets a new orientation.
_ROUNDS, _SWEEPS, _STUCK = 12, 40, 0.04
_MOMENTUM, _GRID = 0.8, 0.03


def _radii(sigmas: Array, epsilons: Array) -> Array:
    return _CONTACT / 2 * np.maximum(sigmas * (epsilons > 0), _LEAST_SIGMA)


def _volume(positions: Array, radii: Array) -> float:
    """The volume of a union of spheres, counted on a grid."""
    reach = int(radii.max() / _GRID) + 1
    steps = np.mgrid[(slice(-reach, reach + 1),) * 3].reshape(3, -1).T
    inside = []
    for position, radius in zip(positions, radii, strict=True):
        points = steps + np.rint(position / _GRID).astype(int)
        inside.append(points[np.linalg.norm(points * _GRID - position, axis=1) < radius])
    return len(np.unique(np.vstack(inside), axis=0)) * _GRID**3


def _cut_cube(liquid: Liquid, edge: float, rng: np.random.Generator) -> tuple[IntArray, Array]:
    """The liquid's molecules that fill a cube at a random place in it, and their centroids."""
    inverse = np.linalg.inv(liquid.box)
    fractions = (centroids(liquid.positions, liquid.labels) @ inverse + rng.random(3)) % 1
    # The count is that of the liquid, so the cube that holds it is a little larger or smaller than `edge`.
    corners = 0.6 * edge * np.array(list(itertools.product((-1, 1), repeat=3))) @ inverse
    cells = np.array(list(itertools.product(*(range(-n, n) for n in corners.max(axis=0).astype(int) + 1))))
    points = ((cells[:, None] + fractions) @ liquid.box).reshape(-1, 3)
    extents = np.abs(points).max(axis=1)
    count = max(1, round(len(fractions) * edge**3 * np.linalg.det(inverse)))
    kept = np.sort(np.argsort(extents)[:count])
    return kept % len(fractions), points[kept] + edge / 2


class _Packing:
    """Rigid molecules of soft spheres in a periodic cube, around fixed spheres."""

    def __init__(
        self,
        edge: float,
        fixed: Array,
        fixed_radii: Array,
        centers: Array,
        arms: Array,
        radii: Array,
        labels: IntArray,
    ) -> None:
        self.edge, self.centers, self.arms, self.labels = edge, centers, arms, labels
        self._fixed, self._radii = fixed, np.concatenate([radii, fixed_radii])
        self._owners = np.concatenate([labels, np.full(len(fixed), len(centers))])
        self.present = np.ones(len(centers) + 1, bool)

    def overlaps(self) -> tuple[IntArray, Array, Array]:
        """The overlapping atoms (2, m), the depths (m,), and the directions (m, 3) from the first to the second."""
        from scipy.spatial import KDTree  # slow to import

        # Twice, since -1e-20 wraps onto the edge itself.
        points = np.vstack([self.centers[self.labels] + self.arms, self._fixed]) % self.edge % self.edge
        tree = KDTree(points, boxsize=self.edge, balanced_tree=False)
        pairs = tree.query_pairs(2 * self._radii.max(), output_type="ndarray").T
        first, second = self._owners[pairs]
        pairs = pairs[:, (first != second) & self.present[first] & self.present[second]]
        apart = points[pairs[1]] - points[pairs[0]]
        apart -= self.edge * np.round(apart / self.edge)
        distances = np.maximum(np.linalg.norm(apart, axis=1), 1e-9)
        depths = self._radii[pairs].sum(axis=0) - distances
        return pairs[:, depths > 0], depths[depths > 0], (apart / distances[:, None])[depths > 0]

    def remove_most_buried(self, count: int) -> None:
        """Take out the molecules that overlap the fixed spheres most, or else lie nearest to them."""
        pairs, depths, _ = self.overlaps()
        first, second = self._owners[pairs]
        burial = np.bincount(first, depths * (second == len(self.centers)), len(self.centers))
        distances = np.linalg.norm(self.centers - self._fixed.mean(axis=0), axis=1)
        self.present[np.lexsort((distances, -burial))[:count]] = False

    def relax(self) -> float:
        """Push the molecules apart for a round of sweeps, and return the deepest overlap that was last seen."""
        count = len(self.centers)
        inertia = np.bincount(self.labels, (self.arms**2).sum(axis=1)) / np.bincount(self.labels) + 1e-4
        shifts, turns = np.zeros((2, count, 3))
        for _ in range(_SWEEPS):
            pairs, depths, directions = self.overlaps()
            if (deepest := depths.max(initial=0)) < _TOLERANCE:
                break
            atoms, pushes = pairs.ravel(), np.vstack([-directions, directions]) * np.tile(depths, 2)[:, None]
            atoms, pushes = atoms[atoms < len(self.labels)], pushes[atoms < len(self.labels)]
            owners = self.labels[atoms]
            rates = 1 / (2 + np.bincount(owners, minlength=count))[:, None]
            torques = molecule_sums(np.cross(self.arms[atoms], pushes), owners, count)
            shifts = _MOMENTUM * shifts + rates * molecule_sums(pushes, owners, count)
            turns = _MOMENTUM * turns + rates * torques / inertia[:, None]
            self.centers = self.centers + shifts
            self.rotate(turns)
        return float(deepest)

    def rotate(self, turns: Array) -> None:
        """Rotate each molecule about its centroid by a rotation vector (molecules, 3)."""
        from scipy.spatial.transform import Rotation  # slow to import

        self.arms = np.einsum("axy,ay->ax", Rotation.from_rotvec(turns).as_matrix()[self.labels], self.arms)

    def overlapping(self, depth: float) -> IntArray:
        """One molecule of each pair that overlaps by more than a depth, the deepest first."""
        pairs, depths, _ = self.overlaps()
        return self._owners[pairs[0]][np.argsort(-depths)[: np.count_nonzero(depths > depth)]]


def fill_with_liquid(
    liquid: Liquid, edge: float, solute: Array, sigmas: Array, epsilons: Array, rng: np.random.Generator
) -> tuple[IntArray, Array]:
    """Which of the liquid's molecules fill a periodic cube around a solute, and their positions (atoms, 3).

    The solute has the positions (n, 3) and Lennard-Jones parameters (n,). It replaces its own volume of molecules.
    """
    radii, solute_radii = _radii(liquid.sigmas, liquid.epsilons), _radii(sigmas, epsilons)
    arms = liquid.positions - centroids(liquid.positions, liquid.labels)[liquid.labels]
    molecules, centers = _cut_cube(liquid, edge, rng)
    atoms, labels = liquid.atoms_of(molecules)
    packing = _Packing(edge, solute, solute_radii, centers, arms[atoms], radii[atoms], labels)
    samples = [liquid.labels == molecule for molecule in rng.choice(molecules, 8)]
    each = np.mean([_volume(arms[sample], radii[sample] / _CONTACT) for sample in samples])
    packing.remove_most_buried(round(_volume(solute, solute_radii / _CONTACT) / each))

    for attempt in itertools.count(1):
        if packing.relax() < _TOLERANCE:
            break
        stuck = packing.overlapping(_STUCK)
        if attempt % _ROUNDS == 0:  # these have no room
            packing.present[stuck if len(stuck) else packing.overlapping(_TOLERANCE)[:1]] = False
        else:
            turns = np.zeros((len(molecules), 3))
            turns[stuck] = rng.normal(0, 1, (len(stuck), 3))
            packing.rotate(turns)
    present = packing.present[:-1]
    return molecules[present], ((packing.centers % edge)[labels] + packing.arms)[present[labels]]
