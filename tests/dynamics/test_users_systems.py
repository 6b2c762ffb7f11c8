"""A flexible chromophore bonded into a peptide, in the Systems that users bring: right forces, conserved energy."""

import copy
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openmm
import parmed
import pytest
from openmm import app
from scipy.linalg import null_space
from systems import central_differences, charge_matrices, make_context, potential_energy, symmetric

from openmm_pmm import Model, PMMForce, SurfaceHoppingIntegrator, match_center
from openmm_pmm.formats.systems import read_system
from openmm_pmm.geometry.elements import standard_mass
from openmm_pmm.model.vibronic_coupling import VibronicCouplingSurface

CUBE = 2.4 * np.eye(3)
DODECAHEDRON = 2.6 * np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5**0.5]])
BACKBONE = {"N", "H", "CA", "HA", "C", "O", "OXT"}
PME = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.9}


@pytest.fixture(scope="module")
def force_field():
    return app.ForceField("amber99sbildn.xml", "tip3p.xml")


@pytest.fixture(scope="module")
def peptide(force_field):
    """The last two residues of OpenMM's villin and six waters, with a made-up model of the phenylalanine."""
    pdb = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))
    modeller, positions = app.Modeller(pdb.topology, pdb.positions), pdb.getPositions(asNumpy=True)._value
    residues = [residue for residue in pdb.topology.residues() if len(residue) > 3][-2:]
    near = positions[[atom.index for atom in residues[-1].atoms()]].mean(axis=0)
    waters = [residue for residue in pdb.topology.residues() if residue.name == "HOH"]
    kept = (
        residues
        + sorted(waters, key=lambda water: np.linalg.norm(positions[next(water.atoms()).index] - near))[:6]
    )
    modeller.delete([residue for residue in pdb.topology.residues() if residue not in kept])
    random.seed(1)
    modeller.addHydrogens(force_field, platform=openmm.Platform.getPlatformByName("Reference"))
    modeller.topology.setPeriodicBoxVectors(CUBE)

    positions, atoms = (
        np.array(modeller.positions._value),
        list(list(modeller.topology.residues())[1].atoms()),
    )
    side, named = (
        [atom for atom in atoms if atom.name not in BACKBONE],
        {atom.name: atom.index for atom in atoms},
    )
    cap = positions[named["CB"]] + 0.71 * (positions[named["CA"]] - positions[named["CB"]])
    geometry, symbols = (
        np.vstack([positions[[a.index for a in side]], cap]),
        [a.element.symbol for a in side] + ["H"],
    )
    masses, rng = np.array([standard_mass(symbol) for symbol in symbols]), np.random.default_rng(1)
    roots = np.sqrt(masses)[:, None]
    modes = null_space(
        np.array([(roots * v).ravel() for axis in np.eye(3) for v in (axis, np.cross(axis, geometry))])
    )
    couplings = symmetric(rng.normal(0, 1, (2, 2, 39)))
    surface = VibronicCouplingSurface(
        geometry, masses, np.full(39, 15.0), modes, np.diag([0, 300.0]), couplings
    )
    model = Model(symbols, geometry, surface, 0.3 * charge_matrices(rng, 15, 2))
    return SimpleNamespace(
        modeller=modeller, positions=positions, model=model, side=[a.index for a in side], host=named["CA"]
    )


def check(peptide, system, positions, prepare=lambda context: None):
    shuffled = np.random.default_rng(2).permutation(peptide.side).tolist()
    center = match_center(peptide.model, [*shuffled, None], system, positions)
    assert center.particles == peptide.side
    force = PMMForce(center, 1)
    force.addToSystem(system)
    integrator = SurfaceHoppingIntegrator(force, 0.00025, seed=1)
    context = make_context(system, positions, integrator)
    context.applyConstraints(1e-10)
    prepare(context)
    positions = context.getState(positions=True).getPositions(asNumpy=True)._value
    particles = [peptide.side[0], peptide.host, len(positions) - 3]
    forces = context.getState(forces=True).getForces(asNumpy=True)._value
    slopes = central_differences(lambda x: potential_energy(context, x), positions, particles, 1e-7)
    np.testing.assert_allclose(forces[particles], -slopes, atol=0.01)

    potential_energy(context, positions)
    context.setVelocitiesToTemperature(300, 1)
    energies = []
    for _ in range(15):
        integrator.step(4)
        state = context.getState(energy=True)
        energies.append([state.getPotentialEnergy()._value, state.getKineticEnergy()._value])
    assert np.ptp(np.sum(energies, axis=1)) < 0.01 * np.ptp(np.array(energies)[:, 1])


