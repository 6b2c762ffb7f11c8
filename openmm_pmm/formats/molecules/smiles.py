"""SMILES, as text or in a file."""

import os
from dataclasses import replace

from rdkit import Chem, rdBase

from ...errors import InputError
from ...storage.files import PathLike
from ...storage.text import read_text
from .molecule import Molecule
from .structures import as_conformer, check_one_molecule, chemistry_problem


def read_smiles(text: str) -> Molecule:
    """The lowest conformer. Atoms are in the order of the text, and the hydrogens that it implies follow."""
    text = text.strip()
    settings = Chem.SmilesParserParams()
    settings.sanitize = settings.removeHs = False
    with rdBase.BlockLogs():
        # RDKit would stop at a space or a foreign character, and read a part as the whole.
        is_plain = text.isascii() and text.isprintable() and len(text.split()) == 1
        structure = Chem.MolFromSmiles(text, settings) if is_plain else None
    if structure is None:
        kind = "a folder, and not" if os.path.isdir(text) else "neither a file nor"
        raise InputError(f"'{text}' is {kind} a valid SMILES{_syntax_hint(text)}")
    check_one_molecule(structure, f"'{text}'")
    if problem := chemistry_problem(structure):
        raise InputError(f"'{text}' is not a valid SMILES: {problem}")
    Chem.SanitizeMol(structure)
    Chem.AssignStereochemistry(structure, cleanIt=True, force=True)
    return replace(as_conformer(structure, f"'{text}'"), source=text)


def read_smiles_file(path: PathLike) -> Molecule:
    """The molecule of a file with one line: a SMILES, and perhaps a name."""
    rows = [(number, line.split()) for number, line in enumerate(read_text(path).split("\n"), 1)]
    found = [
        (n, words[0]) for n, words in rows if words and words[0][0] != "#" and words[0].lower() != "smiles"
    ]
    if len(found) != 1:
        raise InputError.at(path, None, f"it holds {len(found)} molecules, expected one")
    try:
        return read_smiles(found[0][1])
    except InputError as error:
        raise InputError.at(path, found[0][0], str(error)) from None


def _syntax_hint(text: str) -> str:
    if len(text.split()) > 1:
        return ": it has a space"
    for opening, closing in "()", "[]":
        if text.count(opening) != text.count(closing):
            return f": it has {text.count(opening)} '{opening}' and {text.count(closing)} '{closing}'"
    if text.isalpha():
        return "; names are not looked up, so give acetone as 'CC(C)=O'"
    if "[" not in text and (digits := [digit for digit in "123456789" if text.count(digit) % 2]):
        return f": ring {digits[0]} would never be closed"
    return ""
