"""Measured spectra, as instruments and spreadsheets save them."""

import numpy as np
import pytest

from openmm_pmm import InputError
from openmm_pmm.workflow import MeasuredSpectrum, read_measured

SAVED = {
    "plain": "250.5 0.1\n300 1.5\n350 0.2\n",
    "csv, falling": "Wavelength (nm),Abs,\r\n350,0.2,\r\n300,1.5,\r\n250.5,0.1,\r\n\r\nScan rate,600\r\n",
    "semicolons": "nm;E\n250,5;0,1\n300;1,5\n350;0,2",
    "tabs and decimal commas": "250,5\t0,1\n300\t1,5\n350\t0,2\n",
    "quoted": '"nm","A"\n"250.5","0.1"\n"300","1.5"\n"350","0.2"\n',
    "quoted decimal commas": '"nm","A"\n"250,5","0,1"\n"300","1,5"\n"350","0,2"\n',
    "header with numbers": "TITLE x\n1 3\nXUNITS NANOMETERS\nXYDATA\n250.5, 1e-1, 7\n300, 1.5, 7\n350, .2, 7\n##END=\n",
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_layouts(text, encoding, tmp_path):
    (path := tmp_path / "spectrum.txt").write_bytes(text.encode(encoding))
    assert np.array(read_measured(path).against("nm")) == pytest.approx(
        np.array([[250.5, 300, 350], [0.1, 1.5, 0.2]])
    )


@pytest.mark.parametrize("axis", [(310, 400, 620), (4.0, 3.1, 2.0), (32258, 25000, 16129)])
def test_the_unit_is_told_from_the_values(axis, tmp_path):
    (path := tmp_path / "spectrum.txt").write_text("".join(f"{x},1\n" for x in axis))
    assert read_measured(path).against("eV")[0] == pytest.approx([2.0, 3.1, 4.0], abs=1e-3)


def test_an_emission_keeps_its_photons_on_another_axis():
    wavelengths = np.linspace(300, 700, 2000)
    measured = MeasuredSpectrum(wavelengths, np.exp(-(((wavelengths - 500) / 40) ** 2)), "nm")
    energies, values = measured.against("eV", is_density=True)
    assert values @ np.gradient(energies) == pytest.approx(40 * np.sqrt(np.pi), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "at least 3 rows"),
        ("300 1\n301 1\n302 1\n303 n/a\n304 1\n305 1\n306 1\n", "line 4: expected two numbers"),
        ("cm-1 T\n400 1\n1600 1\n3200 1\n", "line 1: this says cm-1"),
        ("0.01 300\n0.2 310\n0.1 320\n", "no electronic spectrum"),
        ("300 0\n310 -1\n320 0\n", "no positive intensity"),
    ],
)
def test_mistakes_are_named(text, message, tmp_path):
    (path := tmp_path / "spectrum.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_measured(path)
