"""The lowest conformer of a structure, by distance geometry and a force field."""

from typing import Any

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import rdDistGeom, rdForceFieldHelpers, rdMolDescriptors, rdMolTransforms

from ...errors import InputError

_SEED = 1
_FEWEST_CONFORMERS, _MOST_CONFORMERS = 12, 200
# A single bond between two conjugated groups. Biaryls and benzamides are twisted, and are left so.
_CONJUGATED_BOND = Chem.MolFromSmarts("*=[CX3,NX2,NX3+;!$(C(=O)N)]-!@[cX3,$([CX3,NX2]=*)]~[!#1]")
# MMFF twists styrene and stilbene, which are flat. A bond is flattened unless that costs more, in kcal/mol.
_FLATTENING_COST = 1.0
_TORSION_RESTRAINT = 100.0  # kcal/mol per square degree


def lowest_conformer(structure: Any, source: str) -> Any:
    """A copy of a structure with all its hydrogens, which has that one conformer and the stated stereochemistry."""
    structure = Chem.Mol(structure)
    rotors = rdMolDescriptors.CalcNumRotatableBonds(Chem.RemoveAllHs(structure, sanitize=True))
    rotors += rdMolDescriptors.CalcNumAliphaticRings(structure)
    count = min(_FEWEST_CONFORMERS * 2**rotors, _MOST_CONFORMERS)
    settings = rdDistGeom.ETKDGv3()
    settings.randomSeed = _SEED
    with rdBase.BlockLogs():
        for settings.useRandomCoords in (False, True):
            # One conformer comes first, since an impossible structure takes long to fail.
            if rdDistGeom.EmbedMolecule(structure, settings) >= 0:
                break
        else:
            raise InputError(
                f"no geometry was found for {source}: check its stereochemistry, or give a file with a geometry"
            )
        conformers = list(rdDistGeom.EmbedMultipleConfs(structure, count, settings))
        candidates = [Chem.Mol(structure, confId=conformer) for conformer in conformers]
        energies = [_minimize(candidate) for candidate in candidates]
        # Rounding makes the first of equal conformers win on every machine.
        best = int(np.argmin(np.round(energies, 2)))
        return _flattened(candidates[best], energies[best])


def relax_hydrogens(structure: Any, given: int) -> None:
    """Minimise the positions of all atoms after the first `given`, in place."""
    with rdBase.BlockLogs():
        _minimize(structure, fixed=given)


def _minimize(structure: Any, fixed: int = 0, torsions: dict[tuple[int, ...], float] | None = None) -> float:
    """Minimise in place, with `torsions` held at values in degrees. The energy is in kcal/mol."""
    # MMFF has its own idea of aromaticity, and writes it into the structure that it is given.
    copy = Chem.Mol(structure)
    if rdForceFieldHelpers.MMFFHasAllMoleculeParams(copy):
        properties = rdForceFieldHelpers.MMFFGetMoleculeProperties(copy)
        field = rdForceFieldHelpers.MMFFGetMoleculeForceField(copy, properties)
    elif rdForceFieldHelpers.UFFHasAllMoleculeParams(copy):
        field = rdForceFieldHelpers.UFFGetMoleculeForceField(copy)
    else:
        return 0.0
    for atom in range(fixed):
        field.AddFixedPoint(atom)
    for atoms, value in (torsions or {}).items():
        field.UFFAddTorsionConstraint(*atoms, False, value, value, _TORSION_RESTRAINT)
    field.Minimize(maxIts=2000)
    structure.GetConformer().SetPositions(copy.GetConformer().GetPositions())
    return float(field.CalcEnergy())


def _flattened(structure: Any, energy: float) -> Any:
    held: dict[tuple[int, ...], float] = {}
    bonds = {frozenset(atoms[1:3]): atoms for atoms in structure.GetSubstructMatches(_CONJUGATED_BOND)}
    for atoms in bonds.values():
        trial = Chem.Mol(structure)
        flat = 0.0 if abs(rdMolTransforms.GetDihedralDeg(trial.GetConformer(), *atoms)) < 90 else 180.0
        rdMolTransforms.SetDihedralDeg(trial.GetConformer(), *atoms, flat)
        trial_energy = _minimize(trial, torsions=held | {atoms: flat})
        if trial_energy < energy + _FLATTENING_COST:
            structure, energy, held = trial, trial_energy, held | {atoms: flat}
    return structure
