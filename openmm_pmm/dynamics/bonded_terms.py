"""Reading and switching off the terms of OpenMM's bonded forces.

OpenMM cannot delete a term, so it is set to zero. That also keeps the molecule in one piece for barostats.
"""

import re
from collections.abc import Collection
from functools import cached_property
from typing import Any

import openmm
from openmm.unit import is_quantity, md_unit_system

Atoms = tuple[int, ...]

# For each force: the name of its terms, where their parameters hold the atoms, and which ones scale the energy.
BONDED_FORCES: dict[type, tuple[str, slice | int, list[int]]] = {
    openmm.HarmonicBondForce: ("Bond", slice(2), [3]),
    openmm.HarmonicAngleForce: ("Angle", slice(3), [4]),
    openmm.PeriodicTorsionForce: ("Torsion", slice(4), [6]),
    openmm.RBTorsionForce: ("Torsion", slice(4), [4, 5, 6, 7, 8, 9]),
    openmm.CustomBondForce: ("Bond", slice(2), []),
    openmm.CustomAngleForce: ("Angle", slice(3), []),
    openmm.CustomTorsionForce: ("Torsion", slice(4), []),
    openmm.CustomCompoundBondForce: ("Bond", 0, []),
    openmm.CMAPTorsionForce: ("Torsion", slice(1, 9), []),
}
_FACTOR = "pmm_kept"


class BondedForce:
    """A force that is a list of terms on a few atoms each.

    Attributes:
        index: the force's place in its System.
        rows: each term's atoms and parameters, as OpenMM gives them.
        atoms: each term's atoms.
    """

    def __init__(self, force: Any, index: int) -> None:
        self.force, self.index = force, index
        self.is_custom = hasattr(force, "getEnergyFunction")
        self._term, atom_columns, self._scaling = BONDED_FORCES[type(force)]
        get = getattr(force, f"get{self._term}Parameters")
        self.rows = [list(get(term)) for term in range(getattr(force, f"getNum{self._term}s")())]
        self.atoms: list[Atoms] = [tuple(row[atom_columns]) for row in self.rows]

    @cached_property
    def parameter_names(self) -> list[str]:
        """The names of a custom force's per-term parameters."""
        name = getattr(self.force, f"getPer{self._term}ParameterName")
        return [name(i) for i in range(getattr(self.force, f"getNumPer{self._term}Parameters")())]

    @property
    def expression(self) -> str:
        """A custom force's energy without spaces, and without the factors that `switch_off` gave it."""
        text = "".join(self.force.getEnergyFunction().split())
        while found := re.fullmatch(rf"{_FACTOR}\d+\*\(([^;]*)\)(;.*)?", text):
            text = found[1] + (found[2] or "")
        return text

    def strength(self, term: int) -> float | None:
        """The largest force constant of a standard term, in OpenMM's units; None for other forces."""
        values = [self.rows[term][column] for column in self._scaling]
        numbers = (v.value_in_unit_system(md_unit_system) if is_quantity(v) else v for v in values)
        return max(map(abs, numbers), default=None)

    def switch_off(self, terms: Collection[int]) -> None:
        """Make the energy of these terms zero."""
        if not terms:
            return
        force, put = self.force, getattr(self.force, f"set{self._term}Parameters")
        if self._scaling:
            for term in terms:
                put(term, *[0 if column in self._scaling else v for column, v in enumerate(self.rows[term])])
        elif self.is_custom:  # any parameter may be the force constant, so the energy gets its own factor
            factor = f"{_FACTOR}{len(self.parameter_names)}"
            energy, separator, definitions = force.getEnergyFunction().partition(";")
            force.setEnergyFunction(f"{factor}*({energy}){separator}{definitions}")
            getattr(force, f"addPer{self._term}Parameter")(factor)
            for term, row in enumerate(self.rows):
                put(term, *row[:-1], [*row[-1], float(term not in terms)])
        else:
            flat = force.addMap(4, [0.0] * 16)
            for term in terms:
                put(term, flat, *self.rows[term][1:])
