"""An ensemble's report as one HTML page that needs no other file and runs no script."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...analysis import page
from ...units import EV
from ..folder import RunFolder
from . import plots
from .statistics import EnsembleStatistics, Torsions
from .tables import Table, health_checks

_MOST_FAILURES = 20
_RULES = {
    "fssh": "hopping by fewest switches",
    "landau-zener": "hopping by Landau-Zener",
    "none": "without hopping",
}
_UNITS = dict.fromkeys(("time", "step", "stop_after", "equilibration", "decorrelation"), "ps")
_UNITS |= {"temperature": "K", "window": "kJ/mol", "decoherence": "kJ/mol", "report_interval": "steps"}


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
    return page.section("Populations", text, page.image(figure, "populations against time"))


def _lifetime(lifetimes: Table) -> str:
    rows = [
        [process, estimator, value, f"{page.number(low)} to {page.number(high)}", f"{decayed} of {size}"]
        for process, estimator, value, low, high, decayed, size in lifetimes.rows
    ]
    return page.section(
        "Lifetime",
        "The time constant of a single exponential, with limits from a bootstrap. Trajectories that never decay "
        "count for as long as they ran; if none decays, only a lower limit follows. The two estimators differ "
        "where the decay is not exponential.",
        page.table(*Table(["process", "estimator", "lifetime (ps)", "95% limits", "decayed"], rows)),
    )


def _decays(statistics: EnsembleStatistics, torsions: Torsions, branching: Table) -> str:
    title, image = "Hops to the ground state", page.image(plots.plot_decays(statistics), "each first hop")
    text = f"The first such hop of the {len(statistics.decays)} trajectories that have one. "
    if not torsions:
        return page.section(
            title, text + "Name torsions with --torsion to see geometries and branching.", image
        )
    text += "Its channel is the most twisted torsion, if that is over 45° from planar."
    if len(statistics.decays) < statistics.size:
        text += " Those without one are in no channel, so a slow channel's share is too low."
    rows = [
        [name, _atoms(torsions.get(name, ())), count, fraction, f"{low:.2f} to {high:.2f}"]
        for name, count, fraction, low, high in branching.rows
    ]
    header = ["channel", "atoms", "trajectories", "fraction", "95% limits"]
    return page.section(title, text, image, page.table(*Table(header, rows)))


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
    image = page.image(plots.plot_stokes_shift(statistics), "Stokes shift against time")
    return page.section("Dynamic Stokes shift", text, image)


def _emission(statistics: EnsembleStatistics) -> str:
    return page.section(
        "Time-resolved emission",
        "Spontaneous emission from the active state to state 0, on a logarithmic scale and smoothed by "
        f"{plots.EMISSION_WIDTH / EV:g} eV. The line is the mean photon energy.",
        page.image(plots.plot_emission(statistics), "emission against time and energy"),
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
    return page.section("The run", "From run.json. Atoms count from 1 on this page.", page.table(*table))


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
    sections.append(page.section("Health", text, page.table(*health_checks(statistics))))
    if failures:
        shown = Table(["trajectory", "cause"], list(failures.items())[:_MOST_FAILURES])
        sections.append(
            page.section("Failed trajectories", "They are in none of the averages.", page.table(*shown))
        )
    sections.append(_definition(manifest, equilibrated=run.start() is not None))
    sections.append(page.section("Tables", f"The numbers are beside this page, in {', '.join(tables)}."))
    summary = _summary(statistics, manifest["trajectories"], len(failures))
    return page.document("Surface hopping", run.path.resolve().name, summary, sections)
