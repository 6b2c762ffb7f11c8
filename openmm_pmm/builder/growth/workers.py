"""Computing a list of tasks, in this process or in several."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from functools import cached_property
from typing import Self

import numpy as np
from pyscf import lib

from ...errors import InputError, SimulationError
from ...model.data_point import DataPoint
from ...units import Array
from .calculator import PointCalculator
from .folder import Task

_worker: "Workers | None" = None


class Workers:
    """Up to `jobs` processes, each with the calculator that the picklable `make_calculator` gives."""

    def __init__(self, make_calculator: Callable[[], PointCalculator], jobs: int) -> None:
        self._make_calculator, self._jobs = make_calculator, jobs
        self._pool: ProcessPoolExecutor | None = None

    @cached_property
    def _calculator(self) -> PointCalculator:
        return self._make_calculator()

    def _attempt(self, positions: Array, order: int, charge_gradient: bool) -> DataPoint | str:
        calculator = self._calculator
        try:
            return calculator(positions, order, charge_gradient)
        except (SimulationError, InputError, np.linalg.LinAlgError) as error:
            return str(error)

    def compute(
        self, tasks: Sequence[Task], order: int, charge_gradient: bool = False
    ) -> Iterator[tuple[Task, DataPoint | str]]:
        """Each task with its point, or with the reason why it failed, as they finish."""
        if self._jobs == 1:
            yield from ((task, self._attempt(task.positions, order, charge_gradient)) for task in tasks)
            return
        if self._pool is None:
            threads = max(1, lib.num_threads() // self._jobs)
            context = multiprocessing.get_context("spawn")  # OpenMP does not survive a fork
            self._pool = ProcessPoolExecutor(self._jobs, context, _start, (self._make_calculator, threads))
        try:
            futures = {
                self._pool.submit(_run, task.positions, order, charge_gradient): task for task in tasks
            }
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenExecutor:
            raise SimulationError(
                "a worker process died: is memory short, or does the script lack "
                "`if __name__ == '__main__':`? The finished points are kept; resume with fewer jobs"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=kind is None, cancel_futures=True)


def _start(make_calculator: Callable[[], PointCalculator], threads: int) -> None:
    global _worker
    _worker = Workers(make_calculator, 1)
    lib.num_threads(threads)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for ever."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run(positions: Array, order: int, charge_gradient: bool) -> DataPoint | str:
    assert _worker is not None
    return _worker._attempt(positions, order, charge_gradient)
