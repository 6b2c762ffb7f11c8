"""The one pool of workers: local processes or a Dask cluster, each as a `concurrent.futures` executor.

An executor is made with an object that all tasks share. Each worker gets one copy of it, and `submit(function,
*arguments)` runs `function(shared, *arguments)` there. So the copy can keep a set-up from task to task. The
executor's `result(future)` gives the value, and `room()` says how many tasks keep its workers busy.
"""

import asyncio
import logging
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any, TypeVar

import cloudpickle

from .errors import InputError, SimulationError, require, warn

Task = TypeVar("Task")

_START_ATTEMPTS = 3
_CONNECT_SECONDS = 15
_SECONDS_WITHOUT_WORKERS = 300


class WorkerDied(SimulationError):
    """The worker ended while it ran this task."""


class WorkersLost(SimulationError):
    """No worker is left that could run a task."""


def usable_cores() -> int:
    """The cores that this process may run on, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Shared:
    """The object that tasks share. It travels as a pickle, which each thread of a worker opens once."""

    _opened = threading.local()

    def __init__(self, value: Any, pickled: bool) -> None:
        self._key, self._pickled = uuid.uuid4(), pickled
        self._value = cloudpickle.dumps(value) if pickled else value

    def open(self) -> Any:
        if getattr(self._opened, "key", None) != self._key:
            try:
                self._opened.value = pickle.loads(self._value) if self._pickled else self._value
            except (ImportError, AttributeError) as error:
                raise WorkersLost(f"a worker lacks a module, or has another version of it: {error}") from None
            self._opened.key = self._key
        return self._opened.value


def _call(shared: _Shared, request: bytes) -> bytes:
    """Run a task on a worker. The reply holds its result, its error and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            value, (function, arguments) = shared.open(), pickle.loads(request)
            return cloudpickle.dumps((function(value, *arguments), None, [each.message for each in caught]))
        except Exception as error:
            error.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
            return cloudpickle.dumps((None, error, [each.message for each in caught]))


def _result(reply: bytes) -> Any:
    result, error, messages = pickle.loads(reply)
    for message in messages:
        warnings.warn(message, stacklevel=1)
    if error is not None:
        raise error
    return result


def _serve(pipe: Any, shared: _Shared | None) -> None:
    """The life of a local worker. It ends with its parent, however that ends, and leaves Ctrl-C to it."""

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, MemoryError):
        shared = shared or pipe.recv()
        while request := pipe.recv_bytes():
            pipe.send_bytes(b"begun")
            pipe.send_bytes(_call(shared, request))


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """A process that starts in this block does not see a Ctrl-C that comes during its imports."""
    with ExitStack() as stack:
        if os.name == "posix":
            usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, usual)
        yield


class _LocalExecutor(Executor):
    """Processes that get one task at a time, so a death concerns that task alone.

    `ProcessPoolExecutor` would fail all tasks, the queued ones too, and cannot stop one that runs.
    """

    knows_who_ran = True

    def __init__(self, shared: Any, workers: int, fork: bool) -> None:
        self._shared, self._fork, self._left = _Shared(shared, not fork), fork, workers
        self._threads, self._lock = ThreadPoolExecutor(workers, "openmm-pmm"), threading.Lock()
        self._processes: dict[Any, Any] = {}  # by their pipes
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()  # a pipe, or None for a worker to be started
        for _ in range(workers):
            self._idle.put(self._start() if fork else None)

    def room(self) -> int:
        return 2 * max(1, self._left)

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return self._threads.submit(self._run, cloudpickle.dumps((function, arguments)))

    def result(self, future: Future[Any]) -> Any:
        return _result(future.result())

    def _start(self) -> Any:
        context: Any = multiprocessing.get_context("fork" if self._fork else "spawn")
        if os.name == "posix" and not self._fork:
            resource_tracker.ensure_running()  # its own start would lift the block below
        with self._lock, _interrupts_blocked():
            if self._left <= 0:
                raise EOFError
            pipe, theirs = context.Pipe()
            with theirs:
                arguments = theirs, self._shared if self._fork else None
                (process := context.Process(target=_serve, args=arguments, daemon=True)).start()
            self._processes[pipe] = process
        return pipe

    def _begin(self, pipe: Any, request: bytes) -> Any:
        """The pipe of a worker that has begun this task, or None. A death before that is not the task's fault."""
        for _ in range(_START_ATTEMPTS):
            try:
                if pipe is None and not self._fork:  # a fork is not safe once there are threads
                    (pipe := self._start()).send(self._shared)
                if pipe is not None:
                    pipe.send_bytes(request)
                    pipe.recv_bytes()
                return pipe
            except (EOFError, OSError):
                self._remove(pipe)
                pipe = None
        return None

    def _remove(self, pipe: Any) -> None:
        with self._lock:
            if (process := self._processes.pop(pipe, None)) is not None:
                process.kill()
                process.join()

    def _run(self, request: bytes) -> Any:
        while (pipe := self._begin(self._idle.get(), request)) is None:
            with self._lock:
                self._left -= 1
                if self._left <= 0:
                    self._idle.put(None)  # wakes the next thread that waits for a worker
                    guard = "" if self._fork else ", or does the script lack `if __name__ == '__main__':`"
                    raise WorkersLost(f"all worker processes have died (is memory short{guard}?)")
        try:
            return pipe.recv_bytes()
        except (EOFError, OSError):
            self._remove(pipe)
            pipe = None
            raise WorkerDied from None
        finally:
            self._idle.put(pipe)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait, cancel_futures=True)
        with self._lock:
            self._left, processes = 0, dict(self._processes)
        for pipe in processes if wait else ():  # so that they can remove their temporary files
            with suppress(OSError):
                pipe.send_bytes(b"")
        for pipe, process in processes.items():
            process.join(5 if wait else 0)
            self._remove(pipe)
        self._threads.shutdown()


