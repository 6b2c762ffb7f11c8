import shutil

import numpy as np
import openmm
import pytest
from dimers import X, Y, Z, rod, rods
from openmm import app

from openmm_pmm import InputError, PMMWarning
from openmm_pmm.cli.main import main
from openmm_pmm.dynamics.reporters.excitons import ExcitonReporter
from openmm_pmm.excitons import ExcitonAverages, ExcitonEvaluator, Polarization, read_excitons
from openmm_pmm.storage.tables import read_table
from openmm_pmm.units import ANGSTROM, DEBYE, HBAR, WAVENUMBER

MODEL = rod(ground=0.1, excited=0.4)


@pytest.fixture(autouse=True)
def no_plots(monkeypatch, request):
    if "plot" not in request.node.name:
        monkeypatch.setattr("openmm_pmm.excitons.results.save_figure", lambda *_, **__: None)
        monkeypatch.setattr(ExcitonAverages, "plot", lambda *_: None)


def trimer():
    return rods(
        [-0.4 * Z, 0 * Z, 0.4 * Z], [X, (X + Y) / 2**0.5, (X + 2 * Y) / 5**0.5], [MODEL] * 3, waters=6
    )


def start(case, *reporters):
    topology = app.Topology()
    residue = topology.addResidue("ALL", topology.addChain())
    for symbol in "N" * 6 + "OHH" * 6:
        topology.addAtom(symbol, app.Element.getBySymbol(symbol), residue)
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(topology, case.system, openmm.VerletIntegrator(0.002), platform)
    simulation.context.setPositions(case.positions)
    simulation.context.setVelocitiesToTemperature(300, 1)
    simulation.reporters += reporters
    return simulation


def test_log_tables_nise_and_plot(tmp_path):
    case = trimer()
    reporter = ExcitonReporter(tmp_path / "run.csv", 5, case.centers, polarization=Polarization(), nise=True)
    simulation, frames = start(case), []
    evaluator = ExcitonEvaluator(case.centers, case.system, polarization=Polarization())
    for _ in range(4):
        simulation.step(5)
        frames.append(evaluator(simulation.context.getState(positions=True).getPositions()))
    start(case, reporter).step(20)
    matrices, log = np.array([frame.matrix for frame in frames]), read_table(tmp_path / "run.csv")
    assert log["step"].tolist() == [5, 10, 15, 20]
    assert log["site energy 2 (kJ/mol)"] == pytest.approx(matrices[:, 1, 1])
    assert log["coupling 1-3 (kJ/mol)"] == pytest.approx(matrices[:, 0, 2])
    assert log["exciton energy 3 (kJ/mol)"] == pytest.approx(np.linalg.eigvalsh(matrices)[:, 2])

    pairs = read_table(tmp_path / "run-pairs.csv")
    assert pairs["coupling (1/cm)"][2] == pytest.approx(matrices[:, 1, 2].mean() / WAVENUMBER)
    assert pairs["spread (1/cm)"][2] == pytest.approx(matrices[:, 1, 2].std() / WAVENUMBER, rel=1e-5)
    assert pairs["direct (1/cm)"][2] == pytest.approx(np.mean([f.direct[1, 2] for f in frames]) / WAVENUMBER)
    assert pairs["screening"] == pytest.approx(1 + pairs["explicit (1/cm)"] / pairs["direct (1/cm)"])
    assert pairs["backward rate (1/ps)"][0] == pytest.approx(reporter.getAverages().rates()[1, 0])
    assert (tmp_path / "run.png").stat().st_size > 10_000

    # As NISE's read_He and read_mue find an element.
    def element(name, record, frame, index):
        return np.fromfile(
            tmp_path / f"run-{name}.bin", "f4", 1, offset=frame * (4 + 4 * record) + 4 + 4 * index
        )

    for i, j in (0, 0), (0, 2), (1, 1), (1, 2), (2, 2):
        assert element("Energy", 6, 2, j + i * 3 - i * (i + 1) // 2) == pytest.approx(
            matrices[2, i, j] / WAVENUMBER
        )
        assert element("Dipole", 9, 3, 3 * j + i) == pytest.approx(frames[3].site_dipoles[i, j] / DEBYE)
        assert element("Positions", 9, 1, 3 * j + i) == pytest.approx(frames[1].origins[i, j] / ANGSTROM)


def test_rates_are_at_the_temperature_of_an_andersen_thermostat(tmp_path):
    def pairs(name, **options):
        case = trimer()
        case.system.addForce(openmm.AndersenThermostat(77, 0))
        start(case, ExcitonReporter(tmp_path / f"{name}.csv", 5, case.centers, **options)).step(10)
        return (tmp_path / f"{name}-pairs.csv").read_text()

    assert pairs("default") == pairs("cold", temperature=77) != pairs("warm", temperature=300)


