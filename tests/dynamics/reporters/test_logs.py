import io

import numpy as np
import openmm
import pytest
from openmm import NonbondedForce, app
from systems import toy_model, toy_system

from openmm_pmm import EigenstateReporter, Evaluator, HopReporter, InputError, PMMWarning
from openmm_pmm.storage.tables import read_table


@pytest.fixture
def toy():
    toy = toy_system(toy_model(flexible=False), NonbondedForce.NoCutoff, waters=5)
    platform = openmm.Platform.getPlatformByName("Reference")
    toy.simulation = app.Simulation(app.Topology(), toy.system, openmm.VerletIntegrator(0.0005), platform)
    toy.simulation.context.setPositions(toy.positions)
    return toy


def run(toy, file, **options):
    toy.simulation.reporters = [EigenstateReporter(file, 5, toy.center, **options)]
    toy.simulation.step(10)


@pytest.mark.parametrize("name", ["states.csv", "states.h5"])
def test_without_a_force_it_logs_classical_pmm_and_appends(toy, tmp_path, name):
    run(toy, tmp_path / name)
    run(toy, tmp_path / name, append=True)
    table = read_table(tmp_path / name)
    states = Evaluator(toy.center, toy.system)(toy.simulation.context.getState(positions=True).getPositions())
    assert table["step"].tolist() == [5, 10, 15, 20]
    last = {name: column[-1] for name, column in table.items()}
    assert last["time (ps)"] == pytest.approx(0.01)
    assert (last["active state"], last["population 0"]) == (0, 1)
    assert last["energy 2 (kJ/mol)"] == pytest.approx(states.energies[2])
    assert last["gap 0-1 (kJ/mol)"] == pytest.approx(states.energies[1] - states.energies[0])
    assert last["oscillator strength 2"] == pytest.approx(states.oscillator_strengths[2])
    assert last["weight 1"] == pytest.approx(states.vectors[1, 0] ** 2)


def test_an_earlier_log_is_kept(toy, tmp_path):
    run(toy, tmp_path / "states.csv")
    first = (tmp_path / "states.csv").read_text()
    with pytest.warns(PMMWarning, match="kept as states.old1.csv"):
        run(toy, tmp_path / "states.csv")
    assert (tmp_path / "states.old1.csv").read_text() == first


def test_appending_drops_an_unfinished_row_and_refuses_other_columns(toy, tmp_path):
    run(toy, path := tmp_path / "states.csv")
    path.write_text(path.read_text()[:-20])
    run(toy, path, append=True)
    assert read_table(path)["step"].tolist() == [5, 15, 20]
    with pytest.raises(InputError, match="cannot append"):
        HopReporter(path, append=True)


def test_an_open_file_gets_csv(toy):
    run(toy, stream := io.StringIO())
    assert [line.split(",")[0] for line in stream.getvalue().splitlines()] == ["step", "5", "10"]


def test_misuse_is_named_before_any_step(toy, tmp_path):
    with pytest.raises(InputError, match="reportInterval"):
        EigenstateReporter(tmp_path / "s.csv", 0, toy.center)
    with pytest.raises(InputError, match="no folder"):
        HopReporter(tmp_path / "missing" / "hops.csv")
    toy.simulation.reporters.append(HopReporter(tmp_path / "hops.csv"))
    with pytest.raises(InputError, match="needs a SurfaceHoppingIntegrator"):
        toy.simulation.step(1)


@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_logs_of_version_1_open_and_continue(samples, tmp_path, suffix):
    center = toy_system(toy_model(), waters=0).center
    for name, reporter in (
        ("hops", HopReporter),
        ("states", lambda *a, **k: EigenstateReporter(*a, 1, center, **k)),
    ):
        (copy := tmp_path / f"{name}.{suffix}").write_bytes((samples / f"{name}-v1.{suffix}").read_bytes())
        reporter(copy, append=True)
    hops, states = read_table(tmp_path / f"hops.{suffix}"), read_table(tmp_path / f"states.{suffix}")
    assert hops["outcome"][0] == "accepted"
    np.testing.assert_allclose(hops["energy after (kJ/mol)"], hops["energy before (kJ/mol)"])
    assert states["step"].tolist() == [100, 200]
