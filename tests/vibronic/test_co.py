"""The shipped model, through the reporters and the command."""

import numpy as np
import openmm
import pytest
from openmm import app
from scans import among_charges

from openmm_pmm import Evaluator, InputError, SpectrumReporter, load_model, solvate
from openmm_pmm.analysis.spectrum.files import read_spectrum
from openmm_pmm.cli.main import main
from openmm_pmm.dynamics.reporters.logs import CurveReporter
from openmm_pmm.storage.tables import read_table
from openmm_pmm.units import ANGSTROM, WAVENUMBER
from openmm_pmm.vibronic import Vibronic, isolated_curves, perturbed_curves

pytestmark = pytest.mark.filterwarnings("ignore:.*state [6-9]")


@pytest.fixture(scope="module")
def co():
    return load_model("co")


def test_the_constants_are_near_experiment(co):
    """Experiment as in Table I of Amadei 2005; of the Rydberg states, TDDFT gives only the order well."""
    curves, states = isolated_curves(co), [co.state_names.index(name) for name in ("X", "A1", "B", "C", "E1")]
    terms = curves.adiabatic_energies[states] / WAVENUMBER
    assert terms[1] == pytest.approx(65075, abs=1000)
    assert (np.diff(terms) > 0).all()
    assert curves.frequencies[states[:2]] / WAVENUMBER == pytest.approx([2170, 1516], rel=0.1)
    assert curves.minima[:2] / ANGSTROM == pytest.approx([1.128, 1.235], abs=0.02)
    assert curves.energies[:, 1] == pytest.approx(curves.energies[:, 2], abs=1e-3)


def test_only_a_field_across_the_bond_splits_the_pi_pair(co):
    along, across = (
        perturbed_curves(among_charges(co, [1], place)) for place in ([0, 0, 0.8], [0.6, 0.5, 0])
    )
    assert np.ptp(along.adiabatic_energies[1:3]) < 1e-3 < 0.1 < np.ptp(across.adiabatic_energies[1:3])


def test_the_a_band_has_all_the_intensity_that_closure_gives(co):
    curves = isolated_curves(co)
    ground, dipole = curves.levels(0, 1), curves.on_grid(curves.dipoles(0)[:, 1])
    whole = ground.matrix_elements(ground, (dipole**2).sum(axis=1)).item()
    assert (curves.transition_dipoles(0, 1)[0] ** 2).sum() == pytest.approx(whole, rel=0.01)


def test_reporters_and_analyze_agree(co, tmp_path):
    box = solvate(co, 1.5, seed=1)
    integrator = openmm.LangevinMiddleIntegrator(900, 1, 0.001)
    integrator.setRandomNumberSeed(1)
    simulation = app.Simulation(box.topology, box.system, integrator)
    simulation.context.setPositions(box.positions)
    options = {"vibronic": Vibronic(states=(1, 2)), "infrared": Vibronic(infrared=True)}
    simulation.reporters += [
        *(SpectrumReporter(tmp_path / f"{key}.csv", 4, box.center, vibronic=options[key]) for key in options),
        CurveReporter(tmp_path / "curves.csv", 4, box.center),
        app.DCDReporter(str(tmp_path / "run.dcd"), 4),
    ]
    simulation.step(12)
    simulation.reporters.clear()
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(box.system))
    words = f"analyze --model co --atoms 1-2 --top {tmp_path}/system.xml --traj {tmp_path}/run.dcd --no-plot"
    main(f"{words} --out {tmp_path}/out --vibronic 1 2 --infrared --curves --temperature 900".split())

    for name in options:
        live, later = (
            read_spectrum(folder / f"{name}.h5").spectrum for folder in (tmp_path, tmp_path / "out")
        )
        assert live.frames == later.frames == 3
        assert live.strengths == pytest.approx(later.strengths, rel=1e-4)
        assert live.centers == pytest.approx(later.centers, abs=1e-3)
    live, later = (read_table(folder / "curves.csv") for folder in (tmp_path, tmp_path / "out"))
    assert live["frequency 0 (cm-1)"] == pytest.approx(later["frequency 0 (cm-1)"], abs=0.01)
    states = Evaluator(box.center, box.system)(simulation.context.getState(positions=True).getPositions())
    assert live["adiabatic energy 1 (kJ/mol)"][-1] == pytest.approx(
        perturbed_curves(states).adiabatic_energies[1]
    )
    with pytest.raises(InputError, match="cannot append"):
        SpectrumReporter(tmp_path / "vibronic.csv", 4, box.center, True, vibronic=Vibronic(5, states=(1, 2)))