def _is_news(record: logging.LogRecord) -> bool:
    """Dask logs a lost scheduler with tracebacks; `WorkersLost` reports that in one line."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError | OSError))


def _same(item: Any) -> Any:
    return item


class _DaskExecutor(Executor):
    """The workers of a running Dask scheduler."""

    knows_who_ran = False  # Dask also blames the tasks that were queued on a worker

    def __init__(self, shared: Any, address: str) -> None:
        self._distributed, self._address = require("distributed", "cluster"), address
        for name in ("distributed.client", "distributed.batched"):
            logging.getLogger(name).addFilter(_is_news)
        try:
            self._client = self._distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        # It goes in as a task, which the scheduler can run again; scattered data would die with its worker.
        self._shared = self._client.submit(_same, _Shared(shared, True), pure=False)
        self._threads, self._asked, self._last_seen = 0, -float("inf"), float("inf")
        if self.room() == 1:
            warn(f"the scheduler at {address} has no workers yet; the tasks wait for them")

    def room(self) -> int:
        if (now := time.monotonic()) > self._asked + 1:
            with self._translating_errors():
                self._threads, self._asked = sum(self._client.nthreads().values()), now
            if self._threads:
                self._last_seen = now
            elif now > self._last_seen + _SECONDS_WITHOUT_WORKERS:
                raise WorkersLost(f"the scheduler at {self._address} has lost all its workers, and none came")
        return 2 * self._threads + 1

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        request = cloudpickle.dumps((function, arguments))
        with self._translating_errors():
            return self._executor.submit(_call, self._shared, request)

    def result(self, future: Future[Any]) -> Any:
        with self._translating_errors():
            reply = future.result()
        return _result(reply)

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


Pool = _LocalExecutor | _DaskExecutor


@contextmanager
def open_pool(shared: Any, workers: int, scheduler: str | None = None, fork: bool = False) -> Iterator[Pool]:
    """An executor of local processes, which end with the block, or of the Dask scheduler at an address.

    Args:
        shared: the first argument of every task. Workers get it as it is now.
        fork: on Linux, start the workers as copies of this process, which is quick. OpenMP and OpenMM's
            platforms do not survive that, and such a worker is not replaced when it dies.
    """
    pool: Pool
    if scheduler is None:
        pool = _LocalExecutor(shared, workers, fork and sys.platform == "linux")
    else:
        pool = _DaskExecutor(shared, scheduler)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False)
        raise
    pool.shutdown()


def map_tasks(
    pool: Pool, function: Callable[[Any, Task], Any], tasks: Iterable[Task]
) -> Iterator[tuple[Task, Any]]:
    """Each task with `function(shared, task)`, as they finish. A task's warnings and error are raised here.

    A task whose worker dies is run again. If that worker dies too, its result is a `WorkerDied`.
    """
    fresh, again = iter(tasks), deque[Task]()
    running: dict[Future[Any], tuple[Task, bool]] = {}  # each task, and whether this is its second run
    while True:
        # Where a queued task may be blamed for a death, its second run has the workers to itself.
        while again and (pool.knows_who_ran or not running):
            task = again.popleft()
            running[pool.submit(function, task)] = task, True
        room = max(0, pool.room() - len(running))
        if pool.knows_who_ran or not (again or any(second for _, second in running.values())):
            running |= {pool.submit(function, task): (task, False) for task in islice(fresh, room)}
        if not running:
            return
        done = wait(running, 1, FIRST_COMPLETED).done
        for future in [future for future in running if future in done]:
            task, second = running.pop(future)
            try:
                result = pool.result(future)
            except WorkerDied:
                if not second:
                    again.append(task)
                    continue
                result = WorkerDied("its worker died each time that it ran")
            yield task, result
