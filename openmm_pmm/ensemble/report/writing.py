"""From a run folder to its report."""

import re
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from ...errors import InputError
from ...storage.files import PathLike, write_text
from ...storage.tables import write_csv
from ..folder import RunFolder
from ..settings import EnsembleSettings
from .page import render_page
from .statistics import UNTWISTED, EnsembleStatistics, Torsions
from .tables import TABLES


def torsions_in_model(torsions: Torsions, atoms: Sequence[int | None]) -> dict[str, list[int]]:
    """Named torsions of particles, as indices among a centre's `atoms`."""
    for name, particles in torsions.items():
        # It goes into CSV cells, where a leading sign would start a formula.
        if not re.match(r"\w", name) or name == UNTWISTED:
            raise InputError(
                f"a torsion's name begins with a letter or a digit, and is not '{UNTWISTED}': '{name}'"
            )
        if len(particles) != 4 or len(set(particles) & set(atoms)) != 4:
            raise InputError(f"the torsion '{name}' needs four different atoms of the centre")
    return {name: [atoms.index(particle) for particle in particles] for name, particles in torsions.items()}


def read_statistics(folder: PathLike, torsions: Torsions | None = None) -> EnsembleStatistics:
    """The averages over a folder's finished trajectories; `torsions` as for `write_report`."""
    results = RunFolder(folder)
    definition = results.manifest()["definition"]
    in_model = torsions_in_model(torsions or {}, definition["atoms"])
    if not (finished := results.finished()):
        raise InputError.at(folder, None, "no trajectory has finished, so there is nothing to report")
    settings = EnsembleSettings(**definition["settings"])
    statistics = EnsembleStatistics(settings, definition["states"], in_model)
    for index in tqdm(finished, desc="reading", unit="trajectory", disable=None, delay=1):
        statistics.add(index, results.record(index))
    return statistics


def write_report(folder: PathLike, torsions: Torsions | None = None) -> Path:
    """Write report.html and its CSV tables into a run folder, in place of an earlier report; return the page.

    The run may still be going. `torsions` names sets of four particles (from 0) of the centre, which define the
    channels of decay.
    """
    results, statistics = RunFolder(folder), read_statistics(folder, torsions)
    tables = {name: make(statistics) for name, make in TABLES.items()}
    page = render_page(results, statistics, tables, torsions or {})
    for name, table in tables.items():
        write_csv(results.path / name, *table, overwrite=True)
    write_text(path := results.path / "report.html", page, overwrite=True)
    return path
