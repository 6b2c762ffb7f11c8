"""The molecules of a GROMACS topology, with every parameter and exclusion spelled out as grompp would find it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from openmm import app, unit

from ....errors import InputError
from ....storage.text import Line
from .sites import Site, read_site
from .text import section_rows
from .types import TABLES, TERMS, ForceField, Values, function_type

_SITES = tuple(f"virtual_sites{kind}" for kind in "1234n")
_BUILT = {"atoms", "exclusions", "settles", "cmap", *TERMS, *_SITES}
# They add nothing to the energy.
_IGNORED = {"system", "implicit_genborn_params", "implicit_surface_params"}
_MOST_MOLECULES = 10**8


class Atom(NamedTuple):
    """A row of [ atoms ], completed from its atom type. The residue's number comes with its insertion code."""

    type: str
    residue_number: tuple[int, str]
    residue: str
    name: str
    charge: float
    mass: float


class Term(NamedTuple):
    """A bonded term, a constraint or a pair. Atoms count from 0."""

    line: Line
    atoms: tuple[int, ...]
    function: int
    values: Values


class MoleculeType:
    """A [ moleculetype ]. Its rows are judged only when it is used."""

    def __init__(self, line: Line, force_field: ForceField) -> None:
        self.name, self._reach = line.words[0], line.integer(1, "nrexcl", 0, 1000)
        self.rows: dict[str, list[Line]] = defaultdict(list)
        self._force_field = force_field

    def check_sections(self) -> None:
        """Refuse a section that cannot be built."""
        for section, lines in self.rows.items():
            if lines and section not in _BUILT:
                raise lines[0].error(f"[ {section} ] is not supported; remove it, or give a System as XML")

    @cached_property
    def atoms(self) -> list[Atom]:
        """The atoms, in state A of a free-energy topology."""
        atoms = []
        for number, line in enumerate(self.rows["atoms"], 1):
            residue = re.fullmatch(r"(-?\d+)(\D?)", line.words[2]) if len(line.words) >= 5 else None
            if residue is None or line.real(0) != number:
                raise line.error(f"expected atom {number} with its type, residue number, residue and name")
            if (kind := self._force_field.atom_types.get(line.words[1])) is None:
                raise line.error(f"the atom type {line.words[1]} is not in [ atomtypes ]")
            if min(kind.lennard_jones) < 0:
                raise line.error(f"the negative Lennard-Jones parameter of {line.words[1]} is not supported")
            given = line.reals(6, 8)
            charge, mass = *given, *(kind.charge, kind.mass)[len(given) :]
            atoms.append(
                Atom(line.words[1], (int(residue[1]), residue[2]), line.words[3], line.words[4], charge, mass)
            )
        return atoms

    def _indices(self, line: Line, count: int) -> tuple[int, ...]:
        return tuple(line.integer(column, "an atom", 1, len(self.atoms)) - 1 for column in range(count))

    def terms(self, section: str) -> Iterator[Term]:
        """Yield the terms of one of `TERMS`."""
        width, sizes = TERMS[section]
        look_up = cache(self._force_field.parameters)
        for line in self.rows[section]:
            atoms, function = self._indices(line, width), function_type(line, width)
            if function not in sizes:
                raise line.error(f"function type {function} in [ {section} ] is not supported")
            found, types = [tuple(line.reals(width + 1))], tuple(self.atoms[i].type for i in atoms)
            if sizes[function] and not found[0]:
                found = look_up(section, function, types)
            if not found or any(len(values) < sizes[function] for values in found):
                raise line.error(
                    f"expected {sizes[function]} parameters for {' '.join(types)}, "
                    f"here or in [ {section[:-1]}types ]"
                )
            for values in found:
                yield Term(line, atoms, function, values[: sizes[function]])

    @cached_property
    def constraints(self) -> list[Term]:
        """The rows of [ constraints ], and three for each row of [ settles ]."""
        terms = list(self.terms("constraints"))
        for line in self.rows["settles"]:
            o = line.integer(0, "the oxygen", 1, len(self.atoms) - 2) - 1
            sides = {(o, o + 1): line.real(2), (o, o + 2): line.real(2), (o + 1, o + 2): line.real(3)}
            terms += [Term(line, atoms, 1, (length,)) for atoms, length in sides.items()]
        return terms

    @cached_property
    def bonds(self) -> list[tuple[int, ...]]:
        """The pairs that count as chemical bonds; a constraint of type 2 does not."""
        constrained = [term for term in self.constraints if term.function == 1]
        return [term.atoms for term in (*self.terms("bonds"), *constrained)]

    @cached_property
    def exclusions(self) -> set[tuple[int, int]]:
        """The pairs (i < j) within nrexcl bonds or in [ exclusions ]."""
        partners = defaultdict(set)
        for i, j in self.bonds:
            partners[i].add(j)
            partners[j].add(i)
        pairs = set()
        for atom in range(len(self.atoms)):
            near = {atom}
            for _ in range(self._reach):
                near = near.union(*(partners[other] for other in near))
            pairs |= {(atom, other) for other in near if other > atom}
        for line in self.rows["exclusions"]:
            atom, *others = self._indices(line, len(line.words))
            pairs |= {(min(atom, other), max(atom, other)) for other in others if other != atom}
        return pairs

    def pairs(self) -> Iterator[Term]:
        """Yield the 1-4 pairs. OpenMM gives a pair one interaction, where GROMACS would add several."""
        unused = set(self.exclusions)
        for term in self.terms("pairs"):
            if (pair := (min(term.atoms), max(term.atoms))) not in unused:
                fault = "listed twice" if pair in self.exclusions else "not excluded as well"
                raise term.line.error(f"a pair that is {fault} is not supported")
            if min(term.values) < 0:
                raise term.line.error("a negative Lennard-Jones parameter is not supported")
            unused.remove(pair)
            yield term

    def sites(self) -> list[Site]:
        """The virtual sites."""
        masses = [atom.mass for atom in self.atoms]
        return [read_site(section, line, masses) for section in _SITES for line in self.rows[section]]

    def element(self, atom: Atom) -> app.Element | None:
        """An atom's element: from its type's atomic number, or else from its mass or its name."""
        kind = self._force_field.atom_types[atom.type]
        if (kind.atomic_number or 0) > 0:
            return app.Element.getByAtomicNumber(kind.atomic_number)
        if not atom.mass:
            return None
        mass = kind.mass or atom.mass
        nearest = app.Element.getByMass(mass)
        # United atoms and repartitioned masses lie further from any element's mass.
        if nearest is not None and abs(nearest.mass.value_in_unit(unit.dalton) - mass) < 0.015:
            return app.Element.getByAtomicNumber(nearest.atomic_number)
        initial = atom.name.lstrip("0123456789")[:1].upper()
        return app.Element.getBySymbol(initial) if initial in tuple("HCNOFPS") else nearest


