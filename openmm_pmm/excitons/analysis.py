"""The excitons of all the centres together, for `analyze_trajectory`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from ..analysis.frames import Snapshot
from ..analysis.trajectory import Setup
from .evaluator import COUPLINGS, GROUND_STATES, ExcitonEvaluator
from .excitons import Excitons
from .polarization.sites import Polarization
from .results import ExcitonResults, Presentation, result_paths

_LOG = "excitons.csv"


@dataclass
class ExcitonAnalysis:
    """Writes the files of an `ExcitonReporter`. The first four options are those of `ExcitonEvaluator`."""

    states: int | Sequence[int] | None = None
    coupling: str = COUPLINGS[0]
    ground_states: str = GROUND_STATES[0]
    polarization: Polarization | None = None
    presentation: Presentation = field(default_factory=Presentation)

    def begin(self, setup: Setup) -> None:
        self._evaluator = ExcitonEvaluator(
            setup.centers,
            setup.environment,
            self.states,
            self.coupling,
            ground_states=self.ground_states,
            polarization=self.polarization,
        )
        shown, self._plot = self.presentation, setup.plot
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
