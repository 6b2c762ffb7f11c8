"""Evaluating H on a thread of its own, while OpenMM computes the other forces of a step."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

# Where OpenMM's forces take less than this, in seconds, there is little time to hide the task in.
_SHORTEST_LEAD = 0.002
# The task waits for this share of their time. OpenMM begins with short phases that each need all of its threads,
# and a rival there makes the step slower than no overlap at all. Anything from 0.05 to 0.4 does as well.
_DELAY = 0.25


class Overlap:
    """Runs a task between `begin`, just before a step, and `join`, when the step needs its result.

    The task may only prepare what the step would otherwise compute itself, since it is dropped in short steps,
    and if it has not started by `join`. So timing decides on which thread the work is done, and nothing else.
    """

    def __init__(self) -> None:
        self._pool: ThreadPoolExecutor | None = None
        self._future: Future[object] | None = None
        self._began: float | None = None
        self._lead = 0.0

    def begin(self, make_task: Callable[[], Callable[[], object]]) -> None:
        """Start the task that `make_task` returns, if the last step was long enough."""
        if self._lead >= _SHORTEST_LEAD:
            task, self._pool = make_task(), self._pool or ThreadPoolExecutor(1, "openmm-pmm")
            with suppress(RuntimeError):  # no thread to be had, as after the main thread has ended
                self._pool.submit(time.sleep, _DELAY * self._lead)
                self._future = self._pool.submit(task)
        self._began = time.perf_counter()

    def join(self) -> None:
        """Wait for the task if it has started, and raise its error."""
        if self._began is not None:
            self._lead, self._began = time.perf_counter() - self._began, None
        future, self._future = self._future, None
        if future is not None and not future.cancel():
            future.result()

    def close(self) -> None:
        """End the thread, so that none is left between runs."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._pool = self._future = self._began = None
