"""A spectrum's plot shows every band."""

import numpy as np
import pytest

from openmm_pmm import InputError, PlotOptions, PMMWarning
from openmm_pmm.analysis.spectrum.accumulator import SpectrumAccumulator
from openmm_pmm.analysis.spectrum.lines import Lines
from openmm_pmm.units import EV


@pytest.fixture(scope="module")
def spectrum():
    accumulator = SpectrumAccumulator(["weak", "strong", "none"])
    for _ in range(2):
        accumulator.add(Lines(np.arange(3), np.array([4.0, 9.0, 9.5]) * EV, np.array([2e-6, 0.5, 0.0])))
    return accumulator.spectrum(0.1 * EV)


@pytest.mark.parametrize("log", [False, True])
def test_a_weak_band_is_inside_the_frame(spectrum, log):
    (axes,) = spectrum.plot("eV", PlotOptions(log=log)).axes
    weak, (low, high) = axes.lines[1], axes.get_ylim()
    assert axes.get_xlim()[0] < 3.8 and axes.get_xlim()[1] > 9.2
    assert (10 * low if log else high / 25) < weak.get_ydata().max() < high
    assert weak.get_label() == ("weak" if log else "weak ×$10^{5}$")
    assert axes.lines[3].get_label() == "none, dark"


def test_normalisation_holds_within_the_range(spectrum):
    (axes,) = spectrum.plot("nm", PlotOptions((350, 250), normalize=True)).axes
    wavelengths, total = axes.lines[0].get_data()
    assert axes.get_xlim() == (250, 350) and axes.get_ylim() == pytest.approx((0, 1.1))
    assert total[wavelengths > 250].max() == pytest.approx(1)


def test_mistakes(spectrum):
    with pytest.warns(PMMWarning, match="range holds no part"):
        spectrum.plot("eV", PlotOptions((250, 350)))
    for options in {"range": (1,)}, {"range": (1, np.nan)}, {"format": "doc"}:
        with pytest.raises(InputError):
            PlotOptions(**options)
