"""The terms that the fit may add to the calibrated surface, each with the size expected of it.

Every term is unchanged by reflection, and follows the turning over of the six-ring, under which the
couplings of P change sign. Every term is also bounded, or grows more slowly than the calibrated walls, so no
fit can open a bottomless hole. Variables are scaled to about their thermal spread, and sizes are in kJ/mol.
"""

from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from calibrate import BENDS, CONTACTS, lookup, mean_length, stretch
from molecule import ANGLES, BONDS, CENTERS, FLIP, NEIGHBORS, SYMBOLS, coordinate, pyramid, twist

from openmm_pmm.model.analytic import expressions as ex
from openmm_pmm.units import ANGSTROM

ELEMENTS = ("common", "PP", "PI", "PB", "II", "IB", "BB")

HEAVY_BONDS = [bond for bond in BONDS if all(SYMBOLS[a - 1] != "H" for a in bond)]
HEAVY_ANGLES = [atoms for atoms in ANGLES if all(SYMBOLS[a - 1] != "H" for a in atoms)]
BRIDGE = (4, 12, 13)
BRIDGE_BONDS = [(4, 12), (12, 13)]
NEAR_BONDS = [bond for bond in HEAVY_BONDS if set(bond) & set(BRIDGE)]
NEAR_ANGLES = [atoms for atoms in ANGLES if atoms[1] in BRIDGE]
RINGS = [(1, 2, 3, 4, 5, 6), (13, 14, 15, 16, 17)]
RING_BONDS = [[bond for bond in BONDS if set(bond) <= set(ring)] for ring in RINGS]


class Feature(NamedTuple):
    family: str
    element: str
    size: float
    expression: ex.Expression


class Variables:
    """The scaled variables, with the six-ring's atoms as numbered or turned over."""

    def __init__(self, turned):
        self.atom = FLIP if turned else {a: a for a in FLIP}
        sign = -1 if turned else 1
        self.cp, self.sp = sign * twist("P", ex.cosine), sign * twist("P", ex.sine)
        self.ci, self.si = twist("I", ex.cosine), twist("I", ex.sine)

    def _map(self, atoms):
        return tuple(self.atom[a] for a in atoms)

    def morse(self, bond):
        return stretch(self._map(bond)) / 0.005

    def bond(self, bond):
        return ex.saturating(coordinate(*self._map(bond)), mean_length(bond), 0.03) / 0.005

    def angle(self, atoms):
        return ex.saturating(coordinate(*self._map(atoms)), np.radians(lookup(BENDS, atoms)), 0.5) / 0.08

    def pyramid(self, center):
        around = self._map(NEIGHBORS[center])
        parity = np.prod([np.sign(b - a) for a, b in combinations(around, 2)])
        return parity * ex.linear(pyramid(self.atom[center])) / 0.25

    def pucker(self, bond):
        """The sine of the torsion within the ring about one of its bonds."""
        ring = next(ring for ring in RINGS if bond[0] in ring)
        first, last = (next(a for a in NEIGHBORS[end] if a in ring and a not in bond) for end in bond)
        return ex.sine(coordinate(*self._map((first, *bond, last)))) / 0.15

    def contact(self, pair, rate):
        return ex.exponential(coordinate(*self._map(pair)), lookup(CONTACTS, pair) * ANGSTROM, rate)


def _touching(first, second):
    return bool(set(first) & set(second))


def _valence(v):
    """A general force field, which all states share."""
    for bond in BONDS:
        yield from [("linear", 5, v.morse(bond)), ("diagonal", 1, v.morse(bond) ** 2)]
        yield "cubic", 0.1, v.bond(bond) ** 3
    for atoms in ANGLES:
        y = v.angle(atoms)
        yield from [("linear", 3, y), ("diagonal", 0.7, y**2), ("cubic", 0.1, y**3)]
    for a, b in combinations(BONDS, 2):
        if _touching(a, b) or any(a in ring and b in ring for ring in RING_BONDS):
            yield "cross", 1 if a in HEAVY_BONDS and b in HEAVY_BONDS else 0.2, v.bond(a) * v.bond(b)
    for bond, atoms in product(BONDS, ANGLES):
        if atoms[1] in bond:
            yield "cross", 0.7, v.bond(bond) * v.angle(atoms)
        elif bond in HEAVY_BONDS and atoms in HEAVY_ANGLES and _touching(bond, atoms):
            yield "cross", 0.3, v.bond(bond) * v.angle(atoms)
    for a, b in combinations(ANGLES, 2):
        if a[1] in b and b[1] in a:
            yield "cross", 0.3, v.angle(a) * v.angle(b)
    for ring, bonds in zip(RINGS, RING_BONDS, strict=True):
        local = [((a,), v.pyramid(a)) for a in ring if a in CENTERS] + [(b, v.pucker(b)) for b in bonds]
        for (a, first), (b, second) in combinations_with_replacement(local, 2):
            if _touching(a, b) or any(i in NEIGHBORS[j] for i in a for j in b):
                yield "out of plane", 1.5 if a == b else 0.7, first * second
    for center in CENTERS:
        yield "cubic", 0.1, v.pyramid(center) ** 4
        for other in NEIGHBORS[center]:
            yield "cubic", 0.3, v.pyramid(center) ** 2 * v.bond((center, other))
    for pair in CONTACTS:
        yield "contact", 1, v.contact(pair, 32)


