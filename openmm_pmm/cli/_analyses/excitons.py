"""Excitons of all the centres together."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from ...analysis.frames import FrameAnalysis, Snapshot
from ...errors import InputError
from ...excitons.evaluator import COUPLINGS, GROUND_STATES, ExcitonEvaluator
from ...excitons.excitons import Excitons
from ...excitons.polarization.parameters import WATER_SETS
from ...excitons.polarization.sites import Polarization
from ...excitons.results import ExcitonResults, Presentation, result_paths
from ...units import EV
from ..options import positive_integer, positive_number
from . import Setup

_LOG = "excitons.csv"
_NEEDS = {
    "excitons": ("coupling", "ground_states", "polarization", "forster_temperature", "nise"),
    "polarization": ("damping", "polarization_cutoff"),
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("excitons").add_argument
    add(
        "--excitons",
        type=positive_integer,
        nargs="?",
        const=True,
        metavar="N",
        help="couple the lowest N excited states of every centre (default: all)",
    )
    add("--coupling", choices=COUPLINGS, help=f"default: {COUPLINGS[0]}")
    add("--ground-states", choices=GROUND_STATES, help="the other centres' charges (default: force-field)")
    add(
        "--polarization",
        choices=WATER_SETS,
        type=str.lower,
        nargs="?",
        const="b3lyp",
        help="screen by induced dipoles, with these parameters for water (default: b3lyp)",
    )
    add("--damping", choices=("thole", "none"), help="default: thole, unless only water is polarizable")
    add("--polarization-cutoff", type=positive_number, metavar="NM", help="default: the whole box")
    add("--forster-temperature", type=positive_number, metavar="K", help="for the rates (default: 300)")
    add("--nise", action="store_true", default=None, help="also write trajectories for NISE")


class ExcitonAnalysis:
    """Writes the files of an `ExcitonReporter`."""

    def __init__(self, args: Namespace, setup: Setup) -> None:
        polarization = args.polarization and Polarization(
            args.polarization,
            damping=args.damping and args.damping == "thole",
            cutoff=args.polarization_cutoff,
        )
        self._evaluator = ExcitonEvaluator(
            setup.centers,
            setup.environment,
            None if args.excitons is True else args.excitons,
            args.coupling or COUPLINGS[0],
            ground_states=args.ground_states or GROUND_STATES[0],
            polarization=polarization,
        )
        width, self._plot = args.width and args.width * EV, not args.no_plot
        shown = Presentation(args.unit, width, args.forster_temperature or 300.0, bool(args.nise))
        names = [_LOG, *(path.name for path in result_paths(Path(_LOG), shown.nise).values())]
        self._outputs = {
            name: setup.output(name) for name in names if self._plot or not name.endswith(".png")
        }
        self._folder = Path(setup.outputs.enter_context(TemporaryDirectory(prefix=".", dir=setup.folder)))
        self._results = ExcitonResults(
            self._folder / _LOG, self._evaluator.sites, shown, self._evaluator.digest()
        )

    def measure(self, snapshot: Snapshot) -> Excitons:
        excitons = self._evaluator.evaluate(snapshot.frame)
        _ = excitons.rotational_strengths  # diagonalise here, in the worker
        return excitons

    def collect(self, value: Excitons, index: int, time: float) -> None:
        self._results.add(self._evaluator.follow(value), index, time)

    def finish(self) -> str:
        self._results.averages.last_step = -1  # frames are not a simulation's steps
        self._results.save(self._plot)
        for name, path in self._outputs.items():
            os.replace(self._folder / name, path)
        return self._results.summary()


def analyses(args: Namespace, setup: Setup) -> list[FrameAnalysis]:
    for needed, options in _NEEDS.items():
        if getattr(args, needed) is None and (given := [name for name in options if getattr(args, name)]):
            raise InputError(f"--{given[0].replace('_', '-')} needs --{needed}")
    return [] if args.excitons is None else [ExcitonAnalysis(args, setup)]
