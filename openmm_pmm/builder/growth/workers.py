"""Computing a list of tasks, in this process or on workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np
from pyscf import lib

from ...errors import InputError, SimulationError
from ...model.shepard.data_point import DataPoint
from ...parallel import WorkerDied, WorkersLost, map_tasks, open_pool
from .calculator import PointCalculator
from .folder import Task


class _Worker:
    """The calculator of one process, which is made for its first task."""

    def __init__(self, make_calculator: Callable[[], PointCalculator], threads: int | None) -> None:
        self._make_calculator, self._threads = make_calculator, threads

    @cached_property
    def _calculator(self) -> PointCalculator:
        if self._threads is not None:
            lib.num_threads(self._threads)
        return self._make_calculator()

    def attempt(self, task: Task, order: int, charge_gradient: bool) -> DataPoint | str:
        calculator = self._calculator
        try:
            return calculator(task.positions, order, charge_gradient)
        except (SimulationError, InputError, np.linalg.LinAlgError) as error:
            return str(error)


class Workers(ExitStack):
    """Up to `jobs` processes, or a Dask scheduler's, each with the calculator that `make_calculator` gives."""

    def __init__(
        self, make_calculator: Callable[[], PointCalculator], jobs: int, scheduler: str | None = None
    ) -> None:
        super().__init__()
        self._worker = _Worker(make_calculator, max(1, lib.num_threads() // jobs) if jobs > 1 else None)
        is_alone = jobs == 1 and scheduler is None
        self._pool = None if is_alone else self.enter_context(open_pool(self._worker, jobs, scheduler))

    def compute(
        self, tasks: Sequence[Task], order: int, charge_gradient: bool = False
    ) -> Iterator[tuple[Task, DataPoint | str]]:
        """Each task with its point, or with the reason why it failed, as they finish."""
        attempt = partial(_Worker.attempt, order=order, charge_gradient=charge_gradient)
        if self._pool is None:
            yield from ((task, attempt(self._worker, task)) for task in tasks)
            return
        try:
            for task, result in map_tasks(self._pool, attempt, tasks):
                if isinstance(result, WorkerDied):  # a stored failure would leave the geometry out for good
                    raise WorkersLost(f"{task.path}: {result} (is memory short? Try fewer jobs)")
                yield task, result
        except WorkersLost as error:
            raise SimulationError(
                f"{error}. The finished points are kept: the same command resumes"
            ) from None
