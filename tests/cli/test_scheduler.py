"""`analyze` and `grow` give on a Dask scheduler what they give in one process."""

import numpy as np
import openmm
import pytest
from openmm import app
from processes import cluster_in_threads
from systems import hop_arguments

from openmm_pmm import load_model
from openmm_pmm.cli.main import main


@pytest.fixture
def flags(tmp_path, monkeypatch):
    hop_arguments(tmp_path / "files")
    monkeypatch.chdir(tmp_path / "files")
    with cluster_in_threads(tmp_path) as cluster:
        yield "--out here", f"--out there --scheduler {cluster.scheduler_address}"


def test_analyze(flags, tmp_path, rng):
    state = openmm.XmlSerializer.deserialize((tmp_path / "files/state.xml").read_text())
    positions, topology = state.getPositions(asNumpy=True), app.Topology()
    residue = topology.addResidue("ALL", topology.addChain())
    for _ in positions:
        topology.addAtom("X", None, residue)
    file = app.XTCFile("run.xtc", topology, 0.001)
    for _ in range(11):
        file.writeModel(positions + rng.normal(0, 0.003, positions.shape) * positions.unit)
    command = "analyze --model model.h5 --top system.xml --traj run.xtc --atoms 1-4 --no-plot"
    assert [main(f"{command} {each}".split()) for each in flags] == [0, 0]
    here, there = ((tmp_path / f"files/{name}/states.csv").read_text() for name in ("here", "there"))
    assert here == there and len(here.splitlines()) == 12


def test_grow(flags, tmp_path):
    (tmp_path / "files/h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    command = "grow h2.xyz --method casscf --active 2,2 --basis sto-3g --states 3 --points 1 --quiet"
    assert [main(f"{command} {each}".split()) for each in flags] == [0, 0]
    stretched = np.array([[0, 0, 0], [0, 0, 0.078]])
    here, there = (load_model(f"{name}/model.h5").hamiltonian(stretched)[0] for name in ("here", "there"))
    assert there == pytest.approx(here, abs=1e-3)
