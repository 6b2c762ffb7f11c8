"""What the first release stored opens, resumes and is appended to, with the results that it gave itself."""

import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import openmm
import pytest
from numpy.testing import assert_allclose
from openmm import app

from openmm_pmm import (
    EigenstateReporter,
    ExcitonReporter,
    HopReporter,
    PMMForce,
    QuantumCenter,
    SpectrumReporter,
    SurfaceHoppingIntegrator,
    load_model,
    read_table,
)
from openmm_pmm.analysis.spectrum_files import read_spectrum
from openmm_pmm.cli.main import main
from openmm_pmm.ensemble import EnsembleSettings, run_ensemble
from openmm_pmm.excitons import read_excitons

LOGS = ("states.csv", "states.h5", "hops.csv", "hops.h5")
# The release was stopped after the first number of steps, and run unbroken to the second.
STOPPED, UNBROKEN = 100, 200


@pytest.fixture
def stored(samples, tmp_path, monkeypatch):
    """Unpack a sample, and work in its folder."""

    def unpack(name):
        zipfile.ZipFile(samples / name).extractall(tmp_path)
        monkeypatch.chdir(tmp_path)
        return tmp_path

    return unpack


def read_xml(path):
    return openmm.XmlSerializer.deserialize(path.read_text())


def simulation_of(system):
    force = PMMForce.fromSystem(system)
    integrator = SurfaceHoppingIntegrator(force, 0.0005, decoherence=None, seed=5)
    platform = openmm.Platform.getPlatformByName("Reference")
    return app.Simulation(app.Topology(), system, integrator, platform), force.center


def reporters(center, append):
    return [
        *(EigenstateReporter(name, 10, center, append) for name in LOGS[:2]),
        *(HopReporter(name, append) for name in LOGS[2:]),
        SpectrumReporter("spectrum.csv", 10, center, append),
        ExcitonReporter("excitons.csv", 10, [center], append),
    ]


def assert_same_table(path, expected):
    found, wanted = read_table(path), read_table(expected)
    assert list(found) == list(wanted)
    for name, column in wanted.items():
        if column.dtype.kind in "fi":
            assert_allclose(found[name], column, rtol=1e-5, atol=1e-4, err_msg=f"{path}: {name}")
        else:
            assert found[name].tolist() == column.tolist()


def assert_same_trajectory(path, expected):
    found, wanted = np.load(path), np.load(expected)
    for name in wanted:
        assert_allclose(found[name], wanted[name], rtol=1e-5, atol=1e-4, err_msg=name)


def test_system_xml_in_a_new_process(stored):
    """Forces on models with every kind of surface. OpenMM crashes on a pickle that fails, hence the process."""
    folder = stored("systems-v1.zip")
    script = """
import json, numpy, openmm
energies = {}
for name in json.load(open("energies.json")):
    system = openmm.XmlSerializer.deserialize(open(name + ".xml").read())
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(numpy.load(name + ".npy"))
    energies[name] = context.getState(energy=True).getPotentialEnergy()._value
print(json.dumps(energies))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert json.loads(output) == pytest.approx(json.loads((folder / "energies.json").read_text()), abs=1e-6)


def test_a_customcv_force_is_found_again(stored):
    folder = stored("systems-v1.zip")
    center = QuantumCenter(load_model("customcv.h5"), range(4))
    assert PMMForce.fromSystem(read_xml(folder / "customcv.xml"), center=center).isNative()


@pytest.mark.parametrize("restart", ["checkpoint", "state"])
def test_a_simulation_goes_on_and_appends_to_its_logs(stored, restart):
    folder = stored("simulation-v1.zip")
    simulation, center = simulation_of(read_xml(folder / "system.xml"))
    if restart == "checkpoint":
        simulation.loadCheckpoint("checkpoint.chk")
    else:
        simulation.loadState("state.xml")
    simulation.reporters = reporters(center, append=True)
    simulation.step(UNBROKEN - STOPPED)
    for name in (*LOGS, "excitons.csv"):
        assert_same_table(name, f"unbroken/{name}")
    assert read_table("hops.csv")["step"].min() <= STOPPED < read_table("hops.csv")["step"].max()
    spectra = [read_spectrum(path).spectrum for path in ("spectrum.h5", "unbroken/spectrum.h5")]
    assert spectra[0].frames == spectra[1].frames == UNBROKEN // 10
    assert_allclose(spectra[0].centers, spectra[1].centers, rtol=1e-6)
    sums = [read_excitons(path) for path in ("excitons-sums.h5", "unbroken/excitons-sums.h5")]
    assert_allclose(sums[0].mean("energies"), sums[1].mean("energies"), rtol=1e-6)


@pytest.mark.parametrize("method", ["fssh", "landau-zener"])
def test_an_ensemble_resumes_as_it_began(stored, method):
    """Its System has an umbrella on the centre, which that release switched off."""
    folder = stored("ensembles-v1.zip")
    center = QuantumCenter(load_model("model.h5"), range(4))
    settings = EnsembleSettings(state=2, time=0.05, method=method, equilibration=0.005, decorrelation=0.005)
    system, positions = read_xml(folder / "system.xml"), np.load("positions.npy")
    summary = run_ensemble(system, center, positions, method, 3, settings, workers=0, resume=True)
    assert summary.finished == [0, 1, 2]
    for name in ("000001.npz", "000002.npz"):
        assert_same_trajectory(f"{method}/trajectories/{name}", f"unbroken/{method}/{name}")


def test_hop_resumes_a_shipped_model_in_a_prmtop_as_it_began(stored):
    stored("hop-v1.zip")
    command = "hop --top phbi.prmtop --coords phbi.rst7 --model phbi --atoms 1-21 --time 20fs --out run"
    command += " --equilibrate 0 --decorrelate 5fs --workers 0 --resume --trajectories"
    for count in (2, 3):  # a folder that was resumed once is still of its first release
        assert main([*command.split(), str(count)]) == 0
    for name in ("000001.npz", "000002.npz"):
        assert_same_trajectory(f"run/trajectories/{name}", f"unbroken/{name}")


def test_grow_resumes(samples, tmp_path):
    folder = shutil.copytree(samples / "growth-v1", tmp_path / "run")
    command = f"grow {folder / 'round-000.xyz'} --out {folder} --points 2 --method casscf --basis sto-3g"
    command += " --states 3 --active 2,2 --state 0 --wigner --time 8fs --trajectories 2 --batch 2 --quiet"
    assert main(command.split()) == 0
    assert len(load_model(folder / "model.h5").hamiltonian) == 2
