"""Excite the GFP chromophore in water, and follow it back to the ground state.

Solvates the pHBI anion, equilibrates it, excites it to S1 and hops. Takes about three minutes on two cores.
"""

from argparse import ArgumentParser, Namespace

from ..dynamics.solvation import solvate
from ..dynamics.trajectory import Trajectory, TrajectorySettings
from ..files import check_results_folder
from ..formats.load import load_model
from ._results import RESULTS, run_into
from .options import duration, whole_number

_BOX = 2.5  # nm


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", default="pmm-demo", metavar="DIR", help="the folder for the results (default pmm-demo)")
    add("--seed", type=whole_number, default=1, help="for the start and the hops (default 1)")
    add("--time", type=duration, default="5ps", help="the longest run; it ends 100 fs after reaching S0")
    add(
        "--equilibrate",
        type=duration,
        default="1.5ps",
        metavar="TIME",
        help="on the ground state (default 1.5ps)",
    )


def run(args: Namespace) -> None:
    folder = check_results_folder(args.out, RESULTS)
    settings = TrajectorySettings(
        time=args.time, equilibration=args.equilibrate, report_interval=4, stop_after=0.1
    )
    box = solvate(load_model("phbi"), _BOX, args.seed)
    print(
        f"pHBI in {box.topology.getNumResidues() - 1} waters. A first run also compiles, for half a minute."
    )
    trajectory = Trajectory(box.topology, box.system, box.center, settings, args.seed)
    trajectory.prepare(box.positions)
    run_into(trajectory, folder)
