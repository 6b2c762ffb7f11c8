"""Excite a chromophore in your own system, and run surface hopping: one trajectory, or an ensemble.

Water is rigid, and a system with a box gets PME. One trajectory starts from the coordinates as they are, and
writes states.csv, hops.csv and trajectory.png. An ensemble is equilibrated first, and runs on workers. Both end
with report.html.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ...dynamics.hopping.electrons import DECOHERENCE_FORMS, METHODS
from ...ensemble import EnsembleSettings, Start, run_ensemble
from ...ensemble.folder import RunFolder
from ...ensemble.report.writing import torsions_in_model
from ...errors import InputError
from ...formats.load import load_model
from ...formats.systems import read_system
from ...platforms import BACKENDS
from ...units import EV
from ..centers import center_in
from ..options import (
    add_trust_argument,
    atom_list,
    duration,
    positive_integer,
    positive_number,
    time_step,
    whole_number,
)
from ..results import add_torsion_argument, conclude


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the system").add_argument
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
    add(
        "--atoms",
        required=True,
        type=atom_list,
        help="the model's atoms, counted from 1, in any order: 1-4,9",
    )
    add(
        "--cutoff",
        type=positive_number,
        metavar="NM",
        help="nonbonded cutoff (default 1, or what fits the box)",
    )

    add = parser.add_argument_group("each trajectory").add_argument
    add(
        "--state",
        type=whole_number,
        default=1,
        help="the state to excite to; 0 is the ground state (default 1)",
    )
    add("--time", type=duration, default="1ps", help="the length of the run, such as 200fs (default 1ps)")
    add("--step", type=time_step, default="0.5fs", help="the time step (default 0.5fs)")
    add(
        "--method",
        choices=METHODS,
        default="fssh",
        help="the hopping rule (default fssh); none stays on --state",
    )
    add(
        "--decoherence",
        choices=DECOHERENCE_FORMS,
        help="the correction's form, by SHARC's names (default edc, or what a resumed run began with)",
    )
    add("--no-decoherence", action="store_true", help="turn the decoherence correction off")
    add("--stop-after", type=duration, metavar="TIME", help="end this long after reaching the ground state")
    add(
        "--report-interval",
        type=positive_integer,
        default=2,
        metavar="STEPS",
        help="between points (default 2)",
    )

    add = parser.add_argument_group("the starts").add_argument
    add("--seed", type=whole_number, help="for all random numbers")
    add("--temperature", type=positive_number, default=300.0, metavar="K", help="(default 300)")
    add("--equilibrate", type=duration, metavar="TIME", help="minimise and run on state 0 (ensembles: 2ps)")
    add(
        "--decorrelate",
        type=duration,
        metavar="TIME",
        help="each start's own run on state 0 (ensembles: 0.5ps)",
    )
    add("--wigner", action="store_true", help="draw the centre's vibrations from Wigner's distribution")
    add(
        "--window",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="excite only between these energies, in eV",
    )

    add = parser.add_argument_group("running").add_argument
    add("--out", required=True, metavar="DIR", help="the folder for the results")
    add("--trajectories", type=positive_integer, metavar="N", help="run an ensemble of this size")
    add(
        "--workers",
        type=whole_number,
        metavar="W",
        help="local workers (default one a core); 0 runs in this process",
    )
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, in place of local workers")
    add("--resume", action="store_true", help="continue the run in --out, or extend it to more trajectories")
    add("--platform", metavar="NAME", help="OpenMM's platform, such as CPU or Reference")
    add("--backend", choices=BACKENDS, help="for the Hamiltonian: customcv suits GPUs (default cpu)")
    add_torsion_argument(parser)
    add_trust_argument(parser)


def _settings(args: Namespace) -> EnsembleSettings:
    def on_ground_state(given: float | None, usual: float) -> float:
        return given if given is not None else usual if args.trajectories else 0.0

    if args.decoherence and args.no_decoherence:
        raise InputError("give either --decoherence or --no-decoherence")
    return EnsembleSettings(
        state=args.state,
        time=args.time,
        step=args.step,
        method=args.method,
        decoherence=not args.no_decoherence,
        stop_after=args.stop_after,
        temperature=args.temperature,
        equilibration=on_ground_state(args.equilibrate, EnsembleSettings.equilibration),
        decorrelation=on_ground_state(args.decorrelate, EnsembleSettings.decorrelation),
        wigner=args.wigner,
        window=args.window and (args.window[0] * EV, args.window[1] * EV),
        report_interval=args.report_interval,
        decoherence_form=args.decoherence,
    )


def run(args: Namespace) -> None:
    folder = RunFolder(args.out)
    if not args.resume:
        folder.check_new()
    elif args.trajectories is None and folder.is_run() and folder.manifest()["trajectories"] > 1:
        args.trajectories = folder.manifest()["trajectories"]
    settings = _settings(args)
    model = load_model(args.model)
    given = read_system(
        args.top,
        args.coords,
        args.parameters,
        args.cutoff,
        revision=folder.system_revision(),
        trust_xml=args.trust_xml,
    )
    center = center_in(given, args.top, model, args.atoms)
    torsions_in_model(dict(args.torsion), center.atoms)
    summary = run_ensemble(
        given.system,
        center,
        Start(given.positions, given.velocities),
        args.out,
        args.trajectories or 1,
        settings,
        seed=args.seed,
        workers=args.workers,
        scheduler=args.scheduler,
        platform=args.platform,
        backend=args.backend,
        resume=args.resume,
    )
    conclude(Path(args.out), summary, dict(args.torsion))
