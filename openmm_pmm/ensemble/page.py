"""An ensemble's report as one HTML page that needs no other file and runs no script."""

import base64
import io
from collections.abc import Iterator, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from . import plots
from .statistics import EnsembleStatistics
from .tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d232a; background: white; max-width: 52rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2.2rem 0 .2rem; font-size: 1.2rem }
p { margin: .3rem 0 .8rem; color: #4a5560 } img { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .25rem 1.2rem .25rem 0; text-align: left; border-bottom: 1px solid #dde2e6; overflow-wrap: normal }
"""
_MOST_FAILURES = 20
# Limits of the health checks: kJ/mol/ps, kJ/mol, a fraction of the hops, and a difference of populations.
_DRIFT, _JUMP, _FRUSTRATED, _INCONSISTENT = 10.0, 1e-3, 0.5, 0.1


def _cell(value: Any) -> str:
    return escape(f"{value:.3g}".replace("inf", "∞") if isinstance(value, float) else str(value))


def _table(table: Table) -> str:
    rows = ("".join(f"<td>{_cell(value)}</td>" for value in row) for row in table.rows)
    head = "".join(f"<th>{escape(name)}</th>" for name in table.header)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _image(figure: "Figure", description: str) -> str:
    figure.savefig(data := io.BytesIO(), format="png", dpi=170)
    return (
        f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'
    )


def _section(title: str, text: str, *parts: str) -> str:
    return f"<h2>{escape(title)}</h2><p>{escape(text)}</p>{''.join(parts)}"


def _checks(statistics: EnsembleStatistics) -> Table:
    health, size = statistics.health, statistics.size
    attempts = sum(row.accepted + row.frustrated for row in health)
    frustrated = sum(row.frustrated for row in health) / max(attempts, 1)
    difference = float(np.abs(statistics.counts - statistics.amplitudes).max()) / size
    checks = [
        ("energy drift, RMS (kJ/mol/ps)", float(np.sqrt(np.mean([row.drift**2 for row in health]))), _DRIFT),
        ("largest energy jump at a hop (kJ/mol)", float(max(row.jump for row in health)), _JUMP),
        (f"frustrated fraction of the {attempts} attempted hops", frustrated, _FRUSTRATED),
        # With two standard errors of a sampled fraction.
        ("largest difference of squared amplitude and population", difference, _INCONSISTENT + size**-0.5),
    ]
    rows = [
        [name, value, limit, "fine" if value <= limit else "⚠ look into this"]
        for name, value, limit in checks
    ]
    return Table(["check", "found", "limit", "verdict"], rows)


def _results(statistics: EnsembleStatistics, tables: Mapping[str, Table]) -> Iterator[str]:
    yield _section(
        "Populations",
        "The fraction of trajectories on each state, with 95% bands. Dotted: the mean squared amplitudes.",
        _image(plots.plot_populations(statistics), "populations against time"),
    )
    if tables["lifetimes.csv"].rows:
        yield _section(
            "Lifetime",
            "The time constant of a single exponential, with 95% bootstrap limits. Trajectories that never decay "
            "count for as long as they ran; if none decays, only a lower limit follows. The two estimators differ "
            "where the decay is not exponential.",
            _table(tables["lifetimes.csv"]),
        )
    if statistics.decays:
        named = "A trajectory's channel is its most twisted torsion, if that is over 45° from planar."
        yield _section(
            "Hops to the ground state",
            named
            if statistics.torsion_names
            else "Name torsions with --torsion to see geometries and branching.",
            _image(plots.plot_decays(statistics), "torsions and gaps at the hops"),
            _table(tables["branching.csv"]) if statistics.torsion_names else "",
        )
    if statistics.counts[:, 1:].any():
        yield _section(
            "Dynamic Stokes shift",
            "The change of the gap to state 0 over the trajectories that are still excited, with one standard error: "
            "the molecule's own part, and that of its Coulomb interaction with the environment.",
            _image(plots.plot_stokes_shift(statistics), "Stokes shift against time"),
        )
    if tables["emission.csv"].rows:
        yield _section(
            "Time-resolved emission",
            "Spontaneous emission from the active state to state 0.",
            _image(plots.plot_emission(statistics), "emission against time and energy"),
        )
    yield _section("Health", "Each trajectory's own figures are in health.csv.", _table(_checks(statistics)))


def render_page(
    title: str,
    manifest: Mapping[str, Any],
    statistics: EnsembleStatistics,
    tables: Mapping[str, Table],
    failures: Mapping[int, str],
) -> str:
    """The page. All text that comes from the folder is escaped."""
    settings, definition = statistics.settings, dict(manifest["definition"])
    pending = max(manifest["trajectories"] - statistics.size - len(failures), 0)
    summary = (
        f"{statistics.size} finished, {len(failures)} failed, {pending} still to run. Excited to state "
        f"{settings.state} and followed for up to {settings.time:g} ps, "
        + (f"hopping by {settings.method}." if settings.method != "none" else "without hopping.")
    )
    sections = list(_results(statistics, tables))
    if failures:
        shown = Table(["trajectory", "cause"], list(failures.items())[:_MOST_FAILURES])
        sections.append(_section("Failed trajectories", "They are in none of the averages.", _table(shown)))
    facts = definition.pop("settings") | definition | manifest["versions"][-1]
    facts["atoms"] = ", ".join("cap" if atom is None else str(atom + 1) for atom in facts["atoms"])
    listed = Table(["setting", "value"], [(name, str(value)) for name, value in facts.items()])
    sections.append(_section("The run", "In ps, K and kJ/mol; atoms count from 1.", _table(listed)))
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>Surface hopping: {escape(title)}</h1>"
        f"<p>{escape(summary)}</p>{''.join(sections)}</html>\n"
    )
