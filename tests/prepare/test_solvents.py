import csv
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
import pytest
from openmm import app, unit
from scipy.spatial import KDTree
from systems import make_context, potential_energy

from openmm_pmm import SOLVENTS, InputError, PMMForce, Solvent, find_solvent, isolate, load_model, solvate
from openmm_pmm.prepare.solvents.liquid import read_liquid

ORGANIC = [name for name in SOLVENTS if name != "water"]


def force_of(system, kind=openmm.NonbondedForce):
    return next(force for force in system.getForces() if isinstance(force, kind))


def density(system, first=0):
    mass = sum(system.getParticleMass(i)._value for i in range(first, system.getNumParticles()))
    return 1.66054e-3 * mass / system.getDefaultPeriodicBoxVectors()[0][0]._value ** 3


def closest_contact(box, size):
    """The least distance between atoms of different molecules, in combined sigmas."""
    pairs, points = force_of(box.system), np.array(box.positions._value) % size
    sigmas = np.array([pairs.getParticleParameters(i)[1]._value for i in range(len(points))])
    sigmas *= [pairs.getParticleParameters(i)[2]._value > 0 for i in range(len(points))]
    residues = np.array([atom.residue.index for atom in box.topology.atoms()])
    i, j = KDTree(points, boxsize=size).query_pairs(0.35, output_type="ndarray").T
    apart = (points[i] - points[j] + size / 2) % size - size / 2
    return 1 / ((sigmas[i] + sigmas[j]) / 2 / np.linalg.norm(apart, axis=1))[residues[i] != residues[j]].max()


def copy_of(name, folder, xml=str, pdb=str):
    """A shipped solvent's files as a user's, with their texts changed."""
    (folder / "own.xml").write_text(xml(SOLVENTS[name].force_field_xml.read_text()))
    (folder / "own.pdb").write_text(pdb(SOLVENTS[name].box_pdb.read_text()))
    return folder / "own.xml"


def test_every_density_is_within_three_percent_and_is_that_of_the_box():
    path = Path(__file__).parents[2] / "examples" / "solvents" / "results" / "liquids.csv"
    rows = {row["solvent"]: row for row in csv.DictReader(path.read_text().splitlines())}
    for name, solvent in SOLVENTS.items():
        simulated = float(rows[name]["density (g/cm^3)"])
        assert simulated == pytest.approx(solvent.density, rel=0.03)
        if name != "water":
            assert read_liquid(solvent).density == pytest.approx(simulated, rel=0.003)
        if rows[name]["dielectric constant"]:
            assert solvent.force_field_dielectric == float(rows[name]["dielectric constant"])


@pytest.mark.parametrize("name", ORGANIC)
@pytest.mark.parametrize(("size", "tolerance"), [(1.3, 0.09), (2.75, 0.012)])
def test_a_box_has_the_liquids_density_whole_molecules_and_no_clashes(name, size, tolerance):
    box = solvate(load_model("co"), size, 1, name)
    # Carbon monoxide takes about 0.06 nm^3 in a liquid; in the small box one molecule is up to 9%.
    expected = read_liquid(SOLVENTS[name]).density * (1 - 0.06 / size**3)
    assert density(box.system, 2) == pytest.approx(expected, rel=tolerance)
    assert closest_contact(box, size) > 0.78
    positions = np.array(box.positions._value)
    assert len(positions) == box.topology.getNumAtoms() == box.system.getNumParticles()
    bonds = np.array([(a.index, b.index) for a, b in box.topology.bonds()])
    assert np.linalg.norm(positions[bonds[:, 0]] - positions[bonds[:, 1]], axis=1).max() < 0.2
    hydrogens = [atom for atom in box.topology.atoms() if atom.element.symbol == "H"]
    assert box.system.getNumConstraints() == len(hydrogens)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_bond_passes_through_a_ring(seed):
    import networkx

    size = 2.3
    box = solvate(load_model("pdi"), size, seed, "cyclohexane")
    positions = np.array(box.positions._value)
    bonds = np.array([(a.index, b.index) for a, b in box.topology.bonds()])
    rings = list(networkx.simple_cycles(networkx.Graph(bonds.tolist()), 6))
    assert len(rings) == 7 + box.topology.getNumResidues() - 1
    along = np.linspace(0, 1, 7)[:, None, None]
    points = (along * positions[bonds[:, 0]] + (1 - along) * positions[bonds[:, 1]]).reshape(-1, 3)
    middles = np.array([positions[ring].mean(axis=0) for ring in rings])
    # A ring's own bonds are 0.12 nm from its middle.
    assert KDTree(points % size, boxsize=size).query(middles % size)[0].min() > 0.105
    assert closest_contact(box, size) > 0.78


