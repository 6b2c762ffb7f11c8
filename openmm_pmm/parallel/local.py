"""Workers that are processes on this machine."""

import gc
import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle

from ..interrupts import blocking_interrupts
from .tasks import Shared, WorkerDied, WorkersLost, run_task, unpack_reply

_START_ATTEMPTS = 3


def _serve(pipe: Any, shared: Shared | None) -> None:
    """Run the tasks that come through the pipe. The worker ignores Ctrl-C, and ends when its parent does."""

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, MemoryError):
        shared = shared or pipe.recv()
        while request := pipe.recv_bytes():
            pipe.send_bytes(b"begun")
            pipe.send_bytes(run_task(shared, request))


class LocalExecutor(Executor):
    """Processes that get one task at a time, so a death concerns that task alone.

    `ProcessPoolExecutor` would fail all tasks, the queued ones too, and cannot stop one that runs.
    """

    knows_who_ran = True

    def __init__(self, shared: Any, workers: int, fork: bool) -> None:
        self._shared, self._fork, self._alive = Shared(shared, not fork), fork, workers
        if fork:
            gc.collect()  # a copy that frees a discarded Context would wait for its threads for ever
        self._threads, self._lock = ThreadPoolExecutor(workers, "openmm-pmm"), threading.Lock()
        self._processes: dict[Any, Any] = {}  # by their pipes
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()  # a pipe, or None for a worker to be started
        for _ in range(workers):
            self._idle.put(self._start() if fork else None)

    def room(self) -> int:
        return 2 * max(1, self._alive)

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return self._threads.submit(self._run, cloudpickle.dumps((function, arguments)))

    def result(self, future: Future[Any]) -> Any:
        return unpack_reply(future.result())

    def _start(self) -> Any:
        context: Any = multiprocessing.get_context("fork" if self._fork else "spawn")
        if os.name == "posix" and not self._fork:
            resource_tracker.ensure_running()  # its own start would lift the block below
        with self._lock, blocking_interrupts():
            if self._alive <= 0:
                raise EOFError
            pipe, theirs = context.Pipe()
            with theirs:
                arguments = theirs, self._shared if self._fork else None
                (process := context.Process(target=_serve, args=arguments, daemon=True)).start()
            self._processes[pipe] = process
        return pipe

    def _begin(self, pipe: Any, request: bytes) -> Any:
        """Give the task to a worker and return its pipe, or None. A worker that dies before it begins is replaced."""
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
                self._alive -= 1
                if self._alive <= 0:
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
            self._alive, processes = 0, dict(self._processes)
        for pipe in processes if wait else ():  # so that they can remove their temporary files
            with suppress(OSError):
                pipe.send_bytes(b"")
        for pipe, process in processes.items():
            process.join(5 if wait else 0)
            self._remove(pipe)
        self._threads.shutdown()
