"""Excite a chromophore in your own system, and run surface hopping.

Writes states.csv, hops.csv and trajectory.png. Water is rigid; a system with a box gets PME.
"""

from argparse import ArgumentParser, Namespace

from ..core.center import QuantumCenter
from ..dynamics.electrons import METHODS
from ..dynamics.trajectory import Trajectory, TrajectorySettings
from ..errors import InputError
from ..files import check_results_folder
from ..formats.load import load_model
from ..formats.systems import read_system
from ._results import RESULTS, run_into
from .options import atom_list, duration, positive_integer, positive_number, whole_number


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--top",
        required=True,
        metavar="FILE",
        help="Amber prmtop, GROMACS top, CHARMM psf, or a System as XML",
    )
    add(
        "--coords",
        required=True,
        metavar="FILE",
        help="coordinates, with the box and velocities if it has them",
    )
    add("--parameters", nargs="+", default=[], metavar="FILE", help="the parameter files of a psf")
    add("--model", required=True, metavar="FILE", help="a model file, or the name of a shipped model")
    add("--atoms", required=True, type=atom_list, help="the model's atoms, counted from 1, such as 1-4,9")
    add("--out", required=True, metavar="DIR", help="the folder for the results")
    add(
        "--state",
        type=whole_number,
        default=1,
        help="the state to excite to; 0 is the ground state (default 1)",
    )
    add("--time", type=duration, default="1ps", help="the length of the run, such as 200fs (default 1ps)")
    add("--step", type=duration, default="0.5fs", help="the time step (default 0.5fs)")
    add("--seed", type=whole_number, help="for the velocities and the hops")
    add("--method", choices=METHODS, default="fssh", help="the hopping rule (default fssh, fewest switches)")
    add("--no-decoherence", action="store_true", help="turn the decoherence correction off")
    add(
        "--equilibrate", type=duration, default=0.0, metavar="TIME", help="first minimise, and run on state 0"
    )
    add("--temperature", type=positive_number, default=300.0, metavar="K", help="(default 300)")
    add("--stop-after", type=duration, metavar="TIME", help="end this long after reaching the ground state")
    add(
        "--report-interval",
        type=positive_integer,
        default=2,
        metavar="STEPS",
        help="of states.csv (default 2)",
    )
    add(
        "--cutoff",
        type=positive_number,
        metavar="NM",
        help="nonbonded cutoff (default 1, or what fits the box)",
    )
    add("--platform", metavar="NAME", help="OpenMM's platform, such as CPU or Reference")


def run(args: Namespace) -> None:
    folder = check_results_folder(args.out, RESULTS)
    settings = TrajectorySettings(
        state=args.state,
        time=args.time,
        step=args.step,
        method=args.method,
        decoherence=not args.no_decoherence,
        equilibration=args.equilibrate,
        temperature=args.temperature,
        report_interval=args.report_interval,
        stop_after=args.stop_after,
    )
    center = QuantumCenter(load_model(args.model), args.atoms)
    start = read_system(args.top, args.coords, args.parameters, args.cutoff)
    if max(args.atoms) >= len(start.positions):
        raise InputError.at(
            args.top, None, f"it has {len(start.positions)} atoms, so no atom {max(args.atoms) + 1}"
        )
    trajectory = Trajectory(start.topology, start.system, center, settings, args.seed, args.platform)
    trajectory.prepare(start.positions, start.velocities)
    run_into(trajectory, folder)
