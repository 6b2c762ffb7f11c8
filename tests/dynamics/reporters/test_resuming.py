"""A run that resumes from a checkpoint leaves the files of an unbroken run; an independent one adds to them."""

import gc
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import openmm
import pytest
from dimers import X, Y, Z, rod, rods
from openmm import app
from systems import toy_model, toy_system

from openmm_pmm import (
    EigenstateReporter,
    HopReporter,
    InputError,
    PMMForce,
    PMMWarning,
    QuantumCenter,
    SpectrumReporter,
    SurfaceHoppingIntegrator,
    isolate,
    load_model,
    read_table,
)
from openmm_pmm.analysis.spectrum.files import read_spectrum
from openmm_pmm.dynamics.reporters import running_spectrum, running_sums
from openmm_pmm.dynamics.reporters.excitons import ExcitonReporter
from openmm_pmm.dynamics.reporters.logs import CurveReporter
from openmm_pmm.excitons import read_excitons
from openmm_pmm.excitons.results import ExcitonResults
from openmm_pmm.storage import journal

pytestmark = pytest.mark.filterwarnings("ignore::openmm_pmm.errors.PMMWarning")

END = 60


@pytest.fixture(autouse=True)
def no_plots_and_no_saves_at_exit(monkeypatch):
    monkeypatch.setattr(running_spectrum.Spectrum, "plot", lambda *_: None)
    monkeypatch.setattr(running_spectrum, "save_figure", lambda *_, **__: None)
    monkeypatch.setattr(ExcitonResults, "save_plot", lambda _: None)
    monkeypatch.setattr(running_sums.atexit, "register", lambda _: None)


def simulate(case, integrator, seed):
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(app.Topology(), case.system, integrator, platform)
    simulation.context.setPositions(case.positions)
    simulation.context.setVelocitiesToTemperature(300, seed)
    return simulation


def hopping(seed=4, hop_seed=1):
    """A Simulation, and a function that makes its reporters in a folder."""
    toy = toy_system(toy_model(spacing=15.0), openmm.NonbondedForce.NoCutoff, waters=12)
    (force := PMMForce(toy.center, 2)).addToSystem(toy.system)
    return simulate(toy, SurfaceHoppingIntegrator(force, 0.0005, seed=hop_seed), seed), lambda folder: [
        *(EigenstateReporter(folder / f"states.{end}", 4, toy.center, True) for end in ("csv", "h5")),
        *(HopReporter(folder / f"hops.{end}", True) for end in ("csv", "h5")),
        SpectrumReporter(folder / "spectrum.csv", 4, toy.center, True),
    ]


def excitons(seed=4):
    case = rods([0 * Z, 0.4 * Z], [X, (X + Y) / 2**0.5], [rod(ground=0.1, excited=0.4)] * 2, waters=4)
    return simulate(case, openmm.VerletIntegrator(0.002), seed), lambda folder: [
        ExcitonReporter(folder / "excitons.csv", 4, case.centers, True, nise=True)
    ]


def curves(seed=4):
    case = isolate(load_model("co"))
    return simulate(case, openmm.VerletIntegrator(0.001), seed), lambda folder: [
        CurveReporter(folder / "curves.h5", 4, case.center, True)
    ]


class Killed(BaseException):
    pass


def throw():
    raise Killed


class At:
    """A reporter that acts at one step."""

    def __init__(self, step, action):
        self.step, self.action = step, action

    def describeNextReport(self, simulation):
        return {"steps": self.step - simulation.currentStep, "periodic": False, "include": ["positions"]}

    def report(self, simulation, state):
        self.action()


