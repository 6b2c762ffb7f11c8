"""The reporter that logs the wells of a scanned model's perturbed curves."""

from typing import Any, TextIO

import openmm
from openmm.app import Simulation

from ...core.center import QuantumCenter
from ...storage.files import PathLike
from ...vibronic.curves import perturbed_curves
from ...vibronic.summary import well_columns, well_row
from .logs import LogReporter


class CurveReporter(LogReporter):
    """Logs every state's minimum, force constant, harmonic frequency and adiabatic excitation energy.

    Args:
        file: a path (CSV, or HDF5 for .h5 and .hdf5), or an open text file.
        reportInterval: the number of steps between rows.
        center: a chromophore whose model has a scan; the System need not have a PMMForce.
        append: continue an existing log. Otherwise an existing one is kept under a numbered name.
    """

    def __init__(
        self, file: PathLike | TextIO, reportInterval: int, center: QuantumCenter, append: bool = False
    ) -> None:
        super().__init__(reportInterval, center)
        self._open(file, well_columns(center.model), append)

    def _values(self, simulation: Simulation, state: openmm.State) -> list[Any]:
        return well_row(perturbed_curves(self.getEigenstates(simulation, state)))
