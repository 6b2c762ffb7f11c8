"""PDB files of one small molecule."""

import re

import numpy as np

from ...errors import InputError, warn
from ...geometry.elements import element_symbol
from ...storage.files import PathLike
from ...storage.text import Line, is_number
from ...units import ANGSTROM
from ..xyz import Geometry
from .molecule import Molecule, bond_graph, open_carbons
from .structures import check_one_molecule, check_size, structure_of, with_bond_orders


def read_pdb(path: PathLike, text: str, charge: int | None, spin: int | None) -> Molecule:
    """The file's one molecule, bonded by distance. Its charge is that of columns 79 and 80, or else `charge`."""
    if (count := len(re.findall(r"(?m)^MODEL\b", text))) > 1:
        raise InputError.at(path, None, f"it holds {count} models, expected one")
    lines = [Line(path, number, line.strip().ljust(80)) for number, line in enumerate(text.split("\n"), 1)]
    rows = [line for line in lines if re.match(r"ATOM\s|HETATM", line.text)]
    positions = {line.number: _position(line) for line in rows}
    if len(locations := sorted({line.text[16] for line in rows} - {" "})) > 1:
        warn(f"{path} has the alternative locations {', '.join(locations)}; {locations[0]} is used")
        rows = [line for line in rows if line.text[16] in (" ", locations[0])]
    check_size(len(rows), str(path))
    geometry = Geometry(
        tuple(map(_element, rows)), np.array([positions[line.number] for line in rows]) * ANGSTROM
    )
    structure = structure_of(geometry, [(i, j, 1) for i, j in bond_graph(geometry).edges])
    check_one_molecule(structure, str(path))
    if found := open_carbons(geometry):
        raise rows[found[0]].error(
            "this carbon lacks hydrogens, and a PDB file has no bond orders to add them by; "
            "add all hydrogens, or give a SMILES or an sdf file"
        )
    formal = [match for line in rows if (match := re.fullmatch(r"(\d)([+-])|[+-]\d", line.text[78:80]))]
    stated = sum(int(match[2] + match[1] if match[1] else match[0]) for match in formal)
    return with_bond_orders(structure, str(path), stated if formal else charge, spin)


def _position(line: Line) -> list[float]:
    fields = [line.text[start : start + 8].strip() for start in (30, 38, 46)]
    if not all(is_number(field) and "." in field for field in fields):
        raise line.error(f"expected x, y and z in columns 31 to 54, found '{line.text[30:54].strip()}'")
    return line.with_text(" ".join(fields)).reals()


def _element(line: Line) -> str:
    """From its own columns, or else from the name, which begins in column 13 for an element of two letters."""
    symbol, name = line.text[76:78].strip(), line.text[12:16]
    if not symbol.isalpha():
        letters = re.sub(r"[^A-Za-z]", "", name)
        is_long = name[0].isalpha() and name[:2].isalpha() and name[0] not in "HCNO"
        symbol = letters[:2] if is_long or letters[:2].upper() in ("CL", "BR") else letters[:1]
    return line.with_text(symbol or "?").parsed(0, lambda word: "H" if word == "D" else element_symbol(word))