def test_spectra_of_a_twisted_dimer():
    angle, averages = 0.6, ExcitonAverages()
    case = rods([0 * X, 0.5 * Z], [X, np.cos(angle) * X + np.sin(angle) * Y])
    averages.add(excitons := ExcitonEvaluator(case.centers, case.system)(case.positions))
    coupled, uncoupled, cd = (averages.spectrum(kind, 0.3) for kind in ("absorption", "uncoupled", "cd"))
    assert uncoupled.strengths[-1] == pytest.approx(excitons.site_oscillator_strengths[0])
    assert coupled.centers[-1] > uncoupled.centers[-1] + 0.5 * excitons.couplings[0, 1]
    # Rosenfeld: R = 2.297e-39 cgs times the integral of the dichroism over the logarithm of the energy.
    lower = cd.energies < 300
    integral = np.trapezoid(cd.total[lower], np.log(cd.energies[lower]))
    assert 2.297e-39 * integral == pytest.approx(
        1e-36 * excitons.rotational_strengths[0] / DEBYE**2, rel=2e-3
    )
    resonant = 2 * np.pi / HBAR * excitons.couplings[0, 1] ** 2 / np.sqrt(4 * np.pi * 2.0**2)
    assert averages.rates(1e9, 2.0)[0, 1] == pytest.approx(resonant)


@pytest.mark.parametrize("suffix", [".csv", ".h5"])
def test_a_run_continued_from_an_earlier_checkpoint_is_the_whole_run(tmp_path, suffix):
    case = trimer()

    def reporter(name, **options):
        return ExcitonReporter(tmp_path / (name + suffix), 5, case.centers, nise=True, **options)

    start(case, reporter("whole")).step(30)
    first = start(case, reporter("parts"))
    first.step(10)
    checkpoint = first.context.createCheckpoint()
    first.step(10)
    with open(tmp_path / "parts-Energy.bin", "ab") as file:
        file.write(b"cut short")
    second = start(case, reporter("parts", append=True))
    second.context.loadCheckpoint(checkpoint)
    with pytest.warns(PMMWarning, match="up to 20 already"):
        second.step(20)
    for ending in "-Energy.bin", "-Dipole.bin", "-pairs.csv", "-absorption.csv":
        assert (tmp_path / f"parts{ending}").read_bytes() == (tmp_path / f"whole{ending}").read_bytes()
    assert read_table(tmp_path / f"parts{suffix}")["step"].tolist() == [5, 10, 15, 20, 25, 30]

    with pytest.raises(InputError, match="cannot append"):
        start(case, reporter("parts", append=True, coupling="dipole")).step(5)
    with pytest.warns(PMMWarning, match="is kept as"):
        start(case, reporter("parts")).step(5)
    assert [read_excitons(tmp_path / f"parts-sums{old}.h5").frames for old in ("", ".old1")] == [1, 6]


def test_bad_input_leaves_no_files(tmp_path):
    case = trimer()
    with pytest.raises(InputError, match="share atoms"):
        ExcitonReporter(tmp_path / "run.csv", 5, case.centers[:1] * 2)
    with pytest.raises(InputError, match="positive"):
        ExcitonReporter(tmp_path / "run.csv", 5, case.centers, temperature=0)
    with pytest.raises(InputError, match="1 to 1"):
        start(case, ExcitonReporter(tmp_path / "run.csv", 5, case.centers, states=3)).step(1)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def analyzed(tmp_path):
    case = trimer()
    MODEL.save(tmp_path / "rod.h5")
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(case.system))
    reporter = ExcitonReporter(
        tmp_path / "run.csv", 5, case.centers, polarization=Polarization("hf", cutoff=0.4)
    )
    start(case, reporter, app.DCDReporter(str(tmp_path / "run.dcd"), 5)).step(20)
    words = f"analyze --model {tmp_path}/rod.h5 --top {tmp_path}/system.xml --traj {tmp_path}/run.dcd"
    return [*words.split(), "--out", str(tmp_path / "out"), "--no-plot"]


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_analyze_agrees_with_the_reporter(tmp_path, analyzed, jobs, capsys):
    options = "--atoms 1-6 --excitons --polarization hf --polarization-cutoff 0.4 --nise --jobs"
    assert main([*analyzed, *options.split(), jobs]) == 0
    assert "screening" in capsys.readouterr().out
    assert not list((tmp_path / "out").glob(".*"))
    assert (tmp_path / "out" / "excitons-Energy.bin").stat().st_size == 4 * 28
    for ending in "-sites.csv", "-pairs.csv":
        found, expected = (read_table(tmp_path / f"{stem}{ending}") for stem in ("out/excitons", "run"))
        for name, values in expected.items():
            assert found[name] == pytest.approx(values, rel=1e-3), name


def test_analyze_refuses(tmp_path, analyzed, capsys):
    for options, message in [
        ("--atoms 1-2 --atoms 2-3 --excitons", "share atoms"),
        ("--atoms 1-6 --nise", "--nise needs --excitons"),
        ("--atoms 1-6 --excitons --damping thole", "--damping needs --polarization"),
    ]:
        assert main([*analyzed, *options.split()]) == 2
        assert message in capsys.readouterr().err
        assert not (tmp_path / "out").exists()


def test_stored_sample(samples, tmp_path):
    averages = read_excitons(shutil.copy(samples / "exciton-sums-v1.h5", tmp_path))
    assert averages.mean("energies") == pytest.approx(300 + 1.60805 * np.array([-1, 1]))
    assert averages.spectrum().frames == 1
