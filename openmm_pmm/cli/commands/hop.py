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
from ...platforms import BACKENDS
from ...units import EV
from ..centers import add_system_arguments, system_from
from ..options import duration, flag_adder, positive_integer, positive_number, time_step, whole_number
from ..results import add_torsion_argument, conclude


def add_arguments(parser: ArgumentParser) -> None:
    add = flag_adder(parser, "the system")
    add_system_arguments(add, required=True)
    add("--model", required=True, metavar="FILE", help="a model file, or the name of a shipped model")
    add("--cutoff", type=positive_number, metavar="NM", help="of nonbonded terms (default 1, or what fits)")

    add = flag_adder(parser, "each trajectory")
    add("--state", type=whole_number, default=1, help="the state to excite to; 0 is the ground state")
    add("--time", type=duration, default="1ps", help="the length of the run, such as 200fs")
    add("--step", type=time_step, default="0.5fs", help="the time step")
    add("--method", choices=METHODS, default="fssh", help="the hopping rule; none stays on --state")
    add(
        "--decoherence",
        choices=DECOHERENCE_FORMS,
        help="the correction's form, by SHARC's names (default edc, or what a resumed run began with)",
    )
    add("--no-decoherence", action="store_true", help="turn the decoherence correction off")
    add("--stop-after", type=duration, help="end this long after reaching the ground state")
    add("--report-interval", type=positive_integer, default=2, help="the steps between points")

    add = flag_adder(parser, "the starts")
    add("--seed", type=whole_number, help="for all random numbers")
    add("--temperature", type=positive_number, default=300.0, metavar="K")
    add("--equilibrate", type=duration, help="minimise and run on state 0 (ensembles: 2ps)")
    add("--decorrelate", type=duration, help="each start's own run on state 0 (ensembles: 0.5ps)")
    add("--wigner", action="store_true", help="draw the centre's vibrations from Wigner's distribution")
    add(
        "--window",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="excite only between these energies, in eV",
    )

    add = flag_adder(parser, "running")
    add("--out", required=True, metavar="DIR", help="the folder for the results")
    add("--trajectories", type=positive_integer, help="run an ensemble of this size")
    add("--workers", type=whole_number, help="local workers (default one a core); 0 runs in this process")
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, in place of local workers")
    add("--resume", action="store_true", help="continue the run in --out, or extend it to more trajectories")
    add("--platform", metavar="NAME", help="OpenMM's platform, such as CPU or Reference")
    add("--backend", choices=BACKENDS, help="for the Hamiltonian: customcv suits GPUs (default cpu)")
    add_torsion_argument(parser)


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
    given, center = system_from(args, model, cutoff=args.cutoff, revision=folder.system_revision())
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