def read_molecules(path: Path, defines: dict[str, str]) -> tuple[ForceField, list[tuple[MoleculeType, int]]]:
    """A topology's force field, and the molecules of its system with their numbers."""
    field, molecule, used = ForceField(), None, []
    kinds: dict[str, MoleculeType] = {}
    for section, line in section_rows(path, defines):
        if section == "defaults":
            field.set_defaults(line)
        elif section == "atomtypes":
            field.add_atom_type(line)
        elif section in TABLES:
            field.add_parameters(TABLES[section], line)
        elif section == "cmaptypes":
            field.maps.append(line)
        elif section == "moleculetype":
            molecule = kinds[line.words[0]] = MoleculeType(line, field)
        elif section == "molecules":
            name = line.words[0]
            alike = [kind for key, kind in kinds.items() if key.lower() == name.lower()]
            if name not in kinds and len(alike) != 1:
                raise line.error(f"there is no [ moleculetype ] named {name}")
            if count := line.integer(1, "the number of molecules", 0, _MOST_MOLECULES):
                used.append((kinds.get(name, alike[0]), count))
                used[-1][0].check_sections()
            molecule = None
        elif section not in _IGNORED:
            if molecule is None or section == "intermolecular_interactions":
                raise line.error(f"[ {section} ] is not supported outside a [ moleculetype ]")
            molecule.rows[section].append(line)
    if not used:
        raise InputError.at(
            path, None, "it lists no molecule; a GROMACS topology needs its [ molecules ] section"
        )
    if not field.rule:
        raise InputError.at(path, None, "it has no [ defaults ]: include the force field")
    return field, used
