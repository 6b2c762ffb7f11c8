"""From a molecule to its absorption and emission in solvents: the workflow of `openmm-pmm spectrum`."""

from ..analysis.spectrum.plot import PlotOptions
from .bands import Band
from .measured import MeasuredSpectrum, read_measured
from .results import SolventSpectra
from .run import run_spectrum
from .settings import SpectrumSettings

__all__ = [
    "Band",
    "MeasuredSpectrum",
    "PlotOptions",
    "SolventSpectra",
    "SpectrumSettings",
    "read_measured",
    "run_spectrum",
]
