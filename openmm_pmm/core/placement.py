"""From particles to the model's atoms: whole across the box, and with caps on the cut bonds."""

import numpy as np

from ..errors import InputError, warn
from ..model.elements import covalent_bonds, standard_mass, symbol_of_mass
from ..platforms.cpu.compiler import compiled
from ..units import Array, IntArray
from .center import QuantumCenter
from .electrostatics import Frame
from .environment import HEAVIEST_HYDROGEN, Environment

# Masses tell elements apart to within an isotope, in Da.
_MASS_TOLERANCE = 1.02
# A bond longer than this many times the model's means that the atoms are not the model's.
_LONGEST_STRETCH = 1.6


def check_elements(center: QuantumCenter, environment: Environment) -> None:
    """Refuse particles that are not in the System, or whose masses are not those of the model's elements."""
    environment.check_particles([*center.particles, *center.hosts.values()])
    masses, model = environment.masses, center.model
    if masses is None:
        return
    for index, (symbol, particle) in enumerate(zip(model.symbols, center.atoms, strict=True)):
        if particle is None or masses[particle] == 0:  # frozen atoms have no mass
            continue
        mass, lent = masses[particle], environment.mass_lent(particle)
        error = min(
            abs(m - e) for m in (mass, mass + lent) for e in (model.masses[index], standard_mass(symbol))
        )
        if error > _MASS_TOLERANCE and not (symbol == "H" and mass < HEAVIEST_HYDROGEN):
            raise InputError(
                f"wrong element: atom {index + 1} of the model is {symbol}, but particle {particle} (from 0) has "
                f"the mass of {symbol_of_mass(mass)}, {mass:.3f} Da. Give the atoms in the model's order "
                f"({' '.join(model.symbols)}), or for an isotope give the model its masses"
            )


def find_hosts(center: QuantumCenter, environment: Environment) -> dict[int, tuple[int, int]]:
    """For each cap, its neighbour's index in the model and the particle across the cut bond."""
    geometry, inside = center.model.geometry, set(center.particles)
    real = [index for index, atom in enumerate(center.atoms) if atom is not None]
    taken: set[tuple[int, int]] = set()
    found = {}
    for cap in sorted(center.caps, key=lambda cap: cap not in center.hosts):
        anchor = min(real, key=lambda index: np.linalg.norm(geometry[index] - geometry[cap]))
        particle = center.particles[real.index(anchor)]
        outside = [
            host for host in sorted(environment.neighbours[particle] - inside) if (anchor, host) not in taken
        ]
        if cap not in center.hosts and not outside:
            raise InputError(
                f"the cap {cap} needs a bond from particle {particle} to one outside the centre, and the System "
                f"has none; name that particle with hosts={{{cap}: ...}}"
            )
        found[cap] = anchor, center.hosts[cap] if cap in center.hosts else outside[0]
        taken.add(found[cap])
    return found


def spanning_links(distances: Array) -> list[tuple[int, int]]:
    """The shortest tree over some points, as pairs of a point and an earlier one, from point 0 (Prim's method)."""
    parents, links = np.zeros(len(distances), np.int64), []
    waiting = np.arange(1, len(distances))
    while len(waiting):
        point = waiting[distances[waiting, parents[waiting]].argmin()]
        links.append((int(point), int(parents[point])))
        waiting = waiting[waiting != point]
        parents[waiting[distances[waiting, point] < distances[waiting, parents[waiting]]]] = point
    return links


