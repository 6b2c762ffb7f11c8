"""Many surface-hopping trajectories, on Dask, in a folder that can be resumed; and their report."""

from ..prepare.thermal import Start
from .report.writing import write_report
from .runner import EnsembleSummary, run_ensemble
from .settings import EnsembleSettings

__all__ = ["EnsembleSettings", "EnsembleSummary", "Start", "run_ensemble", "write_report"]