@pytest.mark.parametrize(
    ("box", "options"),
    [
        (CUBE, {"constraints": app.HBonds}),
        (CUBE, {"constraints": app.HBonds, "hydrogenMass": 3 * openmm.unit.dalton}),
        (DODECAHEDRON, {"switchDistance": 0.8}),
        (CUBE, {"nonbondedMethod": app.LJPME}),
    ],
    ids=["constraints", "hydrogen mass repartitioning", "dodecahedron and switching", "LJPME"],
)
def test_openmms_force_field(peptide, force_field, box, options):
    system = force_field.createSystem(peptide.modeller.topology, **PME | options)
    system.setDefaultPeriodicBoxVectors(*box)
    check(peptide, system, peptide.positions)


def test_after_a_barostat_has_changed_the_box(peptide, force_field):
    system, barostat = (
        force_field.createSystem(peptide.modeller.topology, **PME),
        openmm.MonteCarloBarostat(2000, 300, 1),
    )
    barostat.setRandomNumberSeed(1)
    system.addForce(barostat)

    def compress(context):
        context.getIntegrator().step(12)
        assert context.getState().getPeriodicBoxVolume()._value < np.linalg.det(CUBE) - 0.1
        barostat.setFrequency(0)

    check(peptide, system, peptide.positions, compress)


def test_four_site_water(peptide):
    force_field = app.ForceField("amber99sbildn.xml", "tip4pew.xml")
    modeller = app.Modeller(peptide.modeller.topology, peptide.modeller.positions)
    modeller.addExtraParticles(force_field)
    check(peptide, force_field.createSystem(modeller.topology, **PME), np.array(modeller.positions._value))


@pytest.fixture
def structure(peptide, force_field):
    system = force_field.createSystem(peptide.modeller.topology, rigidWater=False, **PME)
    return parmed.openmm.load_topology(peptide.modeller.topology, system, 10 * peptide.positions)


@pytest.mark.parametrize(
    "names", [("system.prmtop", "start.rst7"), ("system.top", "start.gro")], ids=["Amber", "GROMACS"]
)
def test_amber_and_gromacs_files(peptide, structure, tmp_path, names):
    for name in names:
        structure.save(str(tmp_path / name))
    loaded = read_system(*(tmp_path / name for name in names))
    np.testing.assert_allclose(loaded.positions, peptide.positions, atol=1e-3)
    assert loaded.system.getNumConstraints() == 18
    check(peptide, loaded.system, loaded.positions)


def test_charmm_files_with_a_pair_specific_lennard_jones_term(peptide, structure, tmp_path):
    for atom in structure.atoms:  # CHARMM finds parameters by type, so each atom gets its own
        atom.atom_type = copy.copy(atom.atom_type)
        atom.type = atom.atom_type.name = f"T{atom.idx}"
    parmed.charmm.CharmmParameterSet.from_structure(structure).write(par=str(tmp_path / "all.prm"))
    nbfix = f"NBFIX\nT{peptide.side[3]} T{len(structure.atoms) - 3} -0.2 3.3\nEND\n"
    (tmp_path / "all.prm").write_text((tmp_path / "all.prm").read_text().rpartition("END")[0] + nbfix)
    for name in ("system.psf", "start.rst7"):
        structure.save(str(tmp_path / name))
    loaded = read_system(tmp_path / "system.psf", tmp_path / "start.rst7", [tmp_path / "all.prm"])
    assert any(isinstance(force, openmm.CustomNonbondedForce) for force in loaded.system.getForces())
    check(peptide, loaded.system, loaded.positions)
