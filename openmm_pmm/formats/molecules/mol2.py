"""Tripos mol2 files, with Sybyl's atom types or a force field's. RDKit's own reader takes only the former."""

import re

import numpy as np
from rdkit import Chem

from ...errors import InputError
from ...geometry.elements import element_symbol
from ...storage.files import PathLike
from ...storage.text import Line
from ...units import ANGSTROM
from ..xyz import Geometry
from .molecule import Molecule, bond_graph, open_carbons
from .structures import (
    check_one_molecule,
    check_size,
    chemistry_problem,
    structure_of,
    with_bond_orders,
    with_hydrogens,
)

_ORDERS = {"1": 1, "2": 2, "3": 3, "ar": 1.5, "am": 1, "un": 1, "du": 1}
# Partial charges that sum to within this of a whole number give the net charge, in e.
_CHARGE_ROUNDING = 0.1


def read_mol2(path: PathLike, text: str, charge: int | None, spin: int | None) -> Molecule:
    """The file's one molecule. Its charge is the sum of its partial charges, or else `charge`."""
    sections = _sections(path, text)
    rows = {line.words[0]: line for line in sections.get("ATOM", []) if not _is_lone_pair(line)}
    check_size(len(rows), str(path))
    _check_counts(sections)
    positions = np.array([[line.real(column) for column in (2, 3, 4)] for line in rows.values()]) * ANGSTROM
    geometry = Geometry(tuple(map(_element, rows.values())), positions)
    bonds = _bonds(sections, list(rows)) or [(i, j, 1.0) for i, j in bond_graph(geometry).edges]
    structure = structure_of(geometry, bonds)
    check_one_molecule(structure, str(path))
    stated = _net_charge(sections)
    if not open_carbons(geometry):
        single = structure_of(geometry, [(i, j, 1) for i, j, _ in bonds])
        return with_bond_orders(single, str(path), charge if stated is None else stated, spin)
    if stated or not sections.get("BOND") or chemistry_problem(structure):
        raise InputError.at(
            path, None, "hydrogens are missing, and the bonds do not show where; add them, or give a SMILES"
        )
    Chem.SanitizeMol(structure)
    return with_hydrogens(structure, str(path))


def _sections(path: PathLike, text: str) -> dict[str, list[Line]]:
    if (count := len(re.findall(r"(?im)^\s*@<TRIPOS>ATOM\b", text))) != 1:
        raise InputError.at(path, None, f"it holds {count} molecules (@<TRIPOS>ATOM), expected one")
    sections: dict[str, list[Line]] = {}
    lines: list[Line] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.upper().startswith("@<TRIPOS>"):
            lines = sections.setdefault(line.split()[0][9:].upper(), [])
        elif line and not line.startswith("#"):
            lines.append(Line(path, number, line))
    return sections


def _check_counts(sections: dict[str, list[Line]]) -> None:
    # The counts follow the name, which may be blank or a number itself.
    header = [line for line in sections.get("MOLECULE", [])[:2] if all(map(str.isdecimal, line.words))]
    for counts in header[-1:]:
        for word, name in zip(counts.words, ("ATOM", "BOND"), strict=False):
            if int(word) != (found := len(sections.get(name, []))):
                raise counts.error(f"{word} {name.lower()}s are announced, but the file has {found}")
    if len({line.words[0] for line in sections["ATOM"]}) < len(sections["ATOM"]):
        raise sections["ATOM"][0].error("the atoms from here on do not all have different numbers")


def _is_lone_pair(line: Line) -> bool:
    return line.parsed(5, str.upper) in ("LP", "EP", "DU")


def _element(line: Line) -> str:
    """Sybyl's types begin with the element. Amber's begin with its letter: ca is carbon, and cl chlorine."""
    kind, name = line.words[5], line.words[1]
    if "." in kind or kind.istitle():
        return line.parsed(5, lambda word: element_symbol(re.split(r"[^A-Za-z]", word)[0]))
    if (
        kind[:2].lower() in ("cl", "br", "si", "se", "zn", "mg", "fe")
        and kind[:2].lower() == name[:2].lower()
    ):
        return element_symbol(kind[:2])
    return line.parsed(5, lambda word: element_symbol({"cl": "Cl", "br": "Br"}.get(word, word[0])))


def _bonds(sections: dict[str, list[Line]], numbers: list[str]) -> list[tuple[int, int, float]]:
    known, bonds = {line.words[0] for line in sections["ATOM"]}, []
    for line in sections.get("BOND", []):
        kind, ends = line.parsed(3, str.lower), line.words[1:3]
        if not known.issuperset(ends) or ends[0] == ends[1] or kind not in (*_ORDERS, "nc"):
            raise line.error(f"expected a bond's number, two atoms and its order, found '{line.text[:60]}'")
        if kind != "nc" and set(ends) <= set(numbers):
            bonds.append((numbers.index(ends[0]), numbers.index(ends[1]), _ORDERS[kind]))
    return bonds


def _net_charge(sections: dict[str, list[Line]]) -> int | None:
    """From Open Babel's formal charges, or else from the partial ones."""
    if formal := [line for line in sections.get("UNITY_ATOM_ATTR", []) if line.words[0] == "charge"]:
        return sum(line.integer(1, "a formal charge", -9, 9) for line in formal)
    partial = [line.real(8) for line in sections["ATOM"] if len(line.words) > 8]
    is_whole = any(partial) and abs(sum(partial) - round(sum(partial))) < _CHARGE_ROUNDING
    return round(sum(partial)) if is_whole else None
