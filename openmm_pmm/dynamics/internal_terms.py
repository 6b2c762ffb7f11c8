"""Taking out of a System the force field's terms that a centre's surface replaces.

OpenMM cannot delete a term, so each is set to zero. That also keeps the molecule in one piece for barostats.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import Any

import openmm

from ..core.environment import OWN_FORCE

Inside = Callable[[Sequence[int]], bool]

# For each force: the name of its terms, their number of atoms, and the parameters that scale the energy.
_STANDARD = {
    openmm.HarmonicBondForce: ("Bond", 2, [3]),
    openmm.HarmonicAngleForce: ("Angle", 3, [4]),
    openmm.PeriodicTorsionForce: ("Torsion", 4, [6]),
    openmm.RBTorsionForce: ("Torsion", 4, [4, 5, 6, 7, 8, 9]),
}
_CUSTOM = {
    openmm.CustomBondForce: "Bond",
    openmm.CustomAngleForce: "Angle",
    openmm.CustomTorsionForce: "Torsion",
    openmm.CustomCompoundBondForce: "Bond",
}


def _terms(force: Any, term: str) -> list[list[Any]]:
    get = getattr(force, f"get{term}Parameters")
    return [list(get(index)) for index in range(getattr(force, f"getNum{term}s")())]


def _zero_standard(force: Any, inside: Inside) -> None:
    term, atoms, scaling = _STANDARD[type(force)]
    for index, row in enumerate(_terms(force, term)):
        if inside(row[:atoms]):
            values = [0 if column in scaling else value for column, value in enumerate(row)]
            getattr(force, f"set{term}Parameters")(index, *values)


def _zero_custom(force: Any, inside: Inside) -> None:
    """Any parameter may be the force constant, so the energy gets a factor of its own."""
    term = _CUSTOM[type(force)]
    rows = _terms(force, term)
    kept = [
        not inside(row[0] if isinstance(force, openmm.CustomCompoundBondForce) else row[:-1]) for row in rows
    ]
    if all(kept):
        return
    factor = f"pmm_kept{getattr(force, f'getNumPer{term}Parameters')()}"
    energy, separator, definitions = force.getEnergyFunction().partition(";")
    force.setEnergyFunction(f"{factor}*({energy}){separator}{definitions}")
    getattr(force, f"addPer{term}Parameter")(factor)
    for index, (row, keep) in enumerate(zip(rows, kept, strict=True)):
        getattr(force, f"set{term}Parameters")(index, *row[:-1], [*row[-1], float(keep)])


def _zero_cmap(force: openmm.CMAPTorsionForce, inside: Inside) -> None:
    if replaced := [(index, row) for index, row in enumerate(_terms(force, "Torsion")) if inside(row[1:])]:
        flat = force.addMap(4, [0.0] * 16)
        for index, row in replaced:
            force.setTorsionParameters(index, flat, *row[1:])


def _exclude(force: openmm.CustomNonbondedForce, pairs: list[tuple[int, int]]) -> None:
    present = {frozenset(force.getExclusionParticles(i)) for i in range(force.getNumExclusions())}
    for pair in pairs:
        if frozenset(pair) not in present:
            force.addExclusion(*pair)


def _release_constraints(system: openmm.System, inside: Inside) -> None:
    links = openmm.HarmonicBondForce()
    for index in reversed(range(system.getNumConstraints())):
        i, j, length = system.getConstraintParameters(index)
        if inside((i, j)):
            system.removeConstraint(index)
            links.addBond(i, j, length, 0)
    if links.getNumBonds():
        system.addForce(links)


def remove_internal_terms(system: openmm.System, particles: Sequence[int], hosts: Iterable[int] = ()) -> None:
    """Remove the bonded terms, pairs and constraints among `particles`.

    A cap stands in for its host, so the angles and torsions that end on a host go too. The cut bond stays.
    """
    own = set(particles)
    capped = own.union(hosts)

    def inside(atoms: Sequence[int]) -> bool:
        return (
            own.issuperset(atoms)
            if len(atoms) <= 2
            else capped.issuperset(atoms) and len(own & set(atoms)) > 1
        )

    pairs = list(combinations(particles, 2))
    for force in system.getForces():
        if force.getName().startswith(OWN_FORCE):
            continue
        if type(force) in _STANDARD:
            _zero_standard(force, inside)
        elif type(force) in _CUSTOM:
            _zero_custom(force, inside)
        elif isinstance(force, openmm.CMAPTorsionForce):
            _zero_cmap(force, inside)
        elif isinstance(force, openmm.CustomNonbondedForce):
            _exclude(force, pairs)
        elif isinstance(force, openmm.NonbondedForce):
            for i, j in pairs:
                force.addException(i, j, 0, 1, 0, True)
    _release_constraints(system, inside)
