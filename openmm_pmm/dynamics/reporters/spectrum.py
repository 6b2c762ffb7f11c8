"""The reporter that accumulates a spectrum during a simulation."""

import os
from collections.abc import Sequence
from typing import Any

import openmm
from openmm.app import Simulation

from ...analysis.diagnostics import check_center, warn_of_doubtful_dipoles
from ...analysis.plotting import save_figure
from ...analysis.spectrum.accumulator import SpectrumAccumulator
from ...analysis.spectrum.curves import Spectrum, axis_unit
from ...analysis.spectrum.files import (
    StoredSpectrum,
    matrices_digest,
    read_spectrum,
    shipped_name,
    write_spectrum_table,
)
from ...analysis.spectrum.lines import ElectronicLines, Lines, LineSource
from ...checks import checked_positive
from ...core.center import QuantumCenter
from ...errors import InputError, warn
from ...storage.files import PathLike, check_writable
from ...storage.hdf5 import write_record
from ...storage.tables import HDF5_SUFFIXES, set_aside
from ...units import KJ_MOL, Array
from ...vibronic import Vibronic
from .bookmarks import Bookmarks
from .logs import CenterReporter, thermostat_temperature
from .running_sums import RunningSums


class RunningSpectrum(RunningSums):
    """A spectrum that grows frame by frame, and its files: the CSV table, the HDF5 file and the plot.

    Args:
        file: the table; the others have its name with .h5 and .png. With .h5 or .hdf5 there is no table.
        accumulator: empty; with `append`, the stored one takes its place.
        width, unit: for the broadening, in kJ/mol, and for the axis.
        model: a digest of what is computed; a stored spectrum must have the same.
    """

    def __init__(
        self,
        file: PathLike,
        accumulator: SpectrumAccumulator,
        append: bool,
        width: float,
        unit: str,
        model: str,
    ) -> None:
        if not isinstance(file, str | os.PathLike):
            raise InputError(
                "a spectrum is rewritten as it grows, so it needs a file's name and not a stream"
            )
        path = check_writable(file, overwrite=True).absolute()
        if path.suffix.lower() == ".png":
            raise InputError.at(
                path, None, "name the spectrum's CSV or HDF5 file; the plot is written beside it"
            )
        self._table = None if path.suffix.lower() in HDF5_SUFFIXES else path
        self.store = path.with_suffix(".h5") if self._table else path
        self._picture = path.with_suffix(".png")
        self._width, self._unit, self._model = width, axis_unit(unit), model
        files, last_step = list(filter(None, (self.store, self._table, self._picture))), -1
        if append and self.store.exists():
            stored = self._checked(read_spectrum(self.store), accumulator)
            accumulator, last_step = stored.accumulator, stored.last_step
        elif append and path.is_file() and path.stat().st_size:
            raise InputError.at(
                path, None, f"cannot append: its sums were in {self.store.name}, which is gone"
            )
        else:
            for earlier in files:
                set_aside(earlier)
        super().__init__(files, accumulator, last_step)

    def _checked(self, stored: StoredSpectrum, new: SpectrumAccumulator) -> StoredSpectrum:
        if (old := stored.accumulator).bands != new.bands or old.signal.name != new.signal.name:
            found, expected = (f"the {a.signal.name} of {', '.join(a.bands)}" for a in (old, new))
            raise InputError.at(self.store, None, f"cannot append: it holds {found}, expected {expected}")
        if not stored.model:
            warn(f"{self.store} does not say which model it is of; it is taken to be this one")
        elif stored.model != self._model:
            cause = "cannot append: it is of another model or expansion"
            if stored.model.split()[:1] != self._model.split()[:1] and (name := shipped_name(stored.model)):
                cause += f"; it matches {name}"
            raise InputError.at(self.store, None, cause)
        return stored

    def spectrum(self) -> Spectrum:
        """The spectrum so far."""
        return self.sums.spectrum(self._width)

    def _frame(self, arrays: Sequence[Array]) -> Lines:
        return Lines(arrays[0].astype(int), *arrays[1:])

    def _write(self, plot: bool) -> None:
        spectrum = self.spectrum()
        if plot:
            save_figure(spectrum.plot(self._unit), self._picture, overwrite=True)
            return
        write_record(StoredSpectrum(spectrum, self.sums, self._model, self.last_step), self.store, True)
        if self._table:
            write_spectrum_table(spectrum, self._table, self._unit, overwrite=True)


