"""Running a study's trajectories: in this process, or on Dask workers."""

import logging
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import InputError, require
from .record import TrajectoryRecord
from .trajectory import Start, Study

Outcome = TrajectoryRecord | str

_CONNECT_SECONDS = 15


def attempt(study: Study, index: int, start: Start, **options: Any) -> Outcome:
    """A trajectory's record, or why it failed. A full disk is no fault of the trajectory, and is raised."""
    try:
        return study.run(index, start, **options)
    except OSError:
        raise
    except Exception as error:  # a user's surface may raise anything
        return f"{type(error).__name__}: {error}"


def _on_worker(study: Study, index: int, start: Start) -> Outcome:
    from threadpoolctl import threadpool_limits

    # Dask runs one task on each of a worker's threads, so a task must keep to one.
    with threadpool_limits(1):
        return attempt(study, index, start)


@contextmanager
def connect(workers: int, scheduler: str | None) -> Iterator[Any]:
    """A Dask client: of the scheduler at an address, or of a new cluster on the loopback interface."""
    distributed = require("distributed", "cluster")
    with ExitStack() as stack:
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
        yield stack.enter_context(client)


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
        yield indices.pop(future), outcome
        future.release()


def _same(item: Any) -> Any:
    return item
