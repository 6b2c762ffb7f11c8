"""Running a study's trajectories: in this process, or on Dask workers."""

import asyncio
import logging
import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError, SimulationError, require, warn
from .folder import is_full_disk
from .record import TrajectoryRecord
from .trajectory import Start, Study

Outcome = TrajectoryRecord | str

_CONNECT_SECONDS = 15


@contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """Raise Ctrl-C as what it is. From inside a force, OpenMM would pass it on as an error of its own."""
    usual, pressed = signal.default_int_handler, []
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) != usual:
        yield
        return

    def interrupt(number: int, frame: Any) -> None:
        pressed.append(number)
        usual(number, frame)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            raise KeyboardInterrupt


def attempt(study: Study, index: int, start: Start, **options: Any) -> Outcome:
    """A trajectory's record, or why it failed. A full disk is no fault of the trajectory, and is raised."""
    try:
        with _keeping_interrupts():
            return study.run(index, start, **options)
    except Exception as error:  # a user's surface may raise anything
        if is_full_disk(error):
            raise
        return f"{type(error).__name__}: {error}"


def _on_worker(study: Study, index: int, start: Start) -> Outcome:
    # Dask runs one task on each of a worker's threads, so a task must keep to one. OpenMM's PME ignores the
    # platform's property: it takes this variable when a process first uses it, or else every core.
    os.environ["OPENMM_CPU_THREADS"] = "1"
    with threadpool_limits(1):
        return attempt(study, index, start)


def _is_news(record: logging.LogRecord) -> bool:
    """Dask logs a lost scheduler with tracebacks; `run_on` reports that in one line."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError | OSError))


@contextmanager
def connect(workers: int, scheduler: str | None) -> Iterator[Any]:
    """A Dask client: of the scheduler at an address, or of a new cluster on the loopback interface."""
    distributed = require("distributed", "cluster")
    with ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            log.addFilter(_is_news)
            stack.callback(log.removeFilter, _is_news)
        if scheduler is None:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=None,
                local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(cluster)
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        stack.enter_context(client)
        if not client.nthreads():
            warn(f"the scheduler at {scheduler} has no workers yet; the trajectories wait for them")
        yield client


def run_on(client: Any, study: Study, starts: Mapping[int, Start]) -> Iterator[tuple[int, Outcome]]:
    """The trajectories with these indices, as they finish. Dask reruns those of a worker that dies."""
    distributed = require("distributed", "cluster")
    # Inputs go in as tasks, which the scheduler can make again; scattered data would die with its worker.
    shared = {id(item): item for item in (study, *starts.values())}
    held = {key: client.submit(_same, item, pure=False) for key, item in shared.items()}
    indices = {}
    for index, start in starts.items():
        arguments = held[id(study)], index, held[id(start)]
        indices[client.submit(_on_worker, *arguments, pure=False, priority=-index)] = index
    for future in distributed.as_completed(list(indices), loop=client.loop):
        try:
            outcome = future.result()
        except distributed.KilledWorker:
            outcome = "its worker died each time that it ran"
        except Exception as error:  # `attempt` returns a trajectory's own errors, so this is the cluster's
            raise SimulationError(
                f"the Dask cluster failed ({type(error).__name__}: {' '.join(str(error).split())}). Its "
                "scheduler must stay up, and it and the workers need openmm-pmm and any module of your own "
                "surface. Finished trajectories are kept: continue with --resume"
            ) from error
        yield indices.pop(future), outcome
        future.release()


def _same(item: Any) -> Any:
    return item
