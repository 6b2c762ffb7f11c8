"""The reporter that follows the excitons of several centres."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import openmm
from openmm.app import Simulation

from ...core.center import QuantumCenter
from ...errors import InputError
from ...excitons.averages import ExcitonAverages
from ...excitons.evaluator import ExcitonEvaluator, checked_centers
from ...excitons.excitons import Excitons
from ...excitons.polarization.sites import Polarization
from ...excitons.results import ExcitonResults, Presentation
from ...storage.files import PathLike, check_writable
from ...units import Array
from ..state_arrays import box_of, positions_of, time_of
from .bookmarks import Bookmarks, Part
from .logs import PeriodicReporter, thermostat_temperature
from .running_sums import RunningSums


class _RunningExcitons(RunningSums):
    """The averages of `results`. The journal keeps the fields of the `Excitons`, with an empty array for None."""

    def __init__(self, results: ExcitonResults) -> None:
        self.results = results
        files = [path for path in results.paths.values() if path.suffix != ".bin"]
        super().__init__(files, results.averages, results.averages.last_step)

    def _frame(self, arrays: Sequence[Array]) -> Excitons:
        values: list[Any] = [array if array.size else None for array in arrays]
        return Excitons(values[0].astype(int), *values[1:])

    def _write(self, plot: bool) -> None:
        self.results.averages, self.sums.last_step = self.sums, self.last_step
        if plot:
            self.results.save_plot()
        else:
            self.results.save(plot=False)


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
        temperature: for the rates; by default the thermostat's, or 300 K.
        nise: also write NISE's "excitons-Energy.bin", "-Dipole.bin" and "-Positions.bin".
    """

    _running: _RunningExcitons | None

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
        self._make_evaluator = partial(
            ExcitonEvaluator,
            checked_centers(centers),
            states=states,
            coupling=coupling,
            ground_states=ground_states,
        )
        self._polarization, self._temperature = polarization, temperature
        self._shown = Presentation(unit, width, 300.0 if temperature is None else temperature, nise)
        self._system: openmm.System | None = None

    def describeNextReport(self, simulation: Simulation) -> dict[str, Any]:
        """When the next report is due. What does not fit the System is refused here, before any step."""
        self._bind(simulation)
        return super().describeNextReport(simulation)

    def _bind(self, simulation: Simulation) -> None:
        """Make the evaluator for the simulation's System, and open the files the first time."""
        polarization, system = self._polarization, simulation.system
        if system is self._system:
            return
        if isinstance(polarization, Polarization) and polarization.elements is None:
            elements = [atom.element and atom.element.symbol for atom in simulation.topology.atoms()]
            if len(elements) == system.getNumParticles() and any(elements):
                polarization = replace(polarization, elements=elements)
        self._evaluator = evaluator = self._make_evaluator(system, polarization=polarization)
        if self._running is None:
            shown = self._shown
            if self._temperature is None and (kelvin := thermostat_temperature(simulation)):
                shown = replace(shown, temperature=kelvin)
            results = ExcitonResults(self._file, evaluator.sites, shown, evaluator.digest(), self._append)
            self._running = _RunningExcitons(results)
            parts: list[Part] = [self._running, results.log, *filter(None, [results.nise])]
            self._marks = Bookmarks(self._file, parts, self._interval, self._append)
        self._system = system

    def report(self, simulation: Simulation, state: openmm.State) -> None:
        """Add one frame."""
        self._bind(simulation)
        running, step = self._running, state.getStepCount()
        assert running is not None and self._marks is not None
        if (is_new := self._marks.needs_entry(running, step)) or self._evaluator.previous is None:
            self._evaluator.previous = running.sums.center_vectors
        excitons = self._evaluator(positions_of(state), box_of(state))
        if is_new:
            values = (getattr(excitons, field.name) for field in fields(excitons))
            running.add(step, excitons, [() if value is None else value for value in values])
            running.sums.last_step = step
            running.autosave(ending=False)  # a log without its sums could not be continued
        running.results.write_frame(excitons, step, time_of(state))
        self._finish_report(simulation, step)

    def getAverages(self) -> ExcitonAverages:
        """The averages, spectra and rates of the frames so far."""
        if self._running is None:
            raise InputError("the excitons have no frames yet")
        return self._running.sums
