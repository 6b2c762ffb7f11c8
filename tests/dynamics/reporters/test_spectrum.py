import sys
import warnings

import numpy as np
import openmm
import pytest
from openmm import app
from systems import toy_model, toy_system

from openmm_pmm import Evaluator, InputError, PMMForce, PMMWarning, QuantumCenter, SpectrumReporter
from openmm_pmm.analysis.spectrum.files import read_spectrum
from openmm_pmm.dynamics.reporters import running_spectrum, running_sums
from openmm_pmm.storage.tables import read_table
from openmm_pmm.units import WAVENUMBER

# The toy's dipoles are random.
pytestmark = pytest.mark.filterwarnings("ignore:the dipoles contradict")


@pytest.fixture(autouse=True)
def plots(monkeypatch):
    """The paths that would be drawn, since drawing is slow."""
    drawn = []
    monkeypatch.setattr(running_spectrum.Spectrum, "plot", lambda *_: None)
    monkeypatch.setattr(running_spectrum, "save_figure", lambda _, path, overwrite: drawn.append(path))
    monkeypatch.setattr(running_sums.atexit, "register", lambda _: None)
    return drawn


def start(kind="charges", state=None):
    toy = toy_system(toy_model(kind, flexible=False), openmm.NonbondedForce.CutoffPeriodic, waters=10)
    if state is not None:
        PMMForce(toy.center, state).addToSystem(toy.system)
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(app.Topology(), toy.system, openmm.VerletIntegrator(0.001), platform)
    simulation.context.setPositions(toy.positions)
    simulation.context.setVelocitiesToTemperature(300, 1)
    return simulation, toy.center


def frames_of(simulation, evaluator, count, interval):
    for _ in range(count):
        simulation.step(interval)
        yield evaluator(simulation.context.getState(positions=True).getPositions(asNumpy=True))


@pytest.mark.parametrize("expansion", [None, "dipole"])
def test_the_integrated_band_is_the_mean_oscillator_strength(tmp_path, plots, expansion):
    simulation, center = start()
    simulation.reporters.append(
        SpectrumReporter(tmp_path / "s.csv", 3, center, unit="cm-1", expansion=expansion)
    )
    simulation.step(32)
    table = read_table(tmp_path / "s.csv")
    again, _ = start()
    evaluator = Evaluator(QuantumCenter(center.model.with_expansion(expansion), center.atoms), again.system)
    strengths = np.mean(
        [states.oscillator_strengths for states in frames_of(again, evaluator, 10, 3)], axis=0
    )
    for band, expected in ("0->1", strengths[1]), ("0->2", strengths[2]), ("total", strengths.sum()):
        area = np.trapezoid(table[f"molar absorptivity {band} (1/(M cm))"], table["wavenumber (cm-1)"])
        assert 4.319e-9 * area == pytest.approx(expected, rel=1e-4)
    assert plots == [tmp_path / "s.png"]


def test_emission_on_the_excited_state(tmp_path):
    simulation, center = start(state=2)
    simulation.reporters.append(SpectrumReporter(tmp_path / "s.h5", 2, center, state=2, width=1.0))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the spectrum starts")
        frames = list(frames_of(simulation, Evaluator(center, simulation.system), 4, 2))
    gaps = np.array([states.energies[2] - states.energies[:2] for states in frames]) / WAVENUMBER
    squares = np.array([(states.dipoles[2, :2] ** 2).sum(axis=1) for states in frames]) * 48.032**2  # debye^2
    spectrum = read_spectrum(tmp_path / "s.h5").spectrum
    assert spectrum.bands == ("2->0", "2->1")
    rates = np.trapezoid(spectrum.values[:2], spectrum.energies) * 1e9
    assert rates == pytest.approx((3.1362e-7 * gaps**3 * squares).mean(axis=0), rel=1e-3)
    assert not (tmp_path / "s.csv").exists()


