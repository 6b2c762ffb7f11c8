import shutil

import numpy as np
import pytest
from openmm import XmlSerializer
from processes import cluster_in_threads
from systems import make_context

from openmm_pmm import InputError, load_model, solvate
from openmm_pmm.builder import Level, Sampling, build_model, run_check
from openmm_pmm.builder.casscf import ConvergenceError
from openmm_pmm.builder.check import shifts
from openmm_pmm.cli.main import main
from openmm_pmm.formats.xyz import Geometry
from openmm_pmm.storage.tables import read_table
from openmm_pmm.units import EV

WATER = np.array([[0, 0, 0], [0.076, 0, 0.059], [-0.076, 0, 0.059]])
SHORT = "--snapshots 5 --time 9fs --equilibrate 30fs --size 1.3 --radius 0.45 --quiet"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "water.h5"
    build_model(Geometry("OHH", WATER), Level("casscf", "sto-3g", 2, active=(2, 2)), charges="esp").save(path)
    return str(path)


def test_run_and_resume(model, tmp_path, capsys, monkeypatch):
    command = ["check", model, "--out", str(tmp_path), *SHORT.split()]
    calls, compute = [], shifts.ReferenceGaps.__call__

    def failing_once(self, snapshot):
        calls.append(snapshot)
        if len(calls) == 2:
            raise ConvergenceError("no luck")
        return compute(self, snapshot)

    monkeypatch.setattr(shifts.ReferenceGaps, "__call__", failing_once)
    assert main(command) == 0
    output = capsys.readouterr()
    assert "on 4 of 5 snapshots" in output.out
    assert "snapshot 1 is left out: no luck" in output.err

    assert main(command) == 2
    assert "--resume" in capsys.readouterr().err
    assert main([*command, "--resume", "--method", "cis", "--basis", "sto-3g"]) == 2
    assert "began with method casscf (now cis)" in capsys.readouterr().err

    assert main([*command, "--resume"]) == 0
    assert len(calls) == 6
    table = read_table(tmp_path / "shifts.csv")
    assert sorted(table["time (ps)"]) == pytest.approx([0, 0, 0.003, 0.006, 0.009])
    assert np.all(table["model (eV)"] * table["reference (eV)"] > 0)
    assert (tmp_path / "shifts.png").exists()


def test_a_users_system_with_its_atoms_in_another_order(model, tmp_path, capsys):
    box = solvate(load_model(model), 1.3, seed=1)
    state = make_context(box.system, box.positions).getState(positions=True)
    for name, content in (("system.xml", box.system), ("state.xml", state)):
        (tmp_path / name).write_text(XmlSerializer.serialize(content))
    files = [
        "--top",
        tmp_path / "system.xml",
        "--coords",
        tmp_path / "state.xml",
        "--out",
        tmp_path / "check",
    ]
    flags = "--atoms 2,3,1 --snapshots 3 --time 3fs --equilibrate 3fs --radius 0.45 --quiet"
    assert main(["check", model, *map(str, files), *flags.split()]) == 0
    assert "matched: O1=1" in capsys.readouterr().out
    assert len(read_table(tmp_path / "check/shifts.csv")["snapshot"]) == 3


def test_a_stored_check_of_the_first_format(model, samples, tmp_path, capsys):
    shutil.copy(samples / "check-v1.h5", tmp_path / "snapshots.h5")
    assert main(["check", model, "--out", str(tmp_path), "--resume", "--quiet"]) == 0
    assert "on 3 of 3 snapshots" in capsys.readouterr().out


def test_from_python(model, tmp_path):
    model, sampling = load_model(model), Sampling(3, duration=0.003, equilibration=0.003, cutoff=0.45)
    result = run_check(model, tmp_path / "a/b", sampling=sampling, size=1.3, progress=False)
    table = read_table(tmp_path / "a/b/shifts.csv")
    errors = table["model (eV)"] - table["reference (eV)"]
    assert result.agreement().rms_error / EV == pytest.approx(np.sqrt(np.mean(errors**2)), abs=1e-5)
    with pytest.raises(InputError, match="is no folder"):
        run_check(model, tmp_path / "a/b/shifts.csv/check")


def test_a_scheduler_gives_the_same_shifts(model, samples, tmp_path):
    def shifts(name, *flags):
        (folder := tmp_path / name).mkdir()
        shutil.copy(samples / "check-v1.h5", folder / "snapshots.h5")
        assert main(["check", model, "--out", str(folder), "--resume", "--quiet", *flags]) == 0
        return np.array(list(read_table(folder / "shifts.csv").values()))

    with cluster_in_threads(tmp_path) as cluster:
        address = cluster.scheduler_address
        assert shifts("cluster", "--scheduler", address) == pytest.approx(shifts("here"), abs=1e-5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--state 2", "out of range"),
        ("--snapshots 2", "at least 3"),
        ("--basis 6-31g", "both --method and --basis"),
        ("--method cis --basis sto-3g --charge 2", "the model has the charge 0"),
        ("--top system.xml", "--coords and --atoms"),
    ],
)
def test_mistakes_are_named_before_any_work(model, tmp_path, capsys, flags, message):
    assert main(["check", model, "--out", str(tmp_path / "check"), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