def test_cyclohexane_is_in_its_chair():
    carbons = read_liquid(SOLVENTS["cyclohexane"]).positions.reshape(-1, 18, 3)[:, :6]
    carbons = carbons - carbons.mean(axis=1, keepdims=True)
    # Alternate atoms lie 0.024 nm above and below a chair's plane, and cancel in a twist-boat.
    assert np.linalg.norm(carbons[:, ::2].mean(axis=1), axis=1).min() > 0.013


@pytest.mark.parametrize("scale", ["0.8333333333", "0.5"])
def test_the_energy_is_that_of_openmms_own_force_field_and_each_part_keeps_its_scaling(tmp_path, scale):
    path = copy_of("ethanol", tmp_path, lambda text: text.replace("0.8333333333", scale))
    model = load_model("uracil")
    model = replace(model, force_field=replace(model.force_field, coulomb14=0.7, lennard_jones14=0.9))
    box, count = solvate(model, 1.6, 1, path), model.num_atoms
    positions = np.array(box.positions._value)
    positions[:count] += 1000
    force_of(box.system).setNonbondedMethod(openmm.NonbondedForce.NoCutoff)
    liquid = app.Modeller(box.topology, box.positions)
    liquid.delete([next(box.topology.residues())])
    theirs = app.ForceField(str(path)).createSystem(liquid.topology, constraints=app.HBonds)
    parts = (theirs, positions[count:]), (isolate(model).system, positions[:count])
    expected = sum(potential_energy(make_context(*part)) for part in parts)
    assert potential_energy(make_context(box.system, positions)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["methanol", "acetonitrile", "cyclohexane"])
def test_the_system_runs_as_it_is_with_two_femtoseconds(name):
    box = solvate(load_model("uracil"), 1.5, 1, name)
    PMMForce(box.center, 0).addToSystem(box.system)
    integrator = openmm.LangevinMiddleIntegrator(300, 5, 0.002)
    integrator.setRandomNumberSeed(1)
    context = make_context(box.system, box.positions, integrator, "CPU")
    context.setVelocitiesToTemperature(300, 1)
    integrator.step(60)
    freedoms = 3 * box.system.getNumParticles() - box.system.getNumConstraints()
    assert 220 < 2 * context.getState(energy=True).getKineticEnergy()._value / (0.008314 * freedoms) < 450


def test_the_seed_decides_the_box_and_water_is_the_default():
    model = load_model("co")
    box, again, other = (solvate(model, 1.5, seed, "dmso") for seed in (1, 1, 2))
    assert box.positions == again.positions != other.positions
    assert solvate(model, 1.5, 1).positions == solvate(model, 1.5, 1, "H2O").positions
    water = pickle.loads(pickle.dumps(SOLVENTS["water"]))
    assert solvate(model, 1.5, 1).positions == solvate(model, 1.5, 1, water).positions


def test_aliases_and_unknown_names():
    aliases = {"MeOH": "methanol", "EtOH": "ethanol", "ACN": "acetonitrile", "MeCN": "acetonitrile"}
    aliases |= {"DCM": "dichloromethane", "CHCl3": "chloroform", "Dimethyl sulfoxide": "dmso", "DMSO": "dmso"}
    assert {alias: find_solvent(alias).name for alias in aliases} == aliases
    for unknown in ("benzene", "", None, 3):
        with pytest.raises(InputError, match=r"unknown solvent.*water, methanol, .*cyclohexane"):
            solvate(load_model("co"), 2, solvent=unknown)
    with pytest.raises(InputError, match="solvent="):
        solvate(load_model("co"), 2, "methanol")