class SpectrumReporter(CenterReporter):
    """Accumulates an absorption or emission spectrum, in constant memory, with or without a PMMForce.

    "spectrum.csv" gets the table, with "spectrum.png" and "spectrum.h5" beside it; the last holds the sums
    that `append` goes on from. The files are saved from time to time, and when `Simulation.step` returns.

    Args:
        file: the path of the table, or of the HDF5 file (.h5, .hdf5) for no table.
        reportInterval: the number of steps between frames.
        center: the chromophore.
        append: add to the stored spectrum. Otherwise existing files are kept under numbered names.
        state: 0 for absorption, or the excited state whose emission is wanted.
        unit: the axis: "eV", "nm" or "cm-1".
        width: the standard deviation of each line's Gaussian, as an energy; by default 0.034 eV.
        expansion: "dipole", "quadrupole", "charges" or "charges+dipole"; by default the model's.
        vibronic: True, or the options `Vibronic`, for vibrational structure or the infrared band. The default
            width is then far below the bands' own.
        lines: a `LineSource` in place of the electronic transitions of `state`.
    """

    _running: RunningSpectrum
    _marks: Bookmarks

    def __init__(
        self,
        file: PathLike,
        reportInterval: int,
        center: QuantumCenter,
        append: bool = False,
        *,
        state: int = 0,
        unit: str = "eV",
        width: Any = None,
        expansion: str | None = None,
        vibronic: bool | Vibronic = False,
        lines: LineSource | None = None,
    ) -> None:
        super().__init__(reportInterval, center)
        if (model := center.model.with_expansion(expansion)) is not center.model:
            self._center = QuantumCenter(model, center.atoms, center.hosts)
        self._state = model.check_state(state)
        self._vibronic = Vibronic() if vibronic is True else vibronic or None
        if self._vibronic is not None:
            if lines is not None or not isinstance(self._vibronic, Vibronic):
                raise InputError(f"vibronic is True or a Vibronic, and excludes lines; found {vibronic!r}")
            lines = self._vibronic.source(model, state)
        self._lines = lines = lines or ElectronicLines(model, state)
        sigma = checked_positive(lines.width if width is None else width, KJ_MOL, "the width", or_zero=True)
        warn_of_doubtful_dipoles(model)
        accumulator = SpectrumAccumulator(lines.bands, lines.signal)
        subject = matrices_digest(model) + (f" {self._vibronic}" if self._vibronic else "")
        self._running = RunningSpectrum(file, accumulator, append, sigma, unit, subject)
        self._marks = Bookmarks(self._running.store, [self._running], self._interval, append)
        self._started = False

    def report(self, simulation: Simulation, state: openmm.State) -> None:
        """Add one frame."""
        if not self._started:
            self._start(simulation, state)
        if self._marks.needs_entry(self._running, step := state.getStepCount()):
            lines = self._lines(self.getEigenstates(simulation, state))
            self._running.add(step, lines, lines)
        self._finish_report(simulation, step)

    def _start(self, simulation: Simulation, state: openmm.State) -> None:
        check_center(self.getEigenstates(simulation, state))
        if (active := self.getActiveState(simulation)) != self._state:
            warn(
                f"the spectrum starts from state {self._state}, but the simulation runs in state {active}; "
                f"PMMForce(center, state={self._state}) would let the surroundings relax to the former"
            )
        if self._vibronic is not None:
            temperature = thermostat_temperature(simulation)
            self._lines = self._vibronic.source(self._center.model, self._state, temperature)
        self._started = True

    def getSpectrum(self) -> Spectrum:
        """The spectrum of the frames so far."""
        return self._running.spectrum()
