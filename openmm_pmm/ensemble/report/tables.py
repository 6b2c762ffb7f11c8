"""The numbers of an ensemble's report, as tables."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from .lifetimes import wilson_interval
from .statistics import STOKES_PARTS, UNTWISTED, EnsembleStatistics

# The limits: kJ/mol/ps, kJ/mol, a fraction of the hops, and a difference of populations.
_DRIFT, _JUMP, _FRUSTRATED, _INCONSISTENT = 10.0, 1e-3, 0.5, 0.1


class Table(NamedTuple):
    """Column names with their units, and rows."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]


def _populations(statistics: EnsembleStatistics) -> Table:
    counts, size = statistics.counts, statistics.size
    blocks = np.stack([counts / size, *wilson_interval(counts, size), statistics.amplitudes / size], axis=-1)
    kinds = ("population", "low", "high", "squared amplitude")
    header = ["time (ps)", *(f"{kind} {state}" for state in range(counts.shape[1]) for kind in kinds)]
    return Table(header, np.column_stack([statistics.times, blocks.reshape(len(counts), -1)]).tolist())


def _lifetimes(statistics: EnsembleStatistics) -> Table:
    rows = [
        [process, method, *astuple(estimate), decayed, statistics.size]
        for process, (decayed, estimates) in statistics.lifetimes().items()
        for method, estimate in estimates.items()
    ]
    return Table(
        ["process", "estimator", "lifetime (ps)", "low (ps)", "high (ps)", "decayed", "trajectories"], rows
    )


def _geometries(statistics: EnsembleStatistics) -> Table:
    angles = [f"torsion {name} (degrees)" for name in statistics.torsion_names]
    rows = [[d.trajectory, d.time, d.gap, *d.torsions.tolist(), d.channel] for d in statistics.decays]
    return Table(["trajectory", "time (ps)", "gap (kJ/mol)", *angles, "channel"], rows)


def _branching(statistics: EnsembleStatistics) -> Table:
    taken, rows = [decay.channel for decay in statistics.decays], []
    for channel in [*statistics.torsion_names, UNTWISTED] if taken and statistics.torsion_names else []:
        count = taken.count(channel)
        rows.append([channel, count, count / len(taken), *map(float, wilson_interval(count, len(taken)))])
    return Table(["channel", "trajectories", "fraction", "low", "high"], rows)


def _stokes_shift(statistics: EnsembleStatistics) -> Table:
    count, mean, error = statistics.stokes_shift()
    header = ["time (ps)", "excited trajectories"]
    header += [f"{part}{kind} (kJ/mol)" for kind in ("", " error") for part in STOKES_PARTS]
    return Table(header, np.column_stack([statistics.times, count, mean, error])[count > 0].tolist())


def _emission(statistics: EnsembleStatistics) -> Table:
    times, energies, rates = statistics.emission()
    rows = [[float(times[i]), float(energies[j]), float(rates[i, j])] for i, j in np.ndindex(rates.shape)]
    return Table(["time (ps)", "energy (kJ/mol)", "relative rate"], rows)


def _health(statistics: EnsembleStatistics) -> Table:
    header = ["trajectory", "duration (ps)", "energy drift (kJ/mol/ps)", "accepted hops", "frustrated hops"]
    return Table([*header, "largest jump (kJ/mol)"], [astuple(row) for row in statistics.health])


def health_checks(statistics: EnsembleStatistics) -> Table:
    """A row for each check: what was found, its limit, and the verdict with what to try."""
    health, size = statistics.health, statistics.size
    # A short trajectory's slope is mostly the energy's fluctuation, whose share falls as 1 / duration.
    squares = np.average([row.drift**2 for row in health], weights=[row.duration**2 for row in health])
    attempts = sum(row.accepted + row.frustrated for row in health)
    checks = [
        ("energy drift, RMS (kJ/mol/ps)", np.sqrt(squares), _DRIFT, "try a shorter step"),
        ("largest energy jump at a hop (kJ/mol)", max(row.jump for row in health), _JUMP, "see hops.csv"),
        (
            f"frustrated fraction of the {attempts} attempted hops",
            sum(row.frustrated for row in health) / max(attempts, 1),
            _FRUSTRATED,
            "see their gaps in hops.csv",
        ),
        (
            "largest difference of squared amplitude and population",
            np.abs(statistics.counts - statistics.amplitudes).max() / size,
            _INCONSISTENT + size**-0.5,  # with two standard errors of a sampled fraction
            "use fewest switches with decoherence",
        ),
    ]
    rows = [
        [name, float(value), limit, "fine" if value <= limit else f"⚠ too large: {advice}"]
        for name, value, limit, advice in checks
    ]
    return Table(["check", "found", "limit", "verdict"], rows)


# Each table, by the name of its CSV file.
TABLES = {
    "populations.csv": _populations,
    "lifetimes.csv": _lifetimes,
    "hop-geometries.csv": _geometries,
    "branching.csv": _branching,
    "stokes-shift.csv": _stokes_shift,
    "emission.csv": _emission,
    "health.csv": _health,
}
