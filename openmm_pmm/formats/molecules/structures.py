"""From RDKit's structures to a `Molecule`: the checks, the hydrogens and the bond orders that all formats share."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import rdDetermineBonds, rdMolDescriptors

from ...errors import InputError, warn
from ...units import ANGSTROM
from ..xyz import Geometry
from .conformers import lowest_conformer, relax_hydrogens
from .molecule import Molecule

# Far more than quantum chemistry can treat; a protein is refused before its conformers are searched.
_MOST_ATOMS = 500
_MOST_LEWIS_STRUCTURES = 100_000
_BOND_TYPES = {1: "SINGLE", 1.5: "AROMATIC", 2: "DOUBLE", 3: "TRIPLE"}


def structure_of(geometry: Geometry, bonds: Iterable[tuple[int, int, float]]) -> Any:
    """RDKit's `Mol`, not yet sanitised, of atoms with their positions and their bonds (atom, atom, order)."""
    structure, conformer = Chem.RWMol(), Chem.Conformer(len(geometry.symbols))
    for symbol in geometry.symbols:
        structure.AddAtom(Chem.Atom(symbol))
    for first, second, order in bonds:
        if structure.GetBondBetweenAtoms(first, second) is None:
            structure.AddBond(first, second, Chem.BondType.names[_BOND_TYPES[order]])
    conformer.SetPositions(geometry.positions / ANGSTROM)
    structure.AddConformer(conformer)
    return structure.GetMol()


def check_size(count: int, source: str) -> None:
    """Refuse no atoms, or too many."""
    if not 1 <= count <= _MOST_ATOMS:
        raise InputError(f"{source} has {count} atoms, expected one molecule of 1 to {_MOST_ATOMS}")


def check_one_molecule(structure: Any, source: str) -> None:
    """Refuse a salt, a mixture, or a pattern with wildcards."""
    check_size(structure.GetNumAtoms(), source)
    for atom in structure.GetAtoms():
        if atom.GetAtomicNum() == 0:
            raise InputError(f"atom {atom.GetIdx() + 1} of {source} is a wildcard, expected an element")
    if len(parts := Chem.GetMolFrags(structure, asMols=True, sanitizeFrags=False)) > 1:
        for part in parts:
            part.UpdatePropertyCache(strict=False)
        kind = "a salt" if any(map(Chem.GetFormalCharge, parts)) else "a mixture"
        formulas = ", ".join(map(rdMolDescriptors.CalcMolFormula, parts[:4])) + ", ..." * (len(parts) > 4)
        raise InputError(
            f"{source} is {kind} of {len(parts)} molecules ({formulas}); give only the one that absorbs"
        )


def chemistry_problem(structure: Any) -> str | None:
    """Why the bonds of a structure are impossible, if they are."""
    with rdBase.BlockLogs():
        problems = Chem.DetectChemistryProblems(structure)
    if not problems:
        return None
    if problems[0].GetType() == "KekulizeException":
        atoms = ", ".join(str(atom + 1) for atom in problems[0].GetAtomIndices())
        return f"the aromatic atoms {atoms} cannot all have a double bond, as when an [nH] lacks its hydrogen"
    atom = structure.GetAtomWithIdx(problems[0].GetAtomIdx())
    name = f"atom {atom.GetIdx() + 1} ({atom.GetSymbol()})"
    if problems[0].GetType() == "AtomValenceException":
        return f"{name} has too many bonds for its charge"
    return f"{name} is aromatic, but in no ring"


def as_conformer(structure: Any, source: str) -> Molecule:
    """The lowest conformer of a sanitised structure. Hydrogens that it implies go last."""
    structure = Chem.AddHs(structure)
    check_size(structure.GetNumAtoms(), source)
    is_open = any(
        centre.specified != Chem.StereoSpecified.Specified for centre in Chem.FindPotentialStereo(structure)
    )
    molecule = _described(lowest_conformer(structure, source), source)
    if is_open and molecule.smiles != _smiles(structure):
        warn(f"{source} leaves its stereochemistry open; the isomer that is used is {molecule.smiles}")
    return replace(molecule, is_conformer=True)


def with_hydrogens(structure: Any, source: str) -> Molecule:
    """A sanitised structure at its own positions. Hydrogens that it implies are added last, with a warning."""
    given = structure.GetNumAtoms()
    structure = Chem.AddHs(structure, addCoords=True)
    if added := structure.GetNumAtoms() - given:
        relax_hydrogens(structure, given)
    molecule = _described(structure, source)
    if added:
        warn(f"{source} lacks hydrogens; {added} were added, which makes it {molecule.smiles}")
    return molecule


def with_bond_orders(structure: Any, source: str, charge: int | None, spin: int | None) -> Molecule:
    """A complete molecule whose bonds have no orders. They are found if it has a closed-shell Lewis structure."""
    symbols = tuple(atom.GetSymbol() for atom in structure.GetAtoms())
    molecule = Molecule(symbols, structure.GetConformer().GetPositions() * ANGSTROM, charge=charge)
    electrons = sum(atom.GetAtomicNum() for atom in structure.GetAtoms()) - (charge or 0)
    if electrons % 2 and charge is None and spin is None:
        raise InputError(
            f"{source} states no charge, and would have an odd number of electrons if neutral. Give the charge "
            "of an ion (--charge) or the spin of a radical (--spin 1), or add the hydrogen that is missing"
        )
    if electrons % 2 or spin:
        return molecule
    # Metals and unusual valences have no Lewis structure, and quantum chemistry needs none.
    with suppress(ValueError, RuntimeError, IndexError), rdBase.BlockLogs():
        rdDetermineBonds.DetermineBondOrders(structure, charge or 0, maxIterations=_MOST_LEWIS_STRUCTURES)
        Chem.SanitizeMol(structure)
        if not (described := _described(structure, source)).spin:
            return replace(described, charge=charge, spin=None)
    return molecule


def _smiles(structure: Any) -> str:
    plain = Chem.Mol(structure)
    for atom in plain.GetAtoms():
        atom.SetAtomMapNum(0)
        atom.SetIsotope(0)
    with rdBase.BlockLogs():
        return str(Chem.MolToSmiles(Chem.RemoveHs(plain)))


def _described(structure: Any, source: str) -> Molecule:
    if any(atom.GetIsotope() for atom in structure.GetAtoms()):
        warn(
            f"{source}: isotopes are ignored, since they have the same states; set their masses in the System"
        )
    Chem.AssignStereochemistryFrom3D(structure)
    return Molecule(
        tuple(atom.GetSymbol() for atom in structure.GetAtoms()),
        np.array(structure.GetConformer().GetPositions()) * ANGSTROM,
        charge=Chem.GetFormalCharge(structure),
        spin=_unpaired_electrons(structure),
        bonds=tuple(
            (bond.GetBeginAtomIdx(), bond.GetEndAtomIdx(), bond.GetBondTypeAsDouble())
            for bond in structure.GetBonds()
        ),
        smiles=_smiles(structure),
        source=source,
    )


def _unpaired_electrons(structure: Any) -> int | None:
    """None with a transition metal, whose spin no Lewis structure gives."""
    table = Chem.GetPeriodicTable()
    if any(-1 in table.GetValenceList(atom.GetAtomicNum()) for atom in structure.GetAtoms()):
        return None
    return sum(atom.GetNumRadicalElectrons() for atom in structure.GetAtoms())
