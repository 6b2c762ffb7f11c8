"""Virtual sites: which particles they hang on, and which of them belong to a centre."""

from collections.abc import Collection
from typing import Any

import numpy as np
import openmm

from ..geometry.images import nearest_images
from ..units import Array, IntArray


def _weights(site: Any) -> list[float]:
    """Each parent's share in the point that a site is placed from; none for a `SymmetrySite`."""
    if isinstance(site, openmm.OutOfPlaneSite):
        return [1 - site.getWeight12() - site.getWeight13(), site.getWeight12(), site.getWeight13()]
    if isinstance(site, openmm.LocalCoordinatesSite):
        return list(site.getOriginWeights())
    if isinstance(site, openmm.TwoParticleAverageSite | openmm.ThreeParticleAverageSite):
        return [site.getWeight(i) for i in range(site.getNumParticles())]
    return []


def read_site_parents(system: openmm.System) -> IntArray:
    """Pairs (m, 2) of a site and a parent. A site's first parent, that with the largest weight, carries it.

    A `SymmetrySite` is left out: it is part of another copy of its molecule, as a periodic image is.
    """
    rows = []
    for particle in filter(system.isVirtualSite, range(system.getNumParticles())):
        site = system.getVirtualSite(particle)
        ranked = sorted(enumerate(_weights(site)), key=lambda pair: -pair[1])
        rows += [(particle, site.getParticle(i)) for i, _ in ranked]
    return np.array(rows, np.int64).reshape(-1, 2)


def guess_site_parents(
    masses: Array, residues: IntArray, bonds: IntArray, positions: Array, box: Array | None
) -> IntArray:
    """The same for a topology that does not define its sites, from one frame.

    A massless particle hangs on the one particle that it is bonded to, or without a bond on the nearest atom of
    its residue. One with more bonds is an atom.
    """
    pairs = np.vstack([bonds, bonds[:, ::-1]])
    counts = np.bincount(pairs[:, 0], minlength=len(masses))
    rows = pairs[((masses == 0) & (counts == 1))[pairs[:, 0]]].tolist()
    atoms = np.flatnonzero((masses > 0) | (counts > 1))
    atoms = atoms[np.argsort(residues[atoms], kind="stable")]
    loose = np.flatnonzero((masses == 0) & (counts == 0))
    starts, stops = (residues[atoms].searchsorted(residues[loose], side) for side in ("left", "right"))
    for site, start, stop in zip(loose, starts, stops, strict=True):
        if start < stop:
            apart = nearest_images(positions[atoms[start:stop]] - positions[site], box)
            rows.append([site, atoms[start + (apart**2).sum(axis=1).argmin()]])
    return np.array(rows, np.int64).reshape(-1, 2)


class VirtualSites:
    """The sites of a System, from its pairs of a site and a parent."""

    def __init__(self, site_parents: IntArray | None) -> None:
        self.parents: dict[int, list[int]] = {}
        self._children: dict[int, list[int]] = {}
        for site, parent in [] if site_parents is None else site_parents.tolist():
            self.parents.setdefault(site, []).append(parent)
            self._children.setdefault(parent, []).append(site)

    def _built_on(self, particles: Collection[int]) -> list[int]:
        """The other sites whose place depends on these particles, also through further sites."""
        found, waiting = set(particles), list(particles)
        while waiting:
            new = set(self._children.get(waiting.pop(), ())) - found
            found |= new
            waiting += new
        return sorted(found.difference(particles))

    def carried_by(self, particles: Collection[int]) -> dict[int, int]:
        """The sites that belong to these particles, each with the particle that carries it."""
        own, carriers = set(particles), {}
        for site in self._built_on(own):
            chain = [site]
            while chain[-1] not in own and chain[-1] in self.parents and chain[-1] not in chain[:-1]:
                chain.append(self.parents[chain[-1]][0])
            if chain[-1] in own:
                carriers[site] = chain[-1]
        return carriers

    def straddling(self, particles: Collection[int]) -> list[int]:
        """The sites that have parents both among these particles, with their sites, and elsewhere."""
        inside = {*particles, *self.carried_by(particles)}
        return [
            site
            for site in self._built_on(particles)
            if not inside.issuperset(self.parents[site]) and not inside.isdisjoint(self.parents[site])
        ]
