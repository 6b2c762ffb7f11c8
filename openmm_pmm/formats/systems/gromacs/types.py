"""The parameter tables of a GROMACS force field, looked up by grompp's rules."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ....storage.text import Line

# For each section: its number of atoms, and the number of parameters of each function type that can be built.
TERMS = {
    "bonds": (2, {1: 2, 2: 2, 5: 0}),
    "constraints": (2, {1: 1, 2: 1}),
    "pairs": (2, {1: 2}),
    "angles": (3, {1: 2, 2: 2, 5: 4}),
    "dihedrals": (4, {1: 3, 2: 2, 3: 6, 4: 3, 5: 4, 9: 3}),
}
TABLES = {f"{section[:-1]}types": section for section in TERMS} | {"nonbond_params": "nonbond_params"}

Values = tuple[float, ...]


class AtomType(NamedTuple):
    """A row of [ atomtypes ]. `lennard_jones` is C6 and C12 under rule 1, and else sigma and epsilon."""

    bonded: str
    atomic_number: int | None
    mass: float
    charge: float
    lennard_jones: Values


def function_type(line: Line, column: int) -> int:
    """The function type in a column; it is 1 if the row ends before."""
    return line.integer(column, "the function type", 1, 99) if len(line.words) > column else 1


def _table_key(section: str, function: int) -> tuple[str, int]:
    """Proper dihedrals of types 1 and 9 share a table."""
    return section, 1 if (section, function) == ("dihedrals", 9) else function


class ForceField:
    """The sections that stand before the molecules. The combination `rule` is 0 until [ defaults ] is read."""

    def __init__(self) -> None:
        self.rule, self.generates_pairs, self.lennard_jones14, self.coulomb14 = 0, False, 1.0, 1.0
        self.atom_types: dict[str, AtomType] = {}
        self.maps: list[Line] = []
        self._tables: dict[tuple[str, int], dict[tuple[str, ...], list[Values]]] = {}
        self._last: tuple[str, ...] = ()

    def set_defaults(self, line: Line) -> None:
        """Read the row of [ defaults ]."""
        if line.real(0) != 1:
            raise line.error("Buckingham's potential is not supported, only Lennard-Jones")
        if line.reals(5, 6) not in ([], [12]):
            raise line.error("a repulsion with another power than 12 is not supported")
        self.generates_pairs = "".join(line.words[2:3]).lower().startswith("y")
        self.lennard_jones14, self.coulomb14, *_ = *line.reals(3, 5), 1.0, 1.0
        self.rule = line.integer(1, "the combination rule", 1, 3)

    def add_atom_type(self, line: Line) -> None:
        """Read a row of [ atomtypes ], in which the bonded type and the atomic number are optional."""
        words = line.words
        kind = next((i for i in (5, 3, 4) if i < len(words) and words[i].upper() in tuple("ASVDB")), None)
        if kind is None:
            raise line.error("expected a particle type (A, V or D) after the mass and the charge")
        optional = words[1 : kind - 2]
        numbered = len(optional) == 2 or (len(optional) == 1 and not optional[0][0].isalpha())
        self.atom_types[words[0]] = AtomType(
            optional[0] if len(optional) > numbered else words[0],
            line.integer(kind - 3, "the atomic number", -1, 118) if numbered else None,
            line.real(kind - 2),
            line.real(kind - 1),
            (line.real(kind + 1), line.real(kind + 2)),
        )

    def add_parameters(self, section: str, line: Line) -> None:
        """Read a row of the table for a section. A later row replaces an earlier one for the same types."""
        width, words = TERMS.get(section, (2,))[0], line.words
        if section == "dihedrals" and len(words) > 2 and len(words[2]) == 1 and words[2].isdigit():
            # Two types are the outer ones of an improper dihedral, and else the inner ones.
            width, (a, b) = 2, words[:2]
            types: tuple[str, ...] = (a, "X", "X", b) if words[2] == "2" else ("X", a, b, "X")
        else:
            types = tuple(words[:width])
        function, values = function_type(line, width), tuple(line.reals(width + 1))
        table = self._tables.setdefault(_table_key(section, function), {})
        types = min(types, types[::-1])
        if section == "dihedrals" and function == 9 and types in table:
            if values in table[types]:
                return
            if types != self._last:
                raise line.error("these types have dihedrals of type 9 already, in another block of rows")
            table[types].append(values)
        else:
            table[types] = [values]
        self._last = types

    def _look_up(self, section: str, function: int, types: Sequence[str]) -> list[Values]:
        """The parameters for atoms of these types. The first dihedral with the fewest wildcards wins."""
        table = self._tables.get(_table_key(section, function), {})
        orders = tuple(types), tuple(types)[::-1]
        if min(orders) in table or section != "dihedrals":
            return table.get(min(orders), [])
        matches = [
            key
            for key in table
            if "X" in key and any(all(a in (b, "X") for a, b in zip(key, o, strict=True)) for o in orders)
        ]
        return table[min(matches, key=lambda key: key.count("X"))] if matches else []

    def special_pairs(self) -> dict[tuple[str, ...], list[Values]]:
        """The rows of [ nonbond_params ]."""
        return self._tables.get(("nonbond_params", 1), {})

    def parameters(self, section: str, function: int, types: Sequence[str]) -> list[Values]:
        """The parameters of a term. Those of a 1-4 pair come from [ pairtypes ], or are scaled from the full ones."""
        if section != "pairs":
            return self._look_up(section, function, [self.atom_types[name].bonded for name in types])
        if (listed := self._look_up("pairs", 1, types)) or not self.generates_pairs:
            return listed
        rule, scale = self.rule, self.lennard_jones14
        if special := self._look_up("nonbond_params", 1, types):
            v, w = special[0][:2]
        else:
            (v1, w1), (v2, w2) = (self.atom_types[name].lennard_jones for name in types)
            v, w = (v1 + v2) / 2 if rule == 2 else math.sqrt(v1 * v2), math.sqrt(w1 * w2)
        return [(v * scale if rule == 1 else v, w * scale)]
