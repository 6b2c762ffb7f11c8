"""The files of a run with excitons: a log, the averages' tables and plot, and NISE's trajectories."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.plotting import save_figure
from ..analysis.spectrum.curves import axis_unit
from ..analysis.spectrum.files import write_spectrum_table
from ..analysis.spectrum.lines import DEFAULT_WIDTH
from ..checks import checked_positive
from ..errors import InputError, warn
from ..formats.nise import NISE_FILES, NiseWriter
from ..storage.files import PathLike, check_writable
from ..storage.hdf5 import read_record, write_record
from ..storage.tables import HDF5_SUFFIXES, TableWriter, read_table, set_aside, write_columns
from ..units import DEBYE, EV, KELVIN, KJ_MOL, WAVENUMBER, IntArray
from .averages import SPECTRA, ExcitonAverages
from .excitons import Excitons

# Beyond this many sites the log leaves out the couplings, whose number grows as the square.
LOGGED_SITES = 24
_MOST_HDF5_COLUMNS = 600
_PRINTED_ROWS = 10
_CGS = 1e-4 * DEBYE**2  # the usual unit of rotational strengths, 1e-40 esu^2 cm^2


@dataclass(frozen=True)
class Presentation:
    """The spectra's axis and line width (kJ/mol), the rates' temperature (K), and whether NISE gets files."""

    unit: str = "eV"
    width: Any = None
    temperature: Any = 300.0
    nise: bool = False

    def __post_init__(self) -> None:
        width = DEFAULT_WIDTH if self.width is None else checked_positive(self.width, KJ_MOL, "the width")
        temperature = checked_positive(self.temperature, KELVIN, "the temperature")
        for name, value in ("unit", axis_unit(self.unit)), ("width", width), ("temperature", temperature):
            object.__setattr__(self, name, value)


def result_paths(log: Path, nise: bool) -> dict[str, Path]:
    """The files that go with a log, by their endings."""
    endings = ["-sums.h5", ".png", *(f"-{name}.csv" for name in ("sites", "pairs", *SPECTRA))]
    endings += [f"-{name}" for name in NISE_FILES] if nise else []
    return {ending: log.with_name(log.stem + ending) for ending in endings}


def read_excitons(path: PathLike) -> ExcitonAverages:
    """The averages in the file "...-sums.h5" of an `ExcitonReporter` or of `openmm-pmm analyze`."""
    return read_record(path, ExcitonAverages)


class ExcitonResults:
    """Takes frames, and keeps the files beside `log` up to date. Sites and excitons count from 1 in them.

    Args:
        sites: those of the `ExcitonEvaluator`.
        append: continue the files, whose `settings` must be these. Otherwise they get numbered names.

    Attributes:
        paths: the files beside the log, by their endings.
        log, nise: the writers of the frames; the latter may be None.
    """

    def __init__(
        self, log: PathLike, sites: IntArray, shown: Presentation, settings: str = "", append: bool = False
    ) -> None:
        log = check_writable(log, overwrite=True).absolute()
        self.paths, self._sites, self.shown = result_paths(log, shown.nise), sites, shown
        if log in self.paths.values():
            raise InputError.at(log, None, "name the log, a CSV or HDF5 file; the plot is written beside it")
        numbers = range(1, len(sites) + 1)
        self._pairs = np.triu_indices(len(sites) if len(sites) <= LOGGED_SITES else 0, 1)
        names = [
            *(f"site energy {i} (kJ/mol)" for i in numbers),
            *(f"coupling {i}-{j} (kJ/mol)" for i, j in combinations(numbers, 2) if len(self._pairs[0])),
            *(f"exciton energy {i} (kJ/mol)" for i in numbers),
            *(f"oscillator strength {i}" for i in numbers),
            *(f"rotational strength {i} (1e-40 cgs)" for i in numbers),
            *(f"participation ratio {i}" for i in numbers),
        ]
        if log.suffix.lower() in HDF5_SUFFIXES and len(names) > _MOST_HDF5_COLUMNS:
            raise InputError.at(
                log, None, f"{len(sites)} sites need too many columns for HDF5; use a CSV log"
            )

        self.averages = ExcitonAverages(settings=settings)
        stored = self.paths["-sums.h5"]
        logged = append and log.is_file() and log.stat().st_size and len(read_table(log).get("step", ()))
        if append and (stored.exists() or logged):
            self.averages = read_excitons(stored)
            if not self.averages.settings and len(self.averages.sums.get("matrix", ())) == len(sites):
                warn(f"{stored} does not say which centres it is of; they are taken to be these")
                self.averages.settings = settings
            if self.averages.settings != settings:
                raise InputError.at(log, None, "cannot append: it is of other centres, models or options")
        else:
            for path in self.paths.values():
                set_aside(path)
        columns = [("step", int), ("time (ps)", float), *((name, float) for name in names)]
        self.log = TableWriter(log, columns, append)
        nise = [self.paths[f"-{name}"] for name in NISE_FILES if shown.nise]
        self.nise = NiseWriter(nise, len(sites)) if nise else None

    def write_frame(self, excitons: Excitons, step: int, time: float) -> None:
        """Add the next frame to the log and NISE's files."""
        values = [excitons.site_energies, excitons.matrix[self._pairs], excitons.energies]
        values += [excitons.oscillator_strengths, excitons.rotational_strengths / _CGS]
        self.log.write([step, time, *np.concatenate([*values, excitons.participation_ratios]).tolist()])
        if self.nise:
            self.nise.write(step, excitons.matrix, excitons.site_dipoles, excitons.positions)

    def save(self, plot: bool = True) -> None:
        """Write the averages. Each file is replaced whole."""
        averages, shown = self.averages, self.shown
        if not averages.frames:
            return
        write_record(averages, self.paths["-sums.h5"], True)
        for kind in SPECTRA:
            spectrum = averages.spectrum(kind, shown.width)
            write_spectrum_table(spectrum, self.paths[f"-{kind}.csv"], shown.unit, overwrite=True)
        write_columns(self.paths["-sites.csv"], self._site_columns(), "%.9g")
        write_columns(self.paths["-pairs.csv"], self._pair_columns(), "%.9g")
        if plot:
            self.save_plot()

    def save_plot(self) -> None:
        """Draw the averages."""
        save_figure(self.averages.plot(self.shown.unit, self.shown.width), self.paths[".png"], overwrite=True)

    def _site_columns(self) -> dict[str, np.ndarray]:
        """Each site's mean energy, its spread and its polarization shift."""
        averages, sites = self.averages, self._sites
        return {
            "site": np.arange(len(sites)) + 1,
            "centre": sites[:, 0] + 1,
            "state": sites[:, 1],
            "energy (eV)": np.diag(averages.mean("matrix")) / EV,
            "spread (eV)": np.diag(averages.spreads) / EV,
            "polarization shift (eV)": averages.mean("shifts") / EV,
        }

    def _pair_columns(self) -> dict[str, np.ndarray]:
        """The coupling and the Förster rates of each pair of sites on different centres."""
        averages, sites, width = self.averages, self._sites, self.shown.width
        i, j = np.nonzero(sites[:, None, 0] < sites[:, 0])
        total, direct = averages.mean("matrix")[i, j], averages.mean("direct")[i, j]
        rates, widths = averages.rates(self.shown.temperature, width), averages.band_widths(width)
        return {
            "first site": i + 1,
            "second site": j + 1,
            "coupling (1/cm)": total / WAVENUMBER,
            "spread (1/cm)": averages.spreads[i, j] / WAVENUMBER,
            "direct (1/cm)": direct / WAVENUMBER,
            "explicit (1/cm)": (total - direct) / WAVENUMBER,
            "screening": averages.screening[i, j],
            "forward rate (1/ps)": rates[i, j],
            "backward rate (1/ps)": rates[j, i],
            "coupling/width": np.sqrt(averages.mean("squares")[i, j]) / np.hypot(widths[i], widths[j]),
        }

    def summary(self) -> str:
        """The first sites and the most strongly coupled pairs, as text."""
        sites, pairs = self._site_columns(), self._pair_columns()
        strongest = np.argsort(-pairs["coupling/width"], kind="stable")[:_PRINTED_ROWS]
        lines = []
        for columns, rows in (sites, range(len(sites["site"]))[:_PRINTED_ROWS]), (pairs, strongest):
            lines.append("  ".join(f"{name:>9}" for name in columns))
            for row in rows:
                lines.append("  ".join(f"{v[row]:{max(len(name), 9)}.4g}" for name, v in columns.items()))
        if (pairs["coupling/width"] > 1).any():
            lines.append("Förster rates do not hold where coupling/width is near 1 or above.")
        return "\n".join(lines)
