"""Whether an ensemble's trajectories can be trusted."""

import numpy as np

from .statistics import EnsembleStatistics
from .tables import Table

# The limits: kJ/mol/ps, kJ/mol, a fraction of the hops, and a difference of populations.
_DRIFT, _JUMP, _FRUSTRATED, _INCONSISTENT = 10.0, 1e-3, 0.5, 0.1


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
