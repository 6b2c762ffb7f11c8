"""Without an extra, whatever needs it names it in one line, and writes nothing."""

import json
import subprocess
import sys

import numpy as np
import openmm
import pytest
from openmm import app
from systems import hop_arguments

from openmm_pmm.cli.main import main

# A fresh interpreter, since in this one the modules that import the extras are loaded already.
WITHOUT_EXTRAS = """
import contextlib, io, json, os, sys
sys.modules.update(dict.fromkeys(["pyscf", "geometric", "rdkit", "MDAnalysis", "cclib", "dask", "distributed"]))
from openmm_pmm.cli.main import main

results = {}
for command in sys.argv[1:]:
    before, errors = set(os.listdir()), io.StringIO()
    with contextlib.redirect_stderr(errors), contextlib.redirect_stdout(io.StringIO()):
        try:
            status = main(command.split())
        except SystemExit as end:
            status = end.code
    results[command] = status, errors.getvalue().splitlines(), sorted(set(os.listdir()) - before)
print(json.dumps(results))
"""
GAUSSIAN = """ Entering Gaussian System
 Standard orientation:
 Ground to excited state transition electric dipole moments (Au):
 Normal termination of Gaussian
"""
LEVEL = "h2.xyz --method cis --basis sto-3g --states 2 --out new"
HOP = "hop --top system.xml --coords state.xml --model model.h5 --atoms 1-4 --out new"
ANALYZE = "analyze --model model.h5"
RUN_PMM = "run_pmm -g geometry.dat -dm dipoles.dat -e energies.dat -nm 1:2"
SCHEDULER = "--scheduler tcp://127.0.0.1:1"  # never reached, for lack of Dask
NEEDS = {
    f"build {LEVEL}": "build",
    "build CC=O": "build",
    f"build {LEVEL} --optimize --solvent water.pdb": "build",
    f"grow {LEVEL} --points 1": "build",
    "check water --out new": "build",
    "spectrum CC=O --solvent water --out new": "build",
    f"spectrum water --solvent water --out new {SCHEDULER}": "cluster",
    f"{ANALYZE} --top system.xml --traj run.dcd --atoms 1-4": "trajectories",
    f"{ANALYZE} --top run.tpr --traj run.xtc --atoms 1-4": "trajectories",
    f"{ANALYZE} --top system.xml --traj run.xtc --select all": "trajectories",
    f"{RUN_PMM} -top system.xml -traj run.dcd": "trajectories",
    f"{RUN_PMM} -top run.tpr -traj run.xtc": "trajectories",
    f"{HOP} --trajectories 2 {SCHEDULER}": "cluster",
    f"{ANALYZE} --top system.xml --traj run.xtc --atoms 1-4 {SCHEDULER}": "cluster",
    f"{HOP} --model gaussian.log": "outputs",
    "info gaussian.log": "outputs",
    "polarizability gaussian.log": "outputs",
}
NEED_NONE = [
    "--help",
    "info water",
    f"{ANALYZE} --top system.xml --traj run.xtc --atoms 1-4 --no-plot",
    f"{HOP} --trajectories 2 --workers 1 --time 2fs --equilibrate 0 --decorrelate 2fs",
]


def write_inputs(folder):
    hop_arguments(folder)
    positions = openmm.XmlSerializer.deserialize((folder / "state.xml").read_text()).getPositions(
        asNumpy=True
    )
    topology = app.Topology()
    residue = topology.addResidue("ALL", topology.addChain())
    for _ in positions:
        topology.addAtom("X", None, residue)
    app.XTCFile(str(folder / "run.xtc"), topology, 0.001).writeModel(positions)
    with open(folder / "run.dcd", "wb") as file:
        app.DCDFile(file, topology, 0.001).writeModel(positions)
    texts = {
        "run.tpr": "",
        "gaussian.log": GAUSSIAN,
        "geometry.dat": "C 0 0 0\nO 0 0 1.2\n",
        "energies.dat": "0\n0.2\n",
        "dipoles.dat": "".join(f"{i} {j} 0 0 0.5\n" for i, j in np.ndindex(2, 2)),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    write_inputs(folder := tmp_path_factory.mktemp("extras") / "files")
    command = [sys.executable, "-c", WITHOUT_EXTRAS, *NEEDS, *NEED_NONE]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.mark.parametrize(("command", "extra"), NEEDS.items())
def test_the_missing_extra_is_named(results, command, extra):
    status, (line,), written = results[command]
    assert (status, written) == (2, [])
    assert line.startswith("openmm-pmm: error:") and f"openmm-pmm[{extra}]" in line


@pytest.mark.parametrize("command", NEED_NONE)
def test_the_rest_works(results, command):
    assert results[command][0] == 0, results[command][1]


@pytest.mark.parametrize("command", ["build", "grow --points 1"])
def test_pyscf_without_geometric_cannot_optimise(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "geometric", None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    assert main(f"{command} {LEVEL} --optimize".split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "geometric" in line and "openmm-pmm[build]" in line
    assert not (tmp_path / "new").exists()
