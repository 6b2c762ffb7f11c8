"""What `demo`, `hop` and `report` say and draw when a run has ended."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..analysis.plotting import save_figure
from ..analysis.trajectory_plot import plot_trajectory
from ..ensemble import EnsembleSummary, write_report
from ..errors import SimulationError
from ..storage.tables import read_table
from ..units import EV, FEMTOSECOND
from .options import atom_list

_MOST_FAILURES = 5


def _named_torsion(text: str) -> tuple[str, list[int]]:
    name, _, atoms = text.rpartition("=")
    # Four atoms are listed one by one, so a dash is no range here.
    particles = atom_list(re.sub(r"(?<=\d)-(?=\d)", ",", atoms) if atoms.count("-") == 3 else atoms)
    if len(particles) != 4:
        raise ArgumentTypeError(f"expected a name and four atoms, such as I=4,12,13,14; found '{text}'")
    return name or "-".join(str(particle + 1) for particle in particles), particles


def add_torsion_argument(parser: ArgumentParser) -> None:
    """The option that names the channels of decay."""
    parser.add_argument(
        "--torsion",
        type=_named_torsion,
        action="append",
        default=[],
        metavar="NAME=A,B,C,D",
        help="a torsion of the centre that defines a channel of decay, with atoms counted from 1; may be repeated",
    )


def _describe_trajectory(folder: Path) -> None:
    states, hops = read_table(folder / "states.csv"), read_table(folder / "hops.csv")
    save_figure(plot_trajectory(states, hops), folder / "trajectory.png", overwrite=True)
    columns = ("time (ps)", "from state", "to state", "gap (kJ/mol)", "outcome")
    for time, source, target, gap, outcome in zip(*(hops[name] for name in columns), strict=True):
        print(
            f"{time / FEMTOSECOND:8.1f} fs  {source:.0f} -> {target:.0f}  gap {abs(gap) / EV:.3f} eV  {outcome}"
        )
    end, active = states["time (ps)"][-1] / FEMTOSECOND, states["active state"][-1]
    print(
        f"On state {active:.0f} after {end:.0f} fs. See states.csv, hops.csv and trajectory.png in {folder}"
    )


def conclude(folder: Path, summary: EnsembleSummary, torsions: Mapping[str, Sequence[int]]) -> None:
    """Say what happened and write the report; an error if no trajectory finished."""
    failures = [f"trajectory {index} failed: {cause}" for index, cause in summary.failures.items()]
    if not summary.finished:
        raise SimulationError(failures[0] + (f" (and {len(failures) - 1} more)" if failures[1:] else ""))
    if summary.finished == [0] and not failures and (folder / "states.csv").exists():
        _describe_trajectory(folder)
    else:
        print(
            f"{len(summary.finished)} trajectories finished, {len(failures)} failed.",
            *failures[:_MOST_FAILURES],
            sep="\n",
        )
    print(f"Report: {write_report(folder, torsions)}")
