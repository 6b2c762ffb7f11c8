"""MDL's mol and sdf files, V2000 and V3000."""

import re
from typing import Any

import numpy as np
from rdkit import Chem, rdBase

from ...errors import InputError
from ...storage.files import PathLike
from .molecule import Molecule
from .structures import as_conformer, check_one_molecule, chemistry_problem, with_hydrogens

_COUNTS = re.compile(r"[ \d]{2}\d[ \d]{2}\d[ \d]*([vV][23]000)?\s*")
_ATOM = re.compile(r"(\s*-?\d*\.\d+){3}\s+[A-Za-z*]")
# Real bonds lie between these multiples of their atoms' covalent radii.
_SHORTEST_BOND, _LONGEST_BOND = 0.7, 1.2


def read_sdf(path: PathLike, text: str) -> Molecule:
    """The file's one molecule: at its positions, or in its lowest conformer if the file is a drawing."""
    lines = text.split("\n")
    ends = [number for number, line in enumerate(lines) if line.startswith("M  END")]
    if len(ends) > 1:
        raise InputError.at(path, None, f"it holds {len(ends)} molecules, expected one")
    if not ends:
        raise InputError.at(path, None, "the line 'M  END' is missing: the file is cut short, or no mol file")
    # Editors lose the blank title, so the three lines of the header are counted back from the counts.
    start = next((i for i in range(ends[0]) if _is_counts_line(lines[i], lines[i + 1])), None)
    if start is None:
        raise InputError.at(
            path, None, "no line gives the numbers of atoms and bonds in a mol file's columns"
        )
    header = ["", "", "", *lines[:start]][-3:]
    table = [line for line in lines[start : ends[0] + 1] if line.strip()]
    with rdBase.BlockLogs():
        structure = Chem.MolFromMolBlock("\n".join([*header, *table, ""]), sanitize=False, removeHs=False)
    if structure is None or _has_more_atoms(table, structure):
        cause = (
            "the atoms and bonds that follow do not fit these counts, or a mol file's columns and elements"
        )
        raise InputError.at(path, start + 1, cause)
    check_one_molecule(structure, str(path))
    if problem := chemistry_problem(structure):
        raise InputError.at(path, None, problem)
    if any(bond.HasQuery() for bond in structure.GetBonds()):
        raise InputError.at(path, None, "a bond has no definite order, as in a search pattern")
    Chem.SanitizeMol(structure)
    if not _is_drawing(structure, header[1][20:22].upper()):
        return with_hydrogens(structure, str(path))
    Chem.AssignChiralTypesFromBondDirs(structure)
    Chem.DetectBondStereochemistry(structure)
    Chem.AssignStereochemistry(structure, cleanIt=True, force=True)
    return as_conformer(structure, str(path))


def _is_counts_line(line: str, following: str) -> bool:
    return bool(_COUNTS.fullmatch(line) and (_ATOM.match(following) or following.startswith("M  ")))


def _has_more_atoms(table: list[str], structure: Any) -> bool:
    return sum(bool(_ATOM.match(line)) for line in table) > structure.GetNumAtoms()


def _is_drawing(structure: Any, dimension: str) -> bool:
    """A planar molecule may lie at z = 0 too, so a flat file is judged by its header and its bonds."""
    positions, table = structure.GetConformer().GetPositions(), Chem.GetPeriodicTable()
    if np.ptp(positions[:, 2]) > 1e-3:
        return False
    atoms = list(structure.GetAtoms())
    radii = [table.GetRcovalent(atom.GetAtomicNum()) for atom in atoms]
    pairs = [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in structure.GetBonds()]
    lengths = [np.linalg.norm(positions[i] - positions[j]) / (radii[i] + radii[j]) for i, j in pairs]
    return (
        dimension == "2D"
        or (dimension != "3D" and any(atom.GetTotalNumHs() for atom in atoms))
        or any(atom.GetSymbol() == "C" and atom.GetDegree() == 4 for atom in atoms)
        or not all(_SHORTEST_BOND < length < _LONGEST_BOND for length in lengths)
    )
