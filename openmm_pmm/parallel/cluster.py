"""Workers that belong to a Dask scheduler."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

import cloudpickle

from ..errors import InputError, require, warn
from .tasks import Shared, WorkerDied, WorkersLost, run_task, unpack_reply

_CONNECT_SECONDS = 15
_SECONDS_WITHOUT_WORKERS = 300


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Dask logs a lost scheduler with tracebacks; `WorkersLost` reports that in one line."""
    import asyncio  # slow to import

    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError | OSError))


class DaskExecutor(Executor):
    """The workers of a running Dask scheduler."""

    knows_who_ran = False  # Dask also blames the tasks that were queued on a worker

    def __init__(self, shared: Any, address: str) -> None:
        self._distributed, self._address = require("distributed", "cluster"), address
        for name in ("distributed.client", "distributed.batched"):
            logging.getLogger(name).addFilter(_is_worth_logging)
        try:
            self._client = self._distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        # It goes in as a task, which the scheduler can run again; scattered data would die with its worker.
        self._shared = self._client.submit(lambda item: item, Shared(shared, True), pure=False)
        self._threads, self._last_asked, self._last_seen = 0, -float("inf"), float("inf")
        if self.room() == 1:
            warn(f"the scheduler at {address} has no workers yet; the tasks wait for them")

    def room(self) -> int:
        if (now := time.monotonic()) > self._last_asked + 1:
            with self._translating_errors():
                self._threads, self._last_asked = sum(self._client.nthreads().values()), now
            if self._threads:
                self._last_seen = now
            elif now > self._last_seen + _SECONDS_WITHOUT_WORKERS:
                raise WorkersLost(f"the scheduler at {self._address} has lost all its workers, and none came")
        return 2 * self._threads + 1

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        request = cloudpickle.dumps((function, arguments))
        with self._translating_errors():
            return self._executor.submit(run_task, self._shared, request)

    def result(self, future: Future[Any]) -> Any:
        with self._translating_errors():
            reply = future.result()
        return unpack_reply(reply)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a task's own errors are in its reply, so this is the cluster's
            if isinstance(error, self._distributed.KilledWorker) and self._shared.status != "error":
                raise WorkerDied from None
            raise WorkersLost(
                f"the Dask cluster failed ({type(error).__name__}: {' '.join(str(error).split())}). Its "
                "scheduler must stay up, and it and the workers need openmm-pmm"
            ) from error

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._client.close()
