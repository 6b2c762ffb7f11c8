"""Which of a System's particles are polarizable, and the couplings through them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ...core.center import QuantumCenter
from ...core.environment import Environment
from ...errors import InputError, warn
from ...geometry.images import nearest_images, unwrap_cluster
from ...units import COULOMB, Array, IntArray
from ..batch import Transitions
from .induction import THOLE_DAMPING, InducedDipoles, checked_damping, checked_sites
from .parameters import ELEMENT_POLARIZABILITIES, water_parameters
from .screening import checked_cutoff, within


@dataclass(frozen=True, eq=False)
class Polarization:
    """The environment's electronic response to the transitions (MMpol).

    Attributes:
        water: Curutchet's parameters, "b3lyp" or "hf". Other atoms get their element's polarizability.
        damping: True, False, or Thole's factor. By default on if elements' values are used, which need it.
        cutoff: keep only molecules that come this close to an atom of a centre; by default, the whole box.
        elements: each particle's symbol, or None for no atom; by default they are told from the masses.
        polarizabilities, molecules: (particles,) your own volumes in nm^3 and labels, in place of all others.
    """

    water: str = "b3lyp"
    _: KW_ONLY
    damping: float | bool | None = None
    cutoff: Any = None
    elements: Sequence[str | None] | None = None
    polarizabilities: Any = None
    molecules: Any = None

    def __post_init__(self) -> None:
        water_parameters(self.water)
        checked_damping(self.damping)
        object.__setattr__(self, "cutoff", checked_cutoff(self.cutoff))
        if (self.polarizabilities is None) != (self.molecules is None):
            raise InputError("give both polarizabilities and molecules, one of each for every particle")


def _elements(environment: Environment) -> list[str | None]:
    if (masses := environment.masses) is None:
        raise InputError("polarization needs the particles' masses or elements, and the topology has neither")
    found = [next(iter(environment.elements(particle)), None) for particle in range(len(masses))]
    for particle in np.flatnonzero(masses == 0).tolist():
        if environment.neighbours[particle] and particle not in environment.virtual_sites.parents:
            found[particle] = "?"  # a frozen atom
    return found


class PolarizableSites:
    """The polarizable particles around some centres.

    The centres are not among them, nor are particles within two bonds of a centre.
    """

    def __init__(
        self, settings: Polarization, environment: Environment, centers: Sequence[QuantumCenter]
    ) -> None:
        count = len(environment.charges)
        excluded = {particle for center in centers for particle in center.particles}
        for _ in range(2):
            excluded = excluded.union(*(environment.neighbours[particle] for particle in excluded))
        outside = np.setdiff1d(np.arange(count), list(excluded))
        self.cutoff, self.damping = settings.cutoff, checked_damping(settings.damping)
        if settings.polarizabilities is None:
            volumes, labels = self._assign(settings, environment, outside)
        else:
            volumes, labels = checked_sites(settings.polarizabilities, settings.molecules, count)
        self.particles = outside[volumes[outside] > 0]
        if not len(self.particles):
            warn("no particle outside the centres is polarizable, so nothing screens the couplings")
        self.polarizabilities, labels = volumes[self.particles], labels[self.particles]
        _, self._first, self.labels = np.unique(labels, return_index=True, return_inverse=True)

    def _assign(
        self, settings: Polarization, environment: Environment, outside: IntArray
    ) -> tuple[Array, IntArray]:
        count, bonded = len(environment.charges), environment.neighbours
        symbols = _elements(environment) if settings.elements is None else list(settings.elements)
        if len(symbols) != count:
            raise InputError(f"the System has {count} particles, but {len(symbols)} elements were given")
        water = water_parameters(settings.water).polarizabilities
        volumes, labels = np.zeros(count), np.arange(count)
        for particle in outside.tolist():
            atoms = [i for i in bonded[particle] if symbols[i] is not None]
            if symbols[particle] == "O" and [symbols[i] for i in atoms] == ["H", "H"]:
                volumes[particle], volumes[atoms], labels[atoms] = water["O"], water["H"], particle
        others = [i for i in outside.tolist() if not volumes[i] and symbols[i] is not None]
        volumes[others] = [ELEMENT_POLARIZABILITIES.get(str(symbols[i]), 0) for i in others]
        if unknown := sorted({str(symbols[i]) for i in others if not volumes[i]}):
            names = ", ".join(unknown).replace("?", "atoms without mass")
            warn(
                f"there is no polarizability for {names}, so these do not screen; "
                "Polarization takes your own elements or polarizabilities"
            )
        if settings.damping is None and volumes[others].any():
            self.damping = THOLE_DAMPING
        return volumes, labels

    def interactions(
        self, transitions: Transitions, apart: Array, positions: Array, box: Array | None
    ) -> Array:
        """The explicit couplings of all transitions, with the shifts on the diagonal, in kJ/mol.

        The environment is one image of each molecule, around the centres. Where no single arrangement has all
        pairs of centres at their nearest images, each centre is solved in the middle of its own.
        """
        points = positions[self.particles]
        arms = nearest_images(points - points[self._first][self.labels], box)
        sums = np.stack([np.bincount(self.labels, arms[:, x], len(self._first)) for x in range(3)], axis=1)
        middles = sums / np.bincount(self.labels)[:, None]
        arms, middles = arms - middles[self.labels], middles + points[self._first]

        def around(origins: Array, middle: Array) -> tuple[InducedDipoles, Array]:
            sites = middle + nearest_images(middles - middle, box)[self.labels] + arms
            return self._cluster(transitions, origins, sites)

        origins = unwrap_cluster(transitions.origins, box)
        if np.allclose(origins - origins[:, None], apart, rtol=0, atol=1e-6):
            solver, fields = around(origins, (origins.max(axis=0) + origins.min(axis=0)) / 2)
            return COULOMB * solver.interactions(fields)
        owners, rows = np.repeat(np.arange(len(apart)), transitions.counts), []
        for k, origin in enumerate(transitions.origins):
            solver, fields = around(origin + apart[k], origin)
            rows.append(-np.tensordot(solver.solve(fields[owners == k])[0], fields, ([1, 2], [1, 2])))
        matrix = np.vstack(rows)
        return COULOMB * (matrix + matrix.T) / 2

    def _cluster(
        self, transitions: Transitions, origins: Array, sites: Array
    ) -> tuple[InducedDipoles, Array]:
        """The solver for the sites within the cutoff, and the fields (transitions, 3, sites) there."""
        atoms = [origins[k] + transitions.arms[k, :size] for k, size in enumerate(transitions.sizes)]
        kept = within(self.cutoff, np.vstack(atoms), sites, self.labels)
        solver = InducedDipoles(
            sites[kept],
            self.polarizabilities[kept],
            self.labels[kept],
            self.damping,
            self.particles[kept],
            "particle",
        )
        fields = []
        for k, points in enumerate(atoms):
            solver.refuse_overlap(points, f"centre {k}")
            for p in range(transitions.counts[k]):
                field = solver.field_of(points, transitions.charges[k, p, : len(points)])
                if (dipole := transitions.dipoles[k, p]).any():
                    r = (solver.positions - origins[k]).T
                    squares = (r**2).sum(axis=0)
                    field += (3 * (dipole @ r) * r / squares - dipole[:, None]) / squares**1.5
                fields.append(field)
        return solver, np.array(fields)
