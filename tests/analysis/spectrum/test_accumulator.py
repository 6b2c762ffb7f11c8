import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import norm

from openmm_pmm import InputError, SimulationError
from openmm_pmm.analysis.spectrum.accumulator import SpectrumAccumulator
from openmm_pmm.analysis.spectrum.files import StoredSpectrum, read_spectrum, write_spectrum_table
from openmm_pmm.analysis.spectrum.lines import EMISSION, Lines
from openmm_pmm.storage.hdf5 import write_record
from openmm_pmm.storage.tables import read_table
from openmm_pmm.units import EV, WAVENUMBER

# The textbook relation f = 4.319e-9 times the integral of epsilon in 1/(M cm) over cm^-1.
STRENGTH_PER_AREA = 4.319e-9


def filled(energies, strengths, accumulator=None):
    energies, strengths = np.broadcast_arrays(np.asarray(energies, float), strengths)
    bands = np.arange(energies.shape[1])
    accumulator = accumulator or SpectrumAccumulator([f"b{band}" for band in bands])
    for row, weights in zip(energies, strengths, strict=True):
        accumulator.add(Lines(bands, row, weights))
    return accumulator


@pytest.mark.parametrize("width", [0, 0.001 * EV, 0.034 * EV, 0.3 * EV])
def test_each_band_integrates_to_its_oscillator_strength(rng, width):
    strengths = rng.uniform(0, [0.2, 1.0], (300, 2))
    spectrum = filled(rng.normal([350, 500], [3, 20], (300, 2)), strengths).spectrum(width)
    axis, values, _ = spectrum.against("cm-1")
    expected = [*strengths.mean(axis=0), strengths.sum(axis=1).mean()]
    assert STRENGTH_PER_AREA * np.trapezoid(values, axis) == pytest.approx(expected, rel=1e-4)
    assert spectrum.strengths == pytest.approx(expected, rel=1e-12)


def test_the_curve_is_the_sum_of_gaussians(rng):
    energies, strengths = rng.normal(400, 15, (500, 1)), rng.uniform(0, 1, (500, 1))
    spectrum = filled(energies, strengths).spectrum(4.0)
    exact = (strengths * norm.pdf(spectrum.energies, energies, 4.0)).mean(axis=0) * WAVENUMBER
    assert spectrum.total * STRENGTH_PER_AREA == pytest.approx(exact, abs=1e-4 * exact.max())
    assert spectrum.centers[0] == pytest.approx(np.average(energies, weights=strengths), rel=1e-12)
    assert spectrum.spreads[0] ** 2 == pytest.approx(
        np.cov(energies.T, aweights=strengths[:, 0], ddof=0), 1e-4
    )


def test_a_narrow_infrared_band_keeps_its_width_beside_a_broad_one(rng):
    energies = rng.normal([2100, 60000], [2, 3000], (400, 2)) * WAVENUMBER
    assert filled(energies, 1.0).spectrum().spreads[:2] == pytest.approx(energies.std(axis=0), rel=1e-3)


@pytest.mark.parametrize("unit", ["eV", "nm", "cm-1"])
def test_emission_integrates_to_einsteins_coefficient_on_every_axis(unit):
    accumulator = SpectrumAccumulator(["1->0"], EMISSION)
    axis, values, _ = filled([[20000 * WAVENUMBER]], 0.5, accumulator).spectrum().against(unit)
    assert (np.diff(axis) > 0).all()
    assert np.trapezoid(values[-1], axis) * 1e9 == pytest.approx(0.66702 * 20000**2 * 0.5, rel=1e-4)
    assert axis[values[-1].argmax()] == pytest.approx({"eV": 2.4797, "nm": 500, "cm-1": 20000}[unit], 3e-3)


def test_errors_allow_for_correlation_between_frames(rng):
    series = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(8000, 12)), axis=0)
    spectrum = filled(np.full(12, 300.0), 1 + 0.1 * series).spectrum()
    exact = 0.1 * np.sqrt((1 + 0.9) / (1 - 0.9) / 8000)
    assert np.sqrt((spectrum.strength_errors[:-1] ** 2).mean()) == pytest.approx(exact, rel=0.12)


def test_the_error_of_the_total_knows_that_bands_trade_intensity(rng):
    share = rng.uniform(0, 1, 100)
    spectrum = filled(np.full(2, 300.0), np.c_[share, 1 - share]).spectrum()
    assert spectrum.errors[0].max() > 0.03 * spectrum.values[0].max()
    assert spectrum.errors[-1].max() < 1e-12 * spectrum.total.max()


def test_memory_does_not_grow_with_the_frames(rng):
    sizes = [len(pickle.dumps(filled(rng.normal(300, 9, (n, 2)), 1.0))) for n in (300, 3000)]
    assert sizes[0] == sizes[1]


@given(st.lists(st.floats(20, 3000), min_size=2, max_size=150), st.integers(1, 149))
def test_interrupting_changes_nothing(energies, cut):
    energies = np.array(energies)[:, None]
    whole = filled(energies, 0.3).spectrum()
    resumed = filled(energies[cut:], 0.3, pickle.loads(pickle.dumps(filled(energies[:cut], 0.3)))).spectrum()
    assert resumed.values == pytest.approx(whole.values, abs=1e-9 * whole.values.max())
    assert resumed.errors == pytest.approx(whole.errors, abs=1e-6 * whole.values.max())
    assert whole.centers[0] == pytest.approx(energies.mean())


def test_frames_may_have_any_number_of_lines_and_bands_none():
    accumulator = SpectrumAccumulator(["seen", "never"])
    accumulator.add(Lines(np.zeros(0, int), np.zeros(0), np.zeros(0)))
    accumulator.add(Lines(np.zeros(3, int), np.array([300.0, 310, 320]), np.ones(3)))
    spectrum = accumulator.spectrum()
    assert spectrum.strengths == pytest.approx([1.5, 0, 1.5])
    assert "dark" in spectrum.summary().splitlines()[2]


def test_no_frames_and_unsound_lines_are_refused():
    with pytest.raises(InputError, match="no frames"):
        SpectrumAccumulator(["a"]).spectrum()
    with pytest.raises(SimulationError, match="NaN"):
        filled([[np.nan]], 1.0).spectrum()


def test_files_hold_the_curves_and_the_sums(tmp_path, rng):
    accumulator = filled(rng.normal(300, 5, (40, 2)), [0.1, 0.4])
    spectrum = accumulator.spectrum()
    write_spectrum_table(spectrum, tmp_path / "s.csv", "nm")
    table = read_table(tmp_path / "s.csv")
    assert list(table)[:3] == [
        "wavelength (nm)",
        "molar absorptivity total (1/(M cm))",
        "error total (1/(M cm))",
    ]
    assert table["wavelength (nm)"][::-1] == pytest.approx(1239.84198 * EV / spectrum.energies)
    assert table["error b1 (1/(M cm))"][::-1] == pytest.approx(spectrum.errors[1], rel=1e-5)
    write_record(StoredSpectrum(spectrum, accumulator), tmp_path / "s.h5")
    stored = read_spectrum(tmp_path / "s.h5")
    assert np.array_equal(stored.spectrum.values, spectrum.values)
    assert np.array_equal(stored.accumulator.spectrum(9.0).values, accumulator.spectrum(9.0).values)


def test_the_first_format_is_still_read(samples):
    stored = read_spectrum(samples / "spectrum-v1.h5")
    assert (stored.spectrum.frames, stored.last_step, stored.spectrum.bands) == (2, 20, ("0->1",))
    assert filled([[320.0]], 0.5, stored.accumulator).spectrum().centers[0] == pytest.approx(310)
