"""The files of a spectrum during a simulation."""

import os
from collections.abc import Sequence
from pathlib import Path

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
from ...analysis.spectrum.lines import Lines
from ...analysis.spectrum.plot import PLOT_FORMATS, PlotOptions
from ...errors import InputError, warn
from ...formats.shipped import earlier_forms
from ...model.model import Model
from ...storage.files import PathLike, check_writable
from ...storage.hdf5 import write_record
from ...storage.tables import HDF5_SUFFIXES, set_aside
from ...units import Array
from .running_sums import RunningSums


def model_as_stored(model: Model, file: PathLike) -> Model:
    """The model; or its form in an earlier release, if the spectrum that is to be continued is of that one."""
    if isinstance(file, str | os.PathLike) and (store := _store_of(Path(file))).is_file():
        for earlier, description in earlier_forms(model):
            if matrices_digest(model) != (old := matrices_digest(earlier)) and read_spectrum(
                store
            ).model.startswith(old):
                warn(f"{store} began with {description}, and goes on with them")
                return earlier
    return model


def _store_of(path: Path) -> Path:
    """The HDF5 file that holds a spectrum's sums."""
    return path if path.suffix.lower() in HDF5_SUFFIXES or not path.name else path.with_suffix(".h5")


class RunningSpectrum(RunningSums):
    """A spectrum that grows frame by frame, and its files: the CSV table, the HDF5 file and the plot.

    Args:
        file: the table; the others have its name with .h5 and .png. With .h5 or .hdf5 there is no table.
        accumulator: empty; with `append`, the stored one takes its place.
        width, unit: for the broadening, in kJ/mol, and for the axis.
        model: a digest of what is computed; a stored spectrum must have the same.
        plot: how the plot is drawn, and its format.
    """

    def __init__(
        self,
        file: PathLike,
        accumulator: SpectrumAccumulator,
        append: bool,
        width: float,
        unit: str,
        model: str,
        plot: PlotOptions | None = None,
    ) -> None:
        if not isinstance(file, str | os.PathLike):
            raise InputError(
                "a spectrum is rewritten as it grows, so it needs a file's name and not a stream"
            )
        path = check_writable(file, overwrite=True).absolute()
        if path.suffix.lower()[1:] in PLOT_FORMATS:
            raise InputError.at(
                path, None, "name the spectrum's CSV or HDF5 file; the plot is written beside it"
            )
        self._table = None if path.suffix.lower() in HDF5_SUFFIXES else path
        self.store = _store_of(path)
        self._options = plot or PlotOptions()
        self._picture = path.with_suffix(f".{self._options.format}")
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
            save_figure(spectrum.plot(self._unit, self._options), self._picture, overwrite=True)
            return
        write_record(StoredSpectrum(spectrum, self.sums, self._model, self.last_step), self.store, True)
        if self._table:
            write_spectrum_table(spectrum, self._table, self._unit, overwrite=True)