def _bridge(v):
    """What the twists and the pyramidalisation of the bridge do to a diabatic energy."""
    p, i = v.sp**2, v.si**2
    yield "constant", 100, ex.as_expression(1.0)
    yield from (("twist", 60, f) for f in (p, i))
    mixed = v.sp * v.cp * v.si
    for f in (p * v.cp**2, i * v.ci**2, p * i, mixed * v.ci):
        yield "twist", 25, f
    yield from (("twist", 8, f) for f in (v.ci, v.ci * i, v.ci * p, mixed))
    for bond, f in product(NEAR_BONDS, (p, i)):
        yield "twist, in plane", 4 if bond in BRIDGE_BONDS else 2, v.bond(bond) * f
    for atoms, f in product(NEAR_ANGLES, (p, i)):
        yield "twist, in plane", 1.5, v.angle(atoms) * f
    for center in BRIDGE:
        z, size = v.pyramid(center), 3 if center == 12 else 1.5
        yield from (("pyramid", size, f) for f in (z**2, z**2 * p, z**2 * i))
        yield from (("pyramid", 2 * size, z * f) for f in (v.sp * v.cp, v.si * v.ci))
    yield "pyramid", 0.3, v.pyramid(12) ** 4
    yield "pyramid", 2, v.pyramid(12) * v.pyramid(4) * v.cp
    yield "pyramid", 2, v.pyramid(12) * v.pyramid(13) * v.ci


def _crowding(v):
    """Further couplings to the twists, which steric strain makes the same for all states."""
    for atoms, f in product(NEAR_ANGLES, (v.cp, v.ci, v.cp * v.ci, v.sp * v.si)):
        yield "crowding", 1.5, v.angle(atoms) * f
    for bond, f in product(NEAR_BONDS, (v.cp, v.ci, v.cp * v.ci)):
        yield "crowding", 1, v.bond(bond) * f
    for center, f in product(BRIDGE, (v.sp, v.si, v.sp * v.ci, v.si * v.cp, v.si * v.cp**2)):
        yield "crowding", 2, v.pyramid(center) * f
    for atoms, f in product([(4, 12, 13)], (v.sp**2, v.si**2)):
        yield "crowding", 0.5, v.angle(atoms) ** 2 * f
    for bond in sorted(set(HEAVY_BONDS) - set(NEAR_BONDS)):
        yield from (("crowding", 1.5, v.bond(bond) * f) for f in (v.sp**2, v.si**2))
    for pair in CONTACTS:
        yield "contact", 2, v.contact(pair, 10)


def _resonance(v):
    """How the diabatic states differ away from the bridge."""
    for bond in BONDS:
        yield "state, bond", 6 if bond in HEAVY_BONDS else 0.5, v.bond(bond)
    for bond in HEAVY_BONDS:
        yield "state, second order", 0.8 if bond in BRIDGE_BONDS else 0.3, v.bond(bond) ** 2
    for a, b in combinations(HEAVY_BONDS, 2):
        if _touching(a, b):
            yield "state, second order", 0.3, v.bond(a) * v.bond(b)
    for atoms in ANGLES:
        yield "state, angle", 1.5 if atoms in HEAVY_ANGLES else 0.7, v.angle(atoms)
    yield "state, second order", 0.3, v.angle(BRIDGE) ** 2
    for center in sorted(set(CENTERS) - set(BRIDGE)):
        yield "state, out of plane", 0.7, v.pyramid(center) ** 2
    for bond in RING_BONDS[0] + RING_BONDS[1]:
        yield "state, out of plane", 0.5, v.pucker(bond) ** 2
    for pair in [(9, 14), (9, 18), (18, 21)]:
        yield "state, contact", 2, v.contact(pair, 10)


def _coupling(v, element):
    """An overlap of p orbitals across the bridge, times what modulates it."""
    overlap, tilts, others = {
        "PI": (v.cp * v.ci, [v.sp * v.ci, v.cp * v.si], [v.sp * v.si, v.cp]),
        "PB": (v.cp, [v.sp, v.cp * v.si * v.ci], [v.sp * v.si * v.ci, v.cp * v.ci, v.sp * v.si]),
        "IB": (v.ci, [v.si, v.ci * v.sp * v.cp], [v.si * v.sp * v.cp, ex.as_expression(1.0), v.si**2]),
    }[element]
    p, i = v.sp**2, v.si**2
    yield from (("coupling", 50, overlap * f) for f in (1.0, p, i))
    yield from (("coupling", 15, overlap * f) for f in (p * i, p * v.cp**2, i * v.ci**2))
    yield from (("coupling", 8, f) for f in others)
    for bond in HEAVY_BONDS:
        yield "coupling, in plane", 4 if bond in BRIDGE_BONDS else 1.5, overlap * v.bond(bond)
    for bond, f in product(BRIDGE_BONDS, (p, i)):
        yield "coupling, in plane", 2, overlap * v.bond(bond) * f
    for atoms in sorted({*NEAR_ANGLES, *HEAVY_ANGLES}):
        yield "coupling, in plane", 1 if atoms in NEAR_ANGLES else 0.4, overlap * v.angle(atoms)
    for center in BRIDGE:
        yield "coupling, pyramid", 2, overlap * v.pyramid(center) ** 2
        yield from (("coupling, pyramid", 4, f * v.pyramid(center)) for f in tilts)


def _listed(v):
    for generator in (_valence, _bridge, _crowding):
        yield from (("common", *entry) for entry in generator(v))
    for element, generator in product(("PP", "II", "BB"), (_bridge, _resonance)):
        yield from ((element, *entry) for entry in generator(v))
    for element in ("PI", "PB", "IB"):
        yield from ((element, *entry) for entry in _coupling(v, element))


def features():
    """All features, each made symmetric, without repeats."""
    found = {}
    for (element, family, size, term), (*_, image) in zip(*map(_listed, map(Variables, (0, 1))), strict=True):
        image = -image if element in ("PI", "PB") else image
        symmetric = term + image if (term - image).terms else term
        if symmetric.terms:
            found.setdefault((element, frozenset(symmetric.terms)), Feature(family, element, size, symmetric))
    return list(found.values())
