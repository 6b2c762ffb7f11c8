"""Writes the shipped solvents' force-field files, and one molecule of each for equilibrate.py.

It needs the OpenFF Toolkit, its force fields, RDKit and AmberTools, but not openmm-pmm.
"""

import argparse
import io
import os
import subprocess
import tempfile
import warnings
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import openmm
from openff.toolkit import ForceField, Molecule
from openff.units import unit as openff_unit
from openmm import app, unit
from parmed.amber import AmberOFFLibrary
from rdkit import Chem
from rdkit.Chem import AllChem

HERE = Path(__file__).parent
DATA = HERE.parents[1] / "openmm_pmm" / "prepare" / "solvents" / "data"
# The residue's name, and the SMILES.
MOLECULES = {
    "methanol": ("MOH", "CO"),
    "ethanol": ("EOH", "CCO"),
    "acetonitrile": ("CCN", "CC#N"),
    "dmso": ("DMS", "CS(C)=O"),
    "chloroform": ("CLF", "ClC(Cl)Cl"),
    "dichloromethane": ("DCM", "ClCCl"),
    "cyclohexane": ("CHX", "C1CCCCC1"),
}
SAGE = (
    "Open Force Field 2.2.1 (Sage) with AM1-BCC charges, by the Open Force Field Initiative, under CC BY 4.0; "
    "converted to OpenMM's format. Boothroyd et al., J. Chem. Theory Comput. 19, 3251 (2023)."
)
GAFF = (
    "Amber's general force field 1.81 with AM1-BCC charges, from AmberTools, whose authors have placed the "
    "parameters in the public domain. Wang et al., J. Comput. Chem. 25, 1157 (2004)."
)
AMBER = (
    "Amber's chloroform (CHCL3BOX and frcmod.chcl3), from AmberTools, whose authors have placed the parameters "
    "in the public domain."
)
# Sage misses the densities of DMSO and chloroform, and GAFF that of chloroform (results/rejected.csv).
FORCE_FIELDS = dict.fromkeys(MOLECULES, "sage") | {"chloroform": "amber", "dmso": "gaff"}


def embedded(smiles):
    """The molecule in its lowest conformer, and a name for each atom's class of equivalent atoms."""
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMultipleConfs(molecule, 20, randomSeed=1)
    energies = [energy for _, energy in AllChem.MMFFOptimizeMoleculeConfs(molecule)]
    lowest = Chem.Mol(molecule, confId=int(np.argmin(energies)))
    ranks = list(Chem.CanonicalRankAtoms(molecule, breakTies=False))
    classes = [f"{atom.GetSymbol()}{ranks.index(ranks[atom.GetIdx()]) + 1}" for atom in molecule.GetAtoms()]
    return Molecule.from_rdkit(lowest, allow_undefined_stereo=True), classes


def sage(molecule):
    return ForceField("openff_unconstrained-2.2.1.offxml").create_openmm_system(molecule.to_topology())


def leap(molecule, charges, commands):
    """The System that tleap makes of the molecule `m`, which antechamber has typed and charged."""
    with tempfile.TemporaryDirectory() as folder:
        molecule.to_file(f"{folder}/m.sdf", "sdf")
        lines = ["source leaprc.gaff", "m = loadmol2 m.mol2", *commands, "saveamberparm m m.prmtop m.rst7"]
        Path(folder, "leap.in").write_text("\n".join([*lines, "quit\n"]))
        for command in (f"antechamber -i m.sdf -fi sdf -o m.mol2 -fo mol2 {charges}", "tleap -f leap.in"):
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        return app.AmberPrmtopFile(f"{folder}/m.prmtop").createSystem()


def gaff(molecule):
    return leap(molecule, "-c bcc", [])


def amber_chloroform(molecule):
    """Amber's own chloroform: the types and charges of its CHCL3BOX, with frcmod.chcl3."""
    with warnings.catch_warnings(action="ignore"):  # ParmEd doubts the numbering of the box's residues
        library = AmberOFFLibrary.parse(f"{os.environ['AMBERHOME']}/dat/leap/lib/chcl3box.off")
    originals = {atom.name.rstrip("123"): atom for atom in library["CHCL3BOX"][0].atoms}
    commands = ["loadamberparams frcmod.chcl3"]
    for i, atom in enumerate(molecule.atoms, 1):
        original = originals[atom.symbol.upper()]
        commands += [f'set m.1.{i} type "{original.type}"', f"set m.1.{i} charge {original.charge}"]
    return leap(molecule, "", commands)


def text(value):
    return f"{value.value_in_unit_system(unit.md_unit_system) if unit.is_quantity(value) else value:.10g}"


def add(parent, tag, **attributes):
    """Add an element, unless an equivalent term has already made it."""
    if not any(child.tag == tag and child.attrib == attributes for child in parent):
        ET.SubElement(parent, tag, attributes)


