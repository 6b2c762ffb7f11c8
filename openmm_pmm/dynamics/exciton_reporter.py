"""The reporter that follows the excitons of several centres."""

import atexit
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import openmm
from openmm.app import Simulation

from ..core.center import QuantumCenter
from ..errors import InputError
from ..excitons.averages import ExcitonAverages
from ..excitons.evaluator import ExcitonEvaluator, checked_centers
from ..excitons.polarization import Polarization
from ..excitons.results import ExcitonResults, Presentation
from ..files import PathLike, check_writable
from .reporters import PeriodicReporter
from .simulation_loop import end_step
from .states import box_of, positions_of, time_of

# Saving waits until the run has gone on for this many times as long as the last save took. At the end of a
# run it does not, unless the script has ended more runs than the second number.
_PATIENCE, _PROMPT_SAVES = 100, 2


class ExcitonReporter(PeriodicReporter):
    """Logs site energies, couplings and excitons, and accumulates their spectra and Förster rates.

    Beside the log "excitons.csv" go "excitons.png", the tables "excitons-sites.csv", "-pairs.csv",
    "-absorption.csv", "-uncoupled.csv" and "-cd.csv", and "-sums.h5", from which `append` goes on. They are
    saved from time to time, and when `Simulation.step` returns.

    Args:
        file: the path of the log (CSV, or HDF5 for .h5 and .hdf5).
        reportInterval: the number of steps between frames.
        centers: the chromophores; the System need not have a PMMForce.
        append: continue the files. Otherwise existing ones are kept under numbered names.
        states, coupling, ground_states, polarization: as for `ExcitonEvaluator`.
        unit, width: the spectra's axis and the standard deviation of a line, as for `SpectrumReporter`.
        temperature: for the rates; by default the integrator's, or 300 K.
        nise: also write NISE's "excitons-Energy.bin", "-Dipole.bin" and "-Positions.bin".
    """

    def __init__(
        self,
        file: PathLike,
        reportInterval: int,
        centers: Iterable[QuantumCenter],
        append: bool = False,
        *,
        states: int | Sequence[int] | None = None,
        coupling: str = "charges+dipole",
        ground_states: str = "force-field",
        polarization: Polarization | None = None,
        unit: str = "eV",
        width: Any = None,
        temperature: Any = None,
        nise: bool = False,
    ) -> None:
        super().__init__(reportInterval)
        self._file, self._append = check_writable(file, overwrite=True).absolute(), append
        self._centers, self._states, self._coupling = checked_centers(centers), states, coupling
        self._ground_states, self._polarization, self._temperature = ground_states, polarization, temperature
        self._shown = Presentation(unit, width, 300.0 if temperature is None else temperature, nise)
        self._system: openmm.System | None = None
        self._results: ExcitonResults | None = None
        self._next_save, self._endings, self._unsaved = 0.0, 0, False

    def describeNextReport(self, simulation: Simulation) -> dict[str, Any]:
        """When the next report is due. What does not fit the System is refused here, before any step."""
        if self._system is not simulation.system:
            self._bind(simulation)
        return super().describeNextReport(simulation)

    def _bind(self, simulation: Simulation) -> None:
        polarization, system = self._polarization, simulation.system
        if isinstance(polarization, Polarization) and polarization.elements is None:
            elements = [atom.element and atom.element.symbol for atom in simulation.topology.atoms()]
            if len(elements) == system.getNumParticles() and any(elements):
                polarization = replace(polarization, elements=elements)
        self._evaluator = evaluator = ExcitonEvaluator(
            self._centers,
            system,
            self._states,
            self._coupling,
            ground_states=self._ground_states,
            polarization=polarization,
        )
        if self._results is None:
            shown, thermostat = self._shown, getattr(simulation.integrator, "getTemperature", None)
            if self._temperature is None and thermostat is not None and thermostat()._value > 0:
                shown = replace(shown, temperature=thermostat())
            self._results = ExcitonResults(
                self._file, evaluator.sites, shown, evaluator.digest(), self._append
            )
        if simulation.currentStep == 0:  # a new run, and not one that repeats steps from a checkpoint
            self._results.start_anew()
        evaluator.previous, self._system = self._results.averages.center_vectors, system

    def report(self, simulation: Simulation, state: openmm.State) -> None:
        """Add one frame."""
        if self._system is not simulation.system:
            self._bind(simulation)
        assert self._results is not None
        step = state.getStepCount()
        self._results.add(self._evaluator(positions_of(state), box_of(state)), step, time_of(state))
        if not self._unsaved:
            self._unsaved = True
            atexit.register(self._save_at_exit)
        ending = step + self._interval > end_step()
        self._endings += ending
        if ending and self._endings <= _PROMPT_SAVES:
            self.save()
        elif ending or time.monotonic() >= self._next_save:
            start = time.monotonic()
            self._results.save(plot=False)
            self._next_save = start + _PATIENCE * (time.monotonic() - start)

    def getAverages(self) -> ExcitonAverages:
        """The averages, spectra and rates of the frames so far."""
        if self._results is None:
            raise InputError("the excitons have no frames yet")
        return self._results.averages

    def save(self) -> None:
        """Bring all files up to date now."""
        if self._results is not None:
            self._results.save()
        self._unsaved = False
        atexit.unregister(self._save_at_exit)

    def _save_at_exit(self) -> None:
        # Not if the folder has gone, or if another reporter has taken the files over in the meantime.
        if self._results is not None and self._results.is_current():
            self.save()
