"""The averages of excitons as tables, in which sites and centres count from 1."""

import numpy as np

from ..units import EV, WAVENUMBER, IntArray
from .averages import ExcitonAverages

Columns = dict[str, np.ndarray]

_PRINTED_PAIRS = 10


def site_columns(averages: ExcitonAverages, sites: IntArray) -> Columns:
    """Each site's mean energy, its spread and its polarization shift."""
    return {
        "site": np.arange(len(sites)) + 1,
        "centre": sites[:, 0] + 1,
        "state": sites[:, 1],
        "energy (eV)": np.diag(averages.mean("matrix")) / EV,
        "spread (eV)": np.diag(averages.spreads) / EV,
        "polarization shift (eV)": averages.mean("shifts") / EV,
    }


def pair_columns(averages: ExcitonAverages, sites: IntArray, temperature: float, width: float) -> Columns:
    """The coupling and the Förster rates of each pair of sites on different centres."""
    i, j = np.nonzero(sites[:, None, 0] < sites[:, 0])
    total, direct = averages.mean("matrix")[i, j], averages.mean("direct")[i, j]
    rates, widths = averages.rates(temperature, width), averages.band_widths(width)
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


def summary_text(sites: Columns, pairs: Columns) -> str:
    """The first sites and the most strongly coupled pairs, as text."""
    strongest = np.argsort(-pairs["coupling/width"], kind="stable")[:_PRINTED_PAIRS]
    lines = []
    for columns, rows in (sites, range(len(sites["site"]))[:_PRINTED_PAIRS]), (pairs, strongest):
        lines.append("  ".join(f"{name:>9}" for name in columns))
        for row in rows:
            lines.append("  ".join(f"{v[row]:{max(len(name), 9)}.4g}" for name, v in columns.items()))
    if (pairs["coupling/width"] > 1).any():
        lines.append("Förster rates do not hold where coupling/width is near 1 or above.")
    return "\n".join(lines)