def test_a_users_solvent_is_a_path_or_an_object(tmp_path):
    element = '<Solvent refractiveIndex="1.41" dielectricConstant="9"/><AtomTypes>'
    path = copy_of("dichloromethane", tmp_path, lambda text: text.replace("<AtomTypes>", element))
    own = Solvent("own", path, path.with_suffix(".pdb"), 1.41, 9)
    assert find_solvent(str(path)) == find_solvent(path.with_suffix(".pdb")) == own
    model = load_model("co")
    assert solvate(model, 1.5, 1, own).positions == solvate(model, 1.5, 1, "DCM").positions


def test_a_mixture_in_a_skewed_box_with_split_molecules(tmp_path):
    liquid = read_liquid(SOLVENTS["chloroform"])
    edge, positions = liquid.box[0, 0], liquid.positions
    molecules = np.vstack([positions, positions + liquid.box[0]]).reshape(-1, 5, 3)
    # Every second molecule has a hydrogen in the place of a chlorine.
    molecules[1::2, 0] = 0.61 * molecules[1::2, 0] + 0.39 * molecules[1::2, 1]
    topology = app.Topology()
    chain = topology.addChain()
    for k in range(len(molecules)):
        residue = topology.addResidue("DCM" if k % 2 else "CLF", chain)
        for i, symbol in enumerate(["H" if k % 2 else "Cl", "C", "Cl", "Cl", "H"]):
            topology.addAtom(f"{symbol}{i}", app.Element.getBySymbol(symbol), residue)
    box = edge * np.array([[2, 0, 0], [1, 1, 0], [0, 0, 1]])
    split = (molecules.reshape(-1, 3) @ np.linalg.inv(box) % 1) @ box
    topology.setPeriodicBoxVectors(box * unit.nanometer)
    with open(tmp_path / "mixed.pdb", "w") as stream:
        app.PDBFile.writeFile(topology, split * unit.nanometer, stream)
    includes = (
        f'<Include file="{SOLVENTS[name].force_field_xml}"/>' for name in ("chloroform", "dichloromethane")
    )
    (tmp_path / "mixed.xml").write_text(f"<ForceField>{''.join(includes)}</ForceField>")

    prepared = solvate(load_model("co"), 3.0, 1, tmp_path / "mixed.xml")
    names = [residue.name for residue in prepared.topology.residues()]
    assert len(names) == pytest.approx(len(positions) / 5 * (3 / edge) ** 3, abs=2)
    assert names.count("DCM") / len(names) == pytest.approx(0.5, abs=0.08)
    assert closest_contact(prepared, 3.0) > 0.78


def with_element(element):
    return {"xml": lambda text: text.replace("<AtomTypes>", element + "<AtomTypes>")}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"xml": lambda text: text[:400]}, r"own.xml, line \d+: this is not XML"),
        ({"xml": lambda text: "<System/>"}, "expected an OpenMM <ForceField>"),
        ({"xml": lambda text: SOLVENTS["dmso"].force_field_xml.read_text()}, "does not describe .*own.pdb"),
        (with_element('<Solvent index="1.4"/>'), "has no 'index'"),
        (with_element('<Solvent refractiveIndex="high"/>'), "own.xml: the refractive index of own must be"),
        (with_element('<Solvent refractiveIndex="8.9"/>'), "is it the dielectric constant"),
        (with_element('<Solvent dielectricConstant="0.5"/>'), "at least 1"),
        (with_element('<CustomBondForce energy="r"/>'), "CustomBondForce is not supported"),
        ({"pdb": lambda text: ""}, "own.pdb: the file is empty"),
        ({"pdb": lambda text: "no atoms\n"}, "own.pdb.*cannot be read as a PDB file"),
        ({"pdb": lambda text: text.replace("CRYST1", "REMARK")}, "no CRYST1 line"),
        ({"pdb": lambda text: "".join(text.splitlines(True)[:7])}, "expected an equilibrated liquid"),
    ],
)
def test_a_bad_solvent_is_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        solvate(load_model("co"), 1.5, solvent=copy_of("dichloromethane", tmp_path, **change))


def test_missing_files_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.xml"):
        find_solvent(tmp_path / "absent.xml")
    (path := copy_of("dichloromethane", tmp_path)).with_suffix(".pdb").unlink()
    with pytest.raises(InputError, match=r"box beside it, as own\.pdb"):
        find_solvent(path)
    with pytest.raises(InputError, match="must be the path of a file"):
        Solvent("own", path.read_text(), path, 1.4)