def results(folder):
    """Every number in a folder's results, by file and column."""
    found = {}
    for path in sorted(folder.iterdir()):
        if path.name == "spectrum.h5":
            stored = read_spectrum(path)
            found[path.name] = {"sums": stored.accumulator.sums, "step": [stored.last_step]}
            found[path.name]["frames"] = [stored.spectrum.frames]
        elif path.name == "excitons-sums.h5":
            stored = read_excitons(path)
            found[path.name] = stored.sums | {"frames": [stored.frames], "step": [stored.last_step]}
        elif path.suffix == ".bin":
            found[path.name] = {"bytes": np.fromfile(path, "u1")}
        elif path.suffix in (".csv", ".h5") and len(path.suffixes) == 1:
            found[path.name] = read_table(path)
    return found


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, columns in expected.items():
        for column, values in columns.items():
            if column == "outcome":
                assert list(found[name][column]) == list(values)
            else:
                assert np.shape(found[name][column]) == np.shape(values), (name, column)
                np.testing.assert_allclose(found[name][column], values, 1e-8, 1e-9, err_msg=name + column)


@pytest.fixture
def unbroken(tmp_path_factory, known={}):  # noqa: B006
    def run(setup, steps=END):
        if (setup, steps) not in known:
            simulation, reporters = setup()
            simulation.reporters = reporters(folder := tmp_path_factory.mktemp("unbroken"))
            simulation.step(steps)
            known[setup, steps] = results(folder)
        return known[setup, steps]

    return run


def run_until_killed(setup, folder, checkpoint, kill, place=0, action=throw):
    """The checkpoint and the kill come before the reporter number `place`."""
    simulation, reporters = setup()
    simulation.reporters = reporters(folder)
    saving = At(checkpoint, lambda: simulation.saveCheckpoint(str(folder / "checkpoint")))
    simulation.reporters[place:place] = [saving, At(kill, action)]
    with pytest.raises(Killed):
        simulation.step(END)


def resume(setup, folder, until=END):
    simulation, reporters = setup()
    simulation.reporters = reporters(folder)
    simulation.loadCheckpoint(str(folder / "checkpoint"))
    simulation.step(until - simulation.currentStep)


@pytest.mark.parametrize("setup", [hopping, excitons])
@pytest.mark.parametrize(
    ("checkpoint", "kill", "place"),
    [(8, 58, 0), (10, 57, 9), (2, 30, 0), (4, 4, 0), (20, 20, 0), (20, 20, 1), (22, 22, 9)],
)
def test_a_killed_run_resumes_to_the_unbroken_one(tmp_path, unbroken, setup, checkpoint, kill, place):
    run_until_killed(setup, tmp_path, checkpoint, kill, place)
    resume(setup, tmp_path)
    assert_same(results(tmp_path), unbroken(setup))


@pytest.mark.parametrize("setup", [hopping, excitons])
def test_a_checkpoint_of_step_0_resumes_a_killed_run(tmp_path, unbroken, setup):
    simulation, reporters = setup()
    simulation.saveCheckpoint(str(tmp_path / "checkpoint"))
    simulation.reporters = [*reporters(tmp_path), At(30, throw)]
    with pytest.raises(Killed):
        simulation.step(END)
    resume(setup, tmp_path)
    assert_same(results(tmp_path), unbroken(setup))


def test_other_random_numbers_make_an_independent_run_after_a_killed_one(tmp_path):
    run_until_killed(hopping, tmp_path, 8, 10)
    simulation, reporters = hopping(hop_seed=2)
    simulation.reporters = reporters(tmp_path)
    simulation.step(4)
    assert list(read_table(tmp_path / "states.csv")["step"]) == [4, 8, 4]


def test_curves_resume(tmp_path, unbroken):
    run_until_killed(curves, tmp_path, 8, 30)
    resume(curves, tmp_path)
    assert_same(results(tmp_path), unbroken(curves))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_sigkill_loses_nothing(tmp_path, unbroken):
    expected = unbroken(hopping)
    gc.collect()  # the child cannot free a Context, whose threads stay in this process
    if (child := os.fork()) == 0:
        try:
            run_until_killed(hopping, tmp_path, 30, 50, action=lambda: os.kill(os.getpid(), signal.SIGKILL))
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert read_spectrum(tmp_path / "spectrum.h5").last_step < 30
    resume(hopping, tmp_path)
    assert_same(results(tmp_path), expected)


