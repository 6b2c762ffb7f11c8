"""Excited states in solvents and proteins at the cost of ordinary MD, for OpenMM."""

from pathlib import Path as _Path

# In a checkout, platforms/ lies beside this package, and the checkout's root shadows any installed copy.
if not (_Path(__file__).parent / "platforms").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

from .core.center import QuantumCenter
from .core.eigenstates import Eigenstates
from .core.evaluator import Evaluator
from .dynamics.curve_reporter import CurveReporter
from .dynamics.exciton_reporter import ExcitonReporter
from .dynamics.force import PMMForce
from .dynamics.integrator import SurfaceHoppingIntegrator
from .dynamics.reporters import EigenstateReporter, HopReporter
from .dynamics.solvation import isolate, solvate
from .dynamics.spectrum_reporter import SpectrumReporter
from .errors import InputError, PMMWarning, SimulationError
from .formats.load import load_model
from .formats.pymm import read_pymm
from .formats.sharc import read_lvc
from .formats.tables import read_table
from .model.model import Model
from .model.surface import Surface
from .version import __version__ as __version__

__all__ = [
    "CurveReporter",
    "EigenstateReporter",
    "Eigenstates",
    "Evaluator",
    "ExcitonReporter",
    "HopReporter",
    "InputError",
    "Model",
    "PMMForce",
    "PMMWarning",
    "QuantumCenter",
    "SimulationError",
    "SpectrumReporter",
    "Surface",
    "SurfaceHoppingIntegrator",
    "isolate",
    "load_model",
    "read_lvc",
    "read_pymm",
    "read_table",
    "solvate",
]