def force_field_xml(system, topology, types, reference, neutral):
    """One molecule's System as a force field, with an atom type for each class of equivalent atoms."""

    def named(atoms):
        names = [types[atom] for atom in atoms]
        return {f"type{i}": name for i, name in enumerate(min(names, names[::-1]), 1)}

    forces = {type(force).__name__: force for force in system.getForces()}
    root = ET.Element("ForceField")
    ET.SubElement(ET.SubElement(root, "Info"), "Reference").text = reference
    listed = ET.SubElement(root, "AtomTypes")
    residue = ET.SubElement(ET.SubElement(root, "Residues"), "Residue", name=next(topology.residues()).name)
    bonds, angles, torsions = (
        ET.SubElement(root, name)
        for name in ("HarmonicBondForce", "HarmonicAngleForce", "PeriodicTorsionForce")
    )
    pairs = ET.SubElement(root, "NonbondedForce", coulomb14scale=text(1 / 1.2), lj14scale="0.5")
    rows = [forces["NonbondedForce"].getParticleParameters(i) for i in range(len(types))]
    charges = np.array([row[0] / unit.elementary_charge for row in rows])
    if neutral:  # AM1-BCC's charges are rounded
        charges -= charges.mean()
    for atom, name, (_, sigma, epsilon) in zip(topology.atoms(), types, rows, strict=True):
        element, charge = atom.element, charges[np.array(types) == name].mean()
        add(listed, "Type", name=name, element=element.symbol, mass=text(element.mass), **{"class": name})
        add(residue, "Atom", name=atom.name, type=name)
        add(pairs, "Atom", type=name, charge=text(charge), sigma=text(sigma), epsilon=text(epsilon))
    for first, second in topology.bonds():
        add(residue, "Bond", atomName1=first.name, atomName2=second.name)
    for i in range((force := forces["HarmonicBondForce"]).getNumBonds()):
        *atoms, length, k = force.getBondParameters(i)
        add(bonds, "Bond", **named(atoms), length=text(length), k=text(k))
    for i in range((force := forces["HarmonicAngleForce"]).getNumAngles()):
        *atoms, angle, k = force.getAngleParameters(i)
        add(angles, "Angle", **named(atoms), angle=text(angle), k=text(k))
    series = {}
    for i in range(force.getNumTorsions() if (force := forces.get("PeriodicTorsionForce")) else 0):
        *atoms, n, phase, k = force.getTorsionParameters(i)
        if float(text(k)):
            series.setdefault(tuple(atoms), []).append((n, phase, k))
    for atoms, terms in series.items():
        values = {}
        for i, (n, phase, k) in enumerate(sorted(terms), 1):
            values |= {f"periodicity{i}": str(n), f"phase{i}": text(phase), f"k{i}": text(k)}
        add(torsions, "Proper", **named(atoms), **values)
    ET.indent(root)
    return ET.tostring(root, encoding="unicode") + "\n"


def energy(system, positions):
    context = openmm.Context(
        system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference")
    )
    context.setPositions(positions)
    return context.getState(getEnergy=True).getPotentialEnergy() / unit.kilojoule_per_mole


def write(name, force_field):
    sources = {"sage": (sage, SAGE), "gaff": (gaff, GAFF), "amber": (amber_chloroform, AMBER)}
    create_system, reference = sources[force_field]
    residue_name, smiles = MOLECULES[name]
    molecule, classes = embedded(smiles)
    positions, system = molecule.conformers[0].m_as(openff_unit.nanometer), create_system(molecule)
    topology = app.Topology()
    residue = topology.addResidue(residue_name, topology.addChain())
    atoms = [
        topology.addAtom(f"{atom.symbol}{i}", app.Element.getBySymbol(atom.symbol), residue)
        for i, atom in enumerate(molecule.atoms, 1)
    ]
    for bond in molecule.bonds:
        topology.addBond(atoms[bond.atom1_index], atoms[bond.atom2_index])
    path, types = DATA / f"{name}.xml", [f"{name}-{label}" for label in classes]
    converted = app.ForceField(
        io.StringIO(force_field_xml(system, topology, types, reference, neutral=False))
    )

    shaken = positions + np.random.default_rng(1).normal(0, 0.01, positions.shape)
    written, original = (
        energy(converted.createSystem(topology), shaken),
        energy(system, shaken),
    )
    if abs(written - original) > 0.01:
        raise RuntimeError(
            f"the converted {name} gives {written:.3f} kJ/mol, but the original {original:.3f}"
        )
    print(f"{name}: {written:.4f} kJ/mol from the file, {original:.4f} from the original")
    path.write_text(force_field_xml(system, topology, types, reference, neutral=True))
    (HERE / "work" / f"{name}.pickle").unlink(missing_ok=True)  # a run with the old parameters
    with open(HERE / "work" / f"{name}.pdb", "w") as file:
        app.PDBFile.writeFile(topology, positions * unit.nanometer, file)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MOLECULES))
    parser.add_argument("--force-field", choices=["sage", "gaff"], help="in place of the shipped one")
    args = parser.parse_args()
    (HERE / "work").mkdir(exist_ok=True)
    for name in args.names:
        write(name, args.force_field or FORCE_FIELDS[name])