@pytest.mark.parametrize("setup", [hopping, excitons])
@pytest.mark.parametrize("same_reporters", [False, True])
def test_going_back_without_a_further_report_keeps_the_cut_rows(tmp_path, unbroken, setup, same_reporters):
    simulation, reporters = setup()
    simulation.reporters = reporters(tmp_path)
    simulation.step(9)
    checkpoint = simulation.context.createCheckpoint()
    simulation.step(END - 9)
    if not same_reporters:
        simulation, reporters = setup()
    simulation.context.loadCheckpoint(checkpoint)
    simulation.reporters = simulation.reporters or reporters(tmp_path)
    with pytest.warns(PMMWarning, match=r"resumes from step 9.*kept in \w+\.cut1"):
        simulation.step(1)
    assert_same(results(tmp_path), unbroken(setup, 10))
    for name in {"states.csv", "states.h5", "hops.csv", "hops.h5", "excitons.csv"} & set(unbroken(setup)):
        steps, cut = unbroken(setup)[name]["step"], read_table(tmp_path / name.replace(".", ".cut1."))["step"]
        assert list(cut) == list(steps[steps > 9]) != []


@pytest.mark.parametrize("setup", [hopping, excitons])
@pytest.mark.parametrize(("seed", "start"), [(4, 0), (5, 12)])
def test_an_independent_run_is_added_and_can_be_resumed(tmp_path, unbroken, setup, seed, start):
    simulation, reporters = setup()
    simulation.reporters = reporters(tmp_path)
    simulation.step(END)
    simulation, reporters = setup(seed)
    simulation.step(start)
    simulation.reporters = reporters(tmp_path)
    simulation.step(24 - start)
    simulation.saveCheckpoint(str(tmp_path / "checkpoint"))
    simulation.step(8)
    expected = results(tmp_path)
    for name, columns in unbroken(setup).items():
        if "time (ps)" in columns:
            assert list(expected[name]["step"][: len(columns["step"])]) == list(columns["step"])
        if "frames" in columns:
            assert expected[name]["frames"] == [(END + 32 - start) // 4]
    resume(setup, tmp_path, 32)
    assert_same(results(tmp_path), expected)


def test_another_branch_from_one_checkpoint_is_an_independent_run(tmp_path):
    for seed in 1, 2:
        simulation, reporters = hopping()
        simulation.step(8)
        simulation.context.setVelocitiesToTemperature(300, seed)
        simulation.reporters = reporters(tmp_path)
        simulation.step(8)
    assert list(read_table(tmp_path / "states.h5")["step"]) == [12, 16, 12, 16]
    assert read_spectrum(tmp_path / "spectrum.h5").spectrum.frames == 4


def test_steps_without_reporters_get_no_row(tmp_path):
    simulation, reporters = hopping()
    for _ in range(2):
        simulation.reporters = reporters(tmp_path)
        simulation.step(6)
        simulation.reporters = []
        simulation.step(2)
    assert list(read_table(tmp_path / "states.csv")["step"]) == [4, 12]


@pytest.mark.parametrize("checkpoint", [8, 48])
def test_the_journal_is_bounded_and_an_older_checkpoint_skips_frames(
    tmp_path, unbroken, monkeypatch, checkpoint
):
    monkeypatch.setattr(journal, "PART_BYTES", 300)
    run_until_killed(hopping, tmp_path, checkpoint, 54)
    assert len(list(tmp_path.glob("*.journal"))) == len(list(tmp_path.glob("*.base"))) == 2
    resume(hopping, tmp_path, checkpoint + 6)
    assert (tmp_path / "spectrum.cut1.h5").exists() == (checkpoint == 48)
    resume(hopping, tmp_path)
    assert_same(results(tmp_path), unbroken(hopping))


def without_marks(setup, folder):
    """The results of 40 steps alone, as the first release left them, and a checkpoint of step 12."""
    simulation, reporters = setup()
    simulation.reporters = reporters(folder)
    simulation.step(12)
    simulation.saveCheckpoint(str(folder / "checkpoint"))
    simulation.step(28)
    for path in list(folder.iterdir()):
        if path.suffix in (".marks", ".base", ".journal"):
            path.unlink()


@pytest.mark.parametrize("setup", [hopping, excitons])
def test_files_without_marks_resume_by_their_steps(tmp_path, unbroken, setup):
    without_marks(setup, tmp_path)
    resume(setup, tmp_path)
    assert_same(results(tmp_path), unbroken(setup))


def test_a_log_without_marks_knows_another_run_by_its_values(tmp_path):
    without_marks(hopping, tmp_path)
    simulation, reporters = hopping(5)
    simulation.step(12)
    simulation.reporters = reporters(tmp_path)
    simulation.step(4)
    assert list(read_table(tmp_path / "states.csv")["step"]) == [*range(4, 44, 4), 16]


def test_a_checkpoint_beyond_the_files_is_announced(tmp_path):
    run_until_killed(hopping, tmp_path, 8, 10)
    simulation, reporters = hopping()
    simulation.step(20)
    simulation.reporters = reporters(tmp_path)[-1:]
    with pytest.warns(PMMWarning, match="spectrum.h5 ends before step 20"):
        simulation.step(4)


def test_sums_of_version_1_are_appended_to(samples, tmp_path):
    shutil.copy(samples / "spectrum-v1.h5", tmp_path / "spectrum.h5")
    shutil.copy(samples / "exciton-sums-v1.h5", tmp_path / "excitons-sums.h5")
    simulation, reporters = excitons()
    center = QuantumCenter(rod(ground=0.1, excited=0.4), [0, 1])
    simulation.reporters = [*reporters(tmp_path), SpectrumReporter(tmp_path / "spectrum.h5", 4, center, True)]
    simulation.step(8)
    assert read_spectrum(tmp_path / "spectrum.h5").spectrum.frames == 2 + 2
    assert read_excitons(tmp_path / "excitons-sums.h5").frames == 1 + 2


def test_marks_and_journals_of_version_1_resume(samples, tmp_path):
    """The sample was killed at step 22, and its sums were last saved at step 4."""
    folder = Path(shutil.copytree(samples / "resume-v1", tmp_path / "run"))
    simulation, center = drifting()
    simulation.step(10)
    simulation.reporters = [SpectrumReporter(folder / "spectrum.h5", 4, center, True)]
    assert simulation.reporters[0].getSpectrum().frames == 5
    simulation.step(2)
    assert read_spectrum(folder / "spectrum.h5").spectrum.frames == 3


def drifting():
    """A rod in free flight, whose state at any step is the same on every machine."""
    case = rods([0 * Z], [X], [rod(ground=0.1, excited=0.4)])
    simulation = simulate(case, openmm.VerletIntegrator(0.001), 1)
    simulation.context.setVelocities([[0.1, 0.2, 0.3]] * 2)
    return simulation, case.centers[0]


def test_a_refusal_names_the_shipped_model_that_fits(tmp_path):
    case = isolate(model := load_model("co"))
    simulation = simulate(case, openmm.VerletIntegrator(0.001), 1)
    simulation.reporters = [SpectrumReporter(tmp_path / "s.h5", 1, case.center)]
    simulation.step(1)
    other = "charges" if model.expansion == "dipole" else "dipole"
    with pytest.raises(InputError, match=f'shipped model "co" with the expansion "{model.expansion}"'):
        SpectrumReporter(tmp_path / "s.h5", 1, case.center, True, expansion=other)