def test_emission_from_a_state_that_is_not_running_is_doubtful(tmp_path):
    simulation, center = start()
    simulation.reporters.append(SpectrumReporter(tmp_path / "s.csv", 1, center, state=1))
    with pytest.warns(PMMWarning, match="starts from state 1, but the simulation runs in state 0"):
        simulation.step(1)


@pytest.mark.parametrize("name", ["s.csv", "s.hdf5"])
@pytest.mark.parametrize("overrun", [0, 6])
def test_a_run_resumed_from_a_checkpoint_gives_the_same_spectrum(tmp_path, name, overrun):
    simulation, center = start()
    simulation.reporters = [whole := SpectrumReporter(tmp_path / "whole.csv", 2, center)]
    simulation.step(80)
    simulation, center = start()
    simulation.reporters = [SpectrumReporter(tmp_path / name, 2, center, append=True)]
    simulation.step(30)
    checkpoint = simulation.context.createCheckpoint()
    simulation.step(overrun)
    simulation, center = start()
    simulation.context.loadCheckpoint(checkpoint)
    simulation.reporters = [resumed := SpectrumReporter(tmp_path / name, 2, center, append=True)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulation.step(50)
    assert sum("not added again" in str(warning.message) for warning in caught) == bool(overrun)
    assert resumed.getSpectrum().frames == 40
    assert resumed.getSpectrum().values == pytest.approx(whole.getSpectrum().values, abs=1e-6)
    assert resumed.getSpectrum().errors == pytest.approx(whole.getSpectrum().errors, abs=1e-6)


def test_independent_runs_add_up_and_nothing_is_lost(tmp_path):
    def run(kind="charges", **options):
        simulation, center = start(kind)
        simulation.reporters.append(SpectrumReporter(tmp_path / "s.csv", 2, center, **options))
        simulation.step(6)
        return read_spectrum(tmp_path / "s.h5").spectrum.frames

    assert (run(), run(append=True)) == (3, 6)
    with pytest.raises(InputError, match="another model"):
        run("dipole", append=True)
    with pytest.raises(InputError, match="it holds the molar absorptivity of 0->1, 0->2"):
        run(append=True, state=1)
    with pytest.warns(PMMWarning, match="is kept as"):
        assert run() == 3
    assert read_spectrum(tmp_path / "s.old1.h5").spectrum.frames == 6
    (tmp_path / "s.h5").unlink()
    with pytest.raises(InputError, match="its sums were in s.h5"):
        run(append=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "Hz"}, "unknown unit"),
        ({"width": -1}, "negative"),
        ({"width": 1 * openmm.unit.nanometer}, "the width"),
        ({"state": 3}, "out of range"),
        ({"expansion": "quadrupole"}, "needs molecular quadrupoles"),
        ({"file": sys.stdout}, "needs a file's name"),
        ({"file": "no folder/s.csv"}, "no folder"),
    ],
)
def test_mistakes_are_refused_before_any_file_is_touched(tmp_path, options, message):
    (tmp_path / "s.csv").write_text("earlier")
    with pytest.raises(InputError, match=message):
        center = QuantumCenter(toy_model(), range(4))
        SpectrumReporter(**{"file": tmp_path / "s.csv", "reportInterval": 1, "center": center} | options)
    assert [path.name for path in tmp_path.iterdir()] == ["s.csv"]


def test_a_script_that_fails_leaves_all_its_frames_and_the_plot(tmp_path, plots, monkeypatch):
    at_exit = []
    monkeypatch.setattr(running_sums.atexit, "register", at_exit.append)
    simulation, center = start()
    failing = app.CheckpointReporter(str(tmp_path / "no folder/checkpoint"), 7)
    simulation.reporters = [SpectrumReporter(tmp_path / "s.csv", 2, center), failing]
    with pytest.raises(FileNotFoundError):
        simulation.step(100)
    at_exit[-1]()
    assert read_spectrum(tmp_path / "s.h5").spectrum.frames == 3
    assert plots == [tmp_path / "s.png"]