class Placement:
    """Where a centre's atoms and their exception partners lie.

    Attributes:
        particles: (atoms,) each atom's particle; for a cap, its host.
        special: sorted; the centre's particles, and those with which one of them has an exception.
        scales: (atoms, special) the factors on their Coulomb interaction; NaN for an ordinary pair.
    """

    def __init__(self, center: QuantumCenter, environment: Environment) -> None:
        check_elements(center, environment)
        self._model = model = center.model
        hosts = find_hosts(center, environment)
        self.particles = np.array(
            [hosts[i][1] if atom is None else atom for i, atom in enumerate(center.atoms)]
        )
        self._caps = np.array(list(hosts), np.int64)
        self._anchors = np.array([anchor for anchor, _ in hosts.values()], np.int64)
        self._cap_lengths = np.linalg.norm(
            model.geometry[self._caps] - model.geometry[self._anchors], axis=1
        )[:, None]

        own = dict.fromkeys(center.particles, 0.0)
        rows = [{} if atom is None else environment.pair_scales(atom) | own for atom in center.atoms]
        for cap, (anchor, host) in hosts.items():
            rows[cap] = rows[anchor] | {host: 0.0}
        partner_of = {partner: atom for atom, row in enumerate(rows) for partner in row}
        self.special = np.array(sorted(partner_of), np.int64)
        self.scales = np.array(
            [[row.get(partner, np.nan) for partner in self.special.tolist()] for row in rows]
        )

        # Each point is taken at the image nearest to an earlier one, so the centre may be larger than half the box.
        links = spanning_links(np.linalg.norm(model.geometry[:, None] - model.geometry, axis=-1))
        partner_of |= {atom: index for index, atom in enumerate(center.atoms) if atom is not None}
        links += [
            (model.num_atoms + i, partner_of[partner]) for i, partner in enumerate(self.special.tolist())
        ]
        self._links = np.array(links, np.int64)
        self._points = np.concatenate([self.particles, self.special])
        self._checked = False

    def __call__(self, frame: Frame) -> tuple[Array, Array, Array | None]:
        """The atoms (atoms, 3), the special particles (special, 3), and the cut bonds as vectors (caps, 3)."""
        points = frame.positions.take(self._points, axis=0)
        if frame.box is not None:
            _join(points, self._links, frame.box, frame.inverse_box)
        atoms, bonds = points[: len(self.particles)], None
        if len(self._caps):
            bonds = atoms[self._caps] - atoms[self._anchors]
            atoms[self._caps] = atoms[self._anchors] + bonds * self._cap_lengths / _lengths(bonds)
        if not self._checked:
            self._checked = True
            self._warn_if_stretched(atoms)
        return atoms, points[len(self.particles) :], bonds

    def add_gradient(self, on_atoms: Array, bonds: Array | None, out: Array) -> None:
        """Add a gradient on the model's atoms, which is overwritten, to the particles' `out`."""
        if bonds is not None:
            on_caps, length = on_atoms[self._caps], _lengths(bonds)
            along = (on_caps * bonds).sum(axis=1, keepdims=True) * bonds / length**2
            on_atoms[self._caps] = (on_caps - along) * self._cap_lengths / length
            _add_rows(on_atoms, self._anchors, on_caps - on_atoms[self._caps])
        _add_rows(out, self.particles, on_atoms)

    def _warn_if_stretched(self, atoms: Array) -> None:
        model = self._model
        for i, j in covalent_bonds(tuple(model.symbols), model.geometry):
            found, expected = (
                np.linalg.norm(atoms[i] - atoms[j]),
                np.linalg.norm(model.geometry[i] - model.geometry[j]),
            )
            if found > _LONGEST_STRETCH * expected:
                warn(
                    f"atoms {i + 1} and {j + 1} of the model are bonded ({expected:.3f} nm), but their particles are "
                    f"{found:.3f} nm apart: are the atoms in the model's order, and the positions in nm?"
                )
                return


def _lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=1, keepdims=True)


@compiled
def _add_rows(out: Array, rows: IntArray, values: Array) -> None:
    """`np.add.at`, which takes longer than all the rest of a small molecule's gradient."""
    for i in range(len(rows)):
        for x in range(3):
            out[rows[i], x] += values[i, x]


@compiled
def _join(points: Array, links: IntArray, box: Array, inverse: Array) -> None:
    """Move the first point of each link by whole box vectors, next to its second."""
    for link in range(len(links)):
        point, parent = links[link, 0], links[link, 1]
        for axis in range(3):
            cells = 0.0
            for x in range(3):
                cells += (points[point, x] - points[parent, x]) * inverse[x, axis]
            for x in range(3):
                points[point, x] -= np.rint(cells) * box[axis, x]
