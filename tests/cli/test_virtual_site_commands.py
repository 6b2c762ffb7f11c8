"""The commands on a centre with a charged virtual site, which the choice of atoms may hold or not."""

import numpy as np
import openmm
import parmed
import pytest
from trajectories import write_trajectory

from openmm_pmm import Evaluator, QuantumCenter, load_model, read_table
from openmm_pmm.cli.main import main
from openmm_pmm.core.environment import Environment


@pytest.fixture(scope="module")
def waters(tmp_path_factory):
    """Three TIP4P waters in files, and the first one's gap among the charges of the other two."""
    folder, model = tmp_path_factory.mktemp("tip4p"), load_model("water")
    o, h1, h2 = model.geometry
    one = np.array([o, h1, h2, 0.8 * o + 0.1 * (h1 + h2)])
    positions = np.vstack([one + shift for shift in ([1, 1, 1], [1.3, 1.1, 1], [1, 1.1, 1.3])]).round(4)
    structure = parmed.Structure()
    for residue in range(3):
        for name, mass, charge in ("O", 16, 0), ("H1", 1.008, 0.52), ("H2", 1.008, 0.52), ("M", 0, -1.04):
            structure.add_atom(
                parmed.Atom(name=name, type=name, mass=mass, charge=charge), "SOL", residue + 1
            )
        atoms = structure.atoms[-4:]
        structure.bonds += [parmed.Bond(atoms[0], hydrogen) for hydrogen in atoms[1:3]]
    structure.save(str(folder / "water.psf"))
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    for atom in structure.atoms:
        system.addParticle(atom.mass)
        nonbonded.addParticle(atom.charge, 0.1, 0)
    for i in (0, 4, 8):
        system.setVirtualSite(i + 3, openmm.ThreeParticleAverageSite(i, i + 1, i + 2, 0.8, 0.1, 0.1))
    system.addForce(nonbonded)
    (folder / "water.xml").write_text(openmm.XmlSerializer.serialize(system))
    write_trajectory(folder / "water.trr", np.array([positions] * 2), [3 * np.eye(3)] * 2)
    others = Environment(np.array([0] * 4 + [0, 0.52, 0.52, -1.04] * 2))
    return folder, Evaluator(QuantumCenter(model, range(3)), others)(positions).gaps[1]


@pytest.mark.parametrize(
    ("top", "choice"),
    [
        ("water.xml", "--atoms=1-3"),
        ("water.xml", "--atoms=1-4"),
        ("water.psf", "--atoms=1-3"),
        ("water.psf", "--select=resid 1"),
    ],
)
def test_analyze(waters, tmp_path, top, choice):
    folder, gap = waters
    files = "--top", folder / top, "--traj", folder / "water.trr", "--out", tmp_path / "out"
    assert main(["analyze", "--model", "water", *map(str, files), choice, "--sum", "bare", "--no-plot"]) == 0
    table = read_table(tmp_path / "out/states.csv")
    assert table["energy 1 (kJ/mol)"] - table["energy 0 (kJ/mol)"] == pytest.approx(gap, abs=0.01)
