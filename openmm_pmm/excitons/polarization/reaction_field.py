"""The energy of a centre's multipoles in the dipoles that they induce in a liquid without end."""

import itertools

import numpy as np

from ...core.center import QuantumCenter
from ...core.environment import Environment
from ...geometry.images import nearest_images
from ...geometry.molecules import centroids, molecule_labels
from ...platforms.interface import MULTIPOLE
from ...units import COULOMB, Array, IntArray
from .induction import InducedDipoles, search_tree
from .sites import PolarizableSites, Polarization

# A molecule with more atoms than this is not kept whole at the cutoff.
_LARGEST_MOLECULE = 40
# The residual of the induced dipoles; the energies' error is about its square.
_TOLERANCE = 0.02
_POINTS_ON_SPHERE = 300


def multipole_fields(sites: Array, multipoles: Array, points: Array) -> tuple[Array, Array]:
    """The potentials (sets, points) and fields (sets, 3, points) of multipoles, without the Coulomb constant.

    The multipoles (sets, sites, components) are laid out as in `platforms.interface`.
    """
    sets, count, components = multipoles.shape
    r = points.T - sites[:, :, None]
    inverse = 1 / np.einsum("sxp,sxp->sp", r, r)[:, None]
    first = np.sqrt(inverse)
    third = first * inverse
    potentials = multipoles[..., 0] @ first[:, 0]
    fields = (multipoles[..., 0] @ (third * r).reshape(count, -1)).reshape(sets, 3, -1)
    if components == MULTIPOLE:
        fifth = third * inverse
        squares = (r[:, :, None] * r[:, None]).reshape(count, 9, -1)
        dipoles, quadrupoles = multipoles[..., 1:4], multipoles[..., 4:]
        of_dipoles = dipoles.swapaxes(0, 1) @ (third * r)
        of_quadrupoles = quadrupoles.swapaxes(0, 1) @ (3 * fifth * squares)
        potentials += (of_dipoles + of_quadrupoles).sum(axis=0)
        fields += ((3 * of_dipoles + 5 * of_quadrupoles).T @ (inverse * r).transpose(2, 0, 1)).transpose(
            1, 2, 0
        )
        fields -= np.tensordot(dipoles, third[:, 0], (1, 0))
        fields -= 6 * np.tensordot(quadrupoles.reshape(sets, count, 3, 3), fifth * r, ((1, 3), (0, 1)))
    return potentials, fields


def _sphere(count: int) -> Array:
    """Evenly spread unit vectors (count, 3), on Fibonacci's spiral."""
    heights, angles = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


class ReactionField:
    """R(a, b) = -sum_k E_k(a) . mu_k(b), for sets of multipoles on a centre.

    The sum covers each periodic image of a molecule whose centroid is within `cutoff` nm of the centre's sites.
    Beyond them lies a continuum, which adds -(1 - 1/n^2) / 4 pi times the integral of E(a) . E(b). That is exact
    for a charge, and for higher multipoles it is within about a tenth of this small part.
    """

    def __init__(
        self,
        center: QuantumCenter,
        environment: Environment,
        refractive_index: float,
        cutoff: float,
        polarization: Polarization | None = None,
    ) -> None:
        self._sites = PolarizableSites(polarization or Polarization(), environment, [center])
        self._index, self._cutoff, self._directions = refractive_index, cutoff, _sphere(_POINTS_ON_SPHERE)
        groups = molecule_labels(len(environment.charges), environment.bonds)[self._sites.particles]
        groups = np.where(np.bincount(groups)[groups] > _LARGEST_MOLECULE, -1 - self._sites.labels, groups)
        _, self._first, self._groups = np.unique(groups, return_index=True, return_inverse=True)

    def __call__(self, sites: Array, multipoles: Array, positions: Array, box: Array | None) -> Array:
        """R (sets, sets) in kJ/mol, of multipoles (sets, sites, components) among all particles' positions."""
        kept, copies, points = self._cluster(sites, positions[self._sites.particles], box)
        matrix = self._continuum(sites, multipoles)
        if len(kept):
            labels = np.unique(self._sites.labels[kept] + len(positions) * copies, return_inverse=True)[1]
            volumes, particles = self._sites.polarizabilities[kept], self._sites.particles[kept]
            solver = InducedDipoles(points, volumes, labels, self._sites.damping, particles, "particle")
            solver.refuse_overlap(sites, "the centre")
            fields = multipole_fields(sites, multipoles, points)[1]
            dipoles, residuals = solver.solve(fields, _TOLERANCE)
            matrix -= np.tensordot(fields + residuals, dipoles, ((1, 2), (1, 2)))
        return COULOMB * (matrix + matrix.T) / 2

    def _cluster(self, sites: Array, points: Array, box: Array | None) -> tuple[IntArray, IntArray, Array]:
        """The polarizable sites within the cutoff: which they are, which periodic copy, and their positions."""
        arms = nearest_images(points - points[self._first][self._groups], box)
        offsets, middle = centroids(arms, self._groups), sites.mean(axis=0)
        centers = middle + nearest_images(points[self._first] + offsets - middle, box)
        shifts, reach = np.zeros((1, 3)), self._cutoff + np.linalg.norm(sites - middle, axis=1).max()
        if box is not None:
            inverse = np.linalg.inv(box)
            cells = reach * np.linalg.norm(inverse, axis=0) + np.abs((centers - middle) @ inverse).max(
                0, initial=0
            )
            shifts = np.array(list(itertools.product(*(range(-n, n + 1) for n in cells.astype(int))))) @ box
        images = centers + shifts[:, None]
        near = np.linalg.norm(images - middle, axis=-1) < reach
        near[near] = search_tree(sites).query(images[near])[0] < self._cutoff
        copies, kept = np.nonzero(near[:, self._groups])
        groups = self._groups[kept]
        return kept, copies, images[copies, groups] + arms[kept] - offsets[groups]

    def _continuum(self, sites: Array, multipoles: Array) -> Array:
        """The part beyond the cutoff. By Gauss's theorem its integral is that of phi E over the boundary."""
        points = sites[:, None] + self._cutoff * self._directions
        owners = search_tree(sites).query(points)[1]
        spheres, directions = np.nonzero(owners == np.arange(len(sites))[:, None])
        potentials, fields = multipole_fields(sites, multipoles, points[spheres, directions])
        integral = potentials @ np.einsum("kxp,px->pk", fields, self._directions[directions])
        return -(1 - self._index**-2) * self._cutoff**2 / _POINTS_ON_SPHERE * integral
