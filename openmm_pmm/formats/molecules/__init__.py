"""A molecule from a SMILES, or from an xyz, sdf, mol, mol2, PDB or smi file."""

import difflib
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import networkx as nx

from ...errors import InputError, require, warn
from ...storage.files import PathLike
from ...storage.text import read_text
from ..xyz import Geometry, read_xyz
from .molecule import Molecule, bond_graph, open_carbons

__all__ = ["Molecule", "is_file_name", "read_molecule"]

_SUFFIXES = {".sdf": "sdf", ".sd": "sdf", ".mol": "sdf", ".mol2": "mol2", ".pdb": "pdb", ".ent": "pdb"}
_SUFFIXES |= {".smi": "smi", ".smiles": "smi"}
_MARKS = {"mol2": r"^\s*@<TRIPOS>ATOM", "sdf": r"^M  END", "pdb": r"^(ATOM  |HETATM)[ \d]{4}\d"}
# In a SMILES a dot starts another molecule, which never begins with these letters.
_FILE_ENDING = re.compile(r"\.([adeghj-mqrt-z]\w*|(?i:xyz|sdf?|mol2?|pdb|smi|smiles|cif|cml|cdx|out|com))$")


def read_molecule(
    source: PathLike | Geometry, charge: int | None = None, spin: int | None = None
) -> Molecule:
    """One molecule with all its hydrogens, and with positions in nm. All but xyz files need RDKit.

    A SMILES or a flat drawing gets its lowest conformer, the same every time. A file wins over a SMILES of its name.

    Args:
        source: a SMILES, a file's path, or a `Geometry`.
        charge, spin: for a source that does not state them. A contradiction is refused.

    >>> acetate = read_molecule("CC(=O)[O-]")
    >>> "".join(acetate.symbols), acetate.charge, acetate.spin
    ('CCOOHHH', -1, 0)
    """
    if isinstance(source, Molecule):
        molecule = source
    elif isinstance(source, Geometry):
        molecule = Molecule(source.symbols, source.positions, source.comment)
    elif is_file_name(source):
        molecule = replace(_read_file(source, charge, spin), source=os.fspath(source))
    else:
        require("rdkit", "build")
        from .smiles import read_smiles

        molecule = read_smiles(str(source))
    return molecule.with_charge_and_spin(charge, spin)


def is_file_name(source: PathLike) -> bool:
    """Whether `read_molecule` takes this for a file, which need not exist, and not for a SMILES."""
    return not isinstance(source, str) or os.path.isfile(source) or bool(_FILE_ENDING.search(source))


def _read_file(path: PathLike, charge: int | None, spin: int | None) -> Molecule:
    if not os.path.exists(path):
        raise InputError.at(path, None, f"cannot be read: there is no such file{_similar_file(Path(path))}")
    text = read_text(path)
    by_content = (kind for kind, mark in _MARKS.items() if re.search(mark, text, re.MULTILINE))
    kind = next(by_content, _SUFFIXES.get(Path(path).suffix.lower()))
    if kind is None:
        return _read_plain_geometry(path)
    require("rdkit", "build")
    from . import mol2, pdb, sdf, smiles

    if kind == "smi":
        return smiles.read_smiles_file(path)
    if kind == "sdf":
        return sdf.read_sdf(path, text)
    return (mol2.read_mol2 if kind == "mol2" else pdb.read_pdb)(path, text, charge, spin)


def _similar_file(path: Path) -> str:
    with suppress(OSError):
        for name in difflib.get_close_matches(path.name, os.listdir(path.parent), 1, 0.8):
            return f"; did you mean {path.with_name(name)}?"
    return ""


def _read_plain_geometry(path: PathLike) -> Molecule:
    """An xyz file may hold a dimer or a bare carbon chain on purpose, so these get only a warning."""
    frame = read_xyz(path)
    graph = bond_graph(frame)
    if graph.number_of_edges() and (count := nx.number_connected_components(graph)) > 1:
        warn(f"{path} holds {count} separate molecules, which are treated as one")
    if "H" not in frame.symbols and len(open_carbons(frame)) > 1:
        warn(f"{path} has no hydrogens, but its carbons have room for some; an xyz file is used as it is")
    return Molecule(frame.symbols, frame.positions, frame.comment)
