"""Keeping the files of a spectrum up to date during a simulation, at little cost."""

import atexit
import os
import time

from ..analysis.accumulator import SpectrumAccumulator
from ..analysis.plotting import save_figure
from ..analysis.spectrum import Spectrum, axis_unit
from ..analysis.spectrum_files import StoredSpectrum, read_spectrum, write_spectrum_table
from ..errors import InputError, warn
from ..files import PathLike, check_writable
from ..formats.tables import HDF5_SUFFIXES, set_aside
from ..model.storage import write_record
from .simulation_loop import end_step

# Saving waits until the run has gone on for this many times as long as the last save took.
_PATIENCE = 500
# The plot is slow, so in a loop of short runs it waits likewise, after this many.
_PROMPT_PLOTS = 2


class RunningSpectrum:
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
        self._store = path.with_suffix(".h5") if self._table else path
        self._picture = path.with_suffix(".png")
        self._width, self._unit, self._model = width, axis_unit(unit), model
        self.accumulator, self.last_step = accumulator, -1
        self._repeating: bool | None = None
        self._next_save = self._next_plot = 0.0
        self._saved = self._plotted = self._plots = 0
        if append and self._store.exists():
            self._resume()
        elif append and path.is_file() and path.stat().st_size:
            raise InputError.at(
                path, None, f"cannot append: its sums were in {self._store.name}, which is gone"
            )
        else:
            for earlier in filter(None, (self._table, self._store, self._picture)):
                set_aside(earlier)

    def _resume(self) -> None:
        stored, new = read_spectrum(self._store), self.accumulator
        if (old := stored.accumulator).bands != new.bands or old.signal.name != new.signal.name:
            found, expected = (f"the {a.signal.name} of {', '.join(a.bands)}" for a in (old, new))
            raise InputError.at(self._store, None, f"cannot append: it holds {found}, expected {expected}")
        if stored.model != self._model:
            raise InputError.at(self._store, None, "cannot append: it is of another model or expansion")
        self.accumulator, self.last_step = old, stored.last_step
        self._saved = old.frames

    def spectrum(self) -> Spectrum:
        """The spectrum so far."""
        return self.accumulator.spectrum(self._width)

    def is_new(self, step: int, interval: int) -> bool:
        """False while a run from an earlier checkpoint repeats stored frames. A run from step 0 is new."""
        if self._repeating is None and interval < step <= self.last_step:
            warn(
                f"{self._store} already has the frames up to step {self.last_step}, so those from step "
                f"{step} on are not added again; for an independent run, set simulation.currentStep = 0 first"
            )
        self._repeating = self._repeating is not False and interval < step <= self.last_step
        return not self._repeating

    def update(self, step: int, interval: int) -> None:
        """After a frame was added: save if the run ends before the next one, or else from time to time."""
        self.last_step = step
        ending, now = step + interval > end_step(), time.monotonic()
        if self.accumulator.frames == self._saved + 1:
            atexit.unregister(self._save_at_exit)
            atexit.register(self._save_at_exit)
        if ending or now >= self._next_save:
            self.save(plot=ending and (self._plots < _PROMPT_PLOTS or now >= self._next_plot))

    def save(self, plot: bool = True) -> None:
        """Bring the files up to date. Each is replaced whole, the HDF5 file first."""
        frames = self.accumulator.frames
        if frames == (self._plotted if plot else self._saved):
            return
        start, spectrum = time.monotonic(), self.spectrum()
        if frames != self._saved:
            write_record(
                StoredSpectrum(spectrum, self.accumulator, self._model, self.last_step), self._store, True
            )
            if self._table:
                write_spectrum_table(spectrum, self._table, self._unit, overwrite=True)
            self._saved, self._next_save = frames, start + _PATIENCE * (time.monotonic() - start)
        if plot:
            save_figure(spectrum.plot(self._unit), self._picture, overwrite=True)
            self._plotted, self._plots = frames, self._plots + 1
            self._next_plot = start + _PATIENCE * (time.monotonic() - start)
            atexit.unregister(self._save_at_exit)

    def _save_at_exit(self) -> None:
        # Not if the folder has gone, or if another reporter has taken the files over in the meantime.
        if self._store.is_file() and read_spectrum(self._store).accumulator.frames == self._saved:
            self.save()
