"""An ensemble's report as one HTML page that needs no other file and runs no script."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from ...analysis.plotting import Figure
from ...units import EV
from ..folder import RunFolder
from . import plots
from .statistics import EnsembleStatistics, Torsions
from .tables import Table, health_checks

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d232a; background: white; max-width: 52rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2.2rem 0 .2rem; font-size: 1.2rem }
p { margin: .3rem 0 .8rem; color: #4a5560 } img { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .25rem 1.2rem .25rem 0; text-align: left; border-bottom: 1px solid #dde2e6; overflow-wrap: normal }
"""
_MOST_FAILURES = 20
_RULES = {
    "fssh": "hopping by fewest switches",
    "landau-zener": "hopping by Landau-Zener",
    "none": "without hopping",
}
_UNITS = dict.fromkeys(("time", "step", "stop_after", "equilibration", "decorrelation"), "ps")
_UNITS |= {"temperature": "K", "window": "kJ/mol", "decoherence": "kJ/mol", "report_interval": "steps"}


def _number(value: float) -> str:
    return f"{value:.3g}".replace("inf", "∞")


def _table(table: Table) -> str:
    texts = ([_number(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in table.rows)
    rows = ("".join(f"<td>{escape(text)}</td>" for text in row) for row in texts)
    head = "".join(f"<th>{escape(name)}</th>" for name in table.header)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _image(figure: Figure, description: str) -> str:
    figure.savefig(data := io.BytesIO(), format="png", dpi=170)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'


def _section(title: str, text: str, *parts: str) -> str:
    return f"<h2>{escape(title)}</h2><p>{escape(text)}</p>{''.join(parts)}"


def _summary(statistics: EnsembleStatistics, wanted: int, failed: int) -> str:
    settings = statistics.settings
    pending = max(wanted - statistics.size - failed, 0)
    text = (
        f"{statistics.size} finished, {failed} failed, {pending} still to run. Started on state "
        f"{settings.state} and followed for up to {settings.time:g} ps, {_RULES[settings.method]}."
    )
    if pending and settings.stop_after is not None:
        text += " Short trajectories finish first, so while several run at once the decay looks too fast."
    return text


def _populations(statistics: EnsembleStatistics, lifetimes: Table) -> str:
    text = "The fraction of trajectories on each state, with 95% bands."
    if statistics.settings.stop_after is not None:
        text += " One that was stopped on state 0 counts as staying there."
    fitted = next((value for _, estimator, value, *_ in lifetimes.rows if estimator == "least squares"), None)
    figure = plots.plot_populations(statistics, fitted)
    return _section("Populations", text, _image(figure, "populations against time"))


def _lifetime(lifetimes: Table) -> str:
    rows = [
        [process, estimator, value, f"{_number(low)} to {_number(high)}", f"{decayed} of {size}"]
        for process, estimator, value, low, high, decayed, size in lifetimes.rows
    ]
    return _section(
        "Lifetime",
        "The time constant of a single exponential, with limits from a bootstrap. Trajectories that never decay "
        "count for as long as they ran; if none decays, only a lower limit follows. The two estimators differ "
        "where the decay is not exponential.",
        _table(Table(["process", "estimator", "lifetime (ps)", "95% limits", "decayed"], rows)),
    )


def _decays(statistics: EnsembleStatistics, torsions: Torsions, branching: Table) -> str:
    title, image = "Hops to the ground state", _image(plots.plot_decays(statistics), "each first hop")
    text = f"The first such hop of the {len(statistics.decays)} trajectories that have one. "
    if not torsions:
        return _section(title, text + "Name torsions with --torsion to see geometries and branching.", image)
    text += "Its channel is the most twisted torsion, if that is over 45° from planar."
    if len(statistics.decays) < statistics.size:
        text += " Those without one are in no channel, so a slow channel's share is too low."
    rows = [
        [name, _atoms(torsions.get(name, ())), count, fraction, f"{low:.2f} to {high:.2f}"]
        for name, count, fraction, low, high in branching.rows
    ]
    header = ["channel", "atoms", "trajectories", "fraction", "95% limits"]
    return _section(title, text, image, _table(Table(header, rows)))


def _stokes_shift(statistics: EnsembleStatistics) -> str:
    text = (
        "The mean change of the gap to state 0, with one standard error. It is the sum of the molecule's "
        "internal part and its Coulomb interaction with the environment."
    )
    if statistics.decays:
        text += (
            f" Only trajectories that are still excited count, {statistics.counts[-1, 1:].sum():.0f} at the "
            "end; a run with --method none follows all."
        )
    image = _image(plots.plot_stokes_shift(statistics), "Stokes shift against time")
    return _section("Dynamic Stokes shift", text, image)


def _emission(statistics: EnsembleStatistics) -> str:
    return _section(
        "Time-resolved emission",
        "Spontaneous emission from the active state to state 0, on a logarithmic scale and smoothed by "
        f"{plots.EMISSION_WIDTH / EV:g} eV. The line is the mean photon energy.",
        _image(plots.plot_emission(statistics), "emission against time and energy"),
    )


def _atoms(particles: Sequence[int | None]) -> str:
    return ", ".join("cap" if particle is None else str(particle + 1) for particle in particles)


def _setting(name: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if name not in _UNITS:
        return str(value)
    numbers = value if isinstance(value, list) else [value]
    return f"{' to '.join(f'{number:g}' for number in numbers)} {_UNITS[name]}"


def _definition(manifest: Mapping[str, Any], equilibrated: bool) -> str:
    definition = dict(manifest["definition"])
    given = definition.pop("settings") | definition | manifest["versions"][-1]
    facts = {name: _setting(name, value) for name, value in given.items()} | {"atoms": _atoms(given["atoms"])}
    if not equilibrated:
        facts["equilibration"] = "none: the starts were given"
    table = Table(["setting", "value"], list(facts.items()))
    return _section("The run", "From run.json. Atoms count from 1 on this page.", _table(table))


def render_page(
    run: RunFolder, statistics: EnsembleStatistics, tables: Mapping[str, Table], torsions: Torsions
) -> str:
    """The page. All text that comes from the folder is escaped."""
    manifest, failures = run.manifest(), run.failures()
    sections = [_populations(statistics, tables["lifetimes.csv"])]
    if tables["lifetimes.csv"].rows:
        sections.append(_lifetime(tables["lifetimes.csv"]))
    if statistics.decays:
        sections.append(_decays(statistics, torsions, tables["branching.csv"]))
    if statistics.counts[:, 1:].any():
        sections.append(_stokes_shift(statistics))
    if tables["emission.csv"].rows:
        sections.append(_emission(statistics))
    text = "Long trajectories count most in the drift. Each one's own figures are in health.csv."
    sections.append(_section("Health", text, _table(health_checks(statistics))))
    if failures:
        shown = Table(["trajectory", "cause"], list(failures.items())[:_MOST_FAILURES])
        sections.append(_section("Failed trajectories", "They are in none of the averages.", _table(shown)))
    sections.append(_definition(manifest, equilibrated=run.start() is not None))
    sections.append(_section("Tables", f"The numbers are beside this page, in {', '.join(tables)}."))
    title = escape(run.path.resolve().name)
    summary = _summary(statistics, manifest["trajectories"], len(failures))
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{title}</title><style>{_STYLE}</style><h1>Surface hopping: {title}</h1>"
        f"<p>{escape(summary)}</p>{''.join(sections)}</html>\n"
    )
