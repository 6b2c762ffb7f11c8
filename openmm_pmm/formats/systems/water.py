"""Make water rigid by one rule for all formats. Each reader's own rule goes by names or by the number of atoms."""

import math
from collections import defaultdict

import openmm
from openmm import app, unit

from ...units import NM


def _waters(system: openmm.System, topology: app.Topology) -> dict[int, list[int]]:
    """The oxygens that are bonded to two hydrogens and nothing else, with those; virtual sites do not count."""
    partners = defaultdict(list)
    for a, b in topology.bonds():
        for atom, other in (a, b), (b, a):
            if atom.element is app.element.oxygen and not system.isVirtualSite(other.index):
                partners[atom.index].append(other)
    return {
        oxygen: [atom.index for atom in atoms]
        for oxygen, atoms in sorted(partners.items())
        if [atom.element and atom.element.atomic_number for atom in atoms] == [1, 1]
    }


def make_water_rigid(system: openmm.System, topology: app.Topology) -> None:
    """Constrain the sides of each water that are not yet, at the rest values of its bonds and angle.

    A bond between the hydrogens sets their distance; without one, the angle does.
    """
    waters = _waters(system, topology)
    members = {atom for oxygen, hydrogens in waters.items() for atom in (oxygen, *hydrogens)}
    fixed, lengths, angles = set(), {}, {}
    for index in range(system.getNumConstraints()):
        i, j, length = system.getConstraintParameters(index)
        fixed.add(frozenset((i, j)))
        lengths[frozenset((i, j))] = length.value_in_unit(NM)
    for force in system.getForces():
        if isinstance(force, openmm.HarmonicBondForce):
            for i, j, length, _ in map(force.getBondParameters, range(force.getNumBonds())):
                if i in members:
                    lengths.setdefault(frozenset((i, j)), length.value_in_unit(NM))
        elif isinstance(force, openmm.HarmonicAngleForce):
            for _, j, _, angle, k in map(force.getAngleParameters, range(force.getNumAngles())):
                if j in waters and k:
                    angles[j] = angle.value_in_unit(unit.radian)
    for o, (h1, h2) in waters.items():
        sides = [frozenset(pair) for pair in ((o, h1), (o, h2), (h1, h2))]
        if sides[2] not in lengths and o in angles and lengths.keys() >= set(sides[:2]):
            a, b = lengths[sides[0]], lengths[sides[1]]
            lengths[sides[2]] = math.sqrt(a * a + b * b - 2 * a * b * math.cos(angles[o]))
        for side in sides:
            if side in lengths and side not in fixed:
                system.addConstraint(*sorted(side), lengths[side])
