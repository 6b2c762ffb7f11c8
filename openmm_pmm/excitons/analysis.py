"""The excitons of all the centres together, for `analyze_trajectory`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..analysis.frames import Snapshot
from ..analysis.trajectory import Setup
from .evaluator import COUPLINGS, GROUND_STATES, ExcitonEvaluator
from .excitons import Excitons
from .polarization.sites import Polarization
from .results import ExcitonResults, Presentation, result_paths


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
        log, self._plot = setup.output("excitons.csv"), setup.plot
        for ending, path in result_paths(log, self.presentation.nise).items():
            if self._plot or ending != ".png":
                setup.output(path.name)
        self._results = ExcitonResults(
            log, self._evaluator.sites, self.presentation, self._evaluator.digest()
        )

    def measure(self, snapshot: Snapshot) -> Excitons:
        excitons = self._evaluator.evaluate(snapshot.frame)
        _ = excitons.rotational_strengths  # diagonalise here, in the worker
        return excitons

    def collect(self, value: Excitons, index: int, time: float) -> None:
        self._results.averages.add(excitons := self._evaluator.follow(value))
        self._results.write_frame(excitons, index, time)

    def finish(self) -> str:
        self._results.save(self._plot)
        return self._results.summary()
