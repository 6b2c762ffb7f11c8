"""Running analyses over a trajectory: streamed, in parallel, with results in the order of the frames."""

import itertools
import multiprocessing
import os
import signal
import sys
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from tqdm import tqdm

from ..core.eigenstates import Eigenstates
from ..core.electrostatics import Frame
from ..core.environment import Environment
from ..core.evaluator import Evaluator
from ..errors import InputError, SimulationError
from ..formats.topologies import Particles, Topology
from ..formats.trajectory import Trajectory

SUMS = ("ewald", "bare")
_FRAMES_PER_TASK = 32
# Below this many frames times particles, starting other processes costs more than it saves.
_PARALLEL_WORK = 5e6


def check_sizes(topology: Topology, trajectory: Trajectory) -> None:
    """Refuse a trajectory that is not of this topology."""
    if trajectory.atoms != topology.atoms:
        hint = "; the solvent must be in the trajectory too" if trajectory.atoms < topology.atoms else ""
        cause = (
            f"it has {trajectory.atoms} atoms, but the topology {topology.path} has {topology.atoms}{hint}"
        )
        raise InputError.at(trajectory.paths[0], None, cause)


def environment_of(topology: Topology, trajectory: Trajectory, method: str | None = None) -> Environment:
    """The charges and exclusions of a topology, with the sum `method`: "ewald" or "bare".

    By default a serialised System keeps its own sum, and others get Ewald's if the frames have a box.
    """
    check_sizes(topology, trajectory)
    if isinstance(content := topology.content, Particles):
        pairs, products = content.exceptions()
        bonds = pairs if content.bonds is None else content.bonds
        environment = Environment(
            content.charges, masses=content.masses, exceptions=pairs, exception_charges=products, bonds=bonds
        )
    else:
        try:
            environment = Environment.from_system(content)
        except InputError as error:
            raise InputError.at(topology.path, None, str(error)) from None
    if method is None and topology.has_method:
        return environment
    box = environment.box if (first := trajectory[0].box) is None else first
    if method == "bare" or (method is None and box is None):
        return replace(environment, method="bare", box=None, cutoff=np.inf)
    if box is None:
        raise InputError.at(trajectory.paths[0], None, "it has no box, which the Ewald sum needs")
    return replace(environment, method="ewald", box=box, cutoff=np.inf)


class Snapshot:
    """One frame of a trajectory. `frame` is shared by all centres, and so is its reciprocal-space sum."""

    def __init__(self, evaluators: Sequence[Evaluator], frame: Frame) -> None:
        self.evaluators, self.frame = evaluators, frame

    @cached_property
    def states(self) -> list[Eigenstates]:
        """The eigenstates of each centre."""
        return [evaluator.evaluate(self.frame) for evaluator in self.evaluators]


class FrameAnalysis(Protocol):
    """Something that is found from every frame. It must be picklable until the first `collect`."""

    def measure(self, snapshot: Snapshot) -> Any:
        """A small, picklable result of one frame. This runs in any process and order, so it keeps nothing."""

    def collect(self, value: Any, index: int, time: float) -> None:
        """Take that result, in the main process and in order; `index` counts from 0, and `time` is in ps."""

    def finish(self) -> str:
        """Write the results, and give a summary to print."""


@dataclass(frozen=True, eq=False)
class _Work:
    trajectory: Trajectory
    evaluators: Sequence[Evaluator]
    analyses: Sequence[FrameAnalysis]

    def measure(self, index: int) -> tuple[int, float, list[Any]]:
        positions, box, time = self.trajectory[index]
        try:
            snapshot = Snapshot(self.evaluators, self.evaluators[0].frame(positions, box))
            return index, time, [analysis.measure(snapshot) for analysis in self.analyses]
        except (SimulationError, np.linalg.LinAlgError) as error:
            raise SimulationError(f"frame {index} (from 0): {error}") from None


_work: _Work


def _start_worker(work: _Work) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process answers an interrupt


def _run_task(indices: range) -> tuple[list[Any], list[Any]]:
    with warnings.catch_warnings(record=True) as caught:
        return [_work.measure(index) for index in indices], [entry.message for entry in caught]


def _in_parallel(work: _Work, indices: range, jobs: int) -> Iterator[Any]:
    # A forked process starts with the compiled kernels loaded; forking is safe only on Linux.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    size = max(1, min(_FRAMES_PER_TASK, len(indices) // (4 * jobs)))
    tasks = (indices[start : start + size] for start in range(0, len(indices), size))
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (work,))
    try:
        waiting = deque(pool.submit(_run_task, task) for task in itertools.islice(tasks, 2 * jobs))
        yield  # the workers have their copies of the analyses
        while waiting:
            results, messages = waiting.popleft().result()
            waiting.extend(pool.submit(_run_task, task) for task in itertools.islice(tasks, 1))
            for message in messages:
                warnings.warn(message, stacklevel=1)
            yield from results
    except BrokenExecutor:
        raise SimulationError(
            "a worker process died: is a frame damaged, or memory short? Try --jobs 1"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _measurements(work: _Work, indices: range, jobs: int) -> Iterator[Any]:
    first = work.measure(indices[0])  # here, so that mistakes show at once and kernels are loaded once
    if jobs == 1:
        yield first
        yield from map(work.measure, indices[1:])
        return
    with closing(_in_parallel(work, indices[1:], jobs)) as rest:  # type: ignore[type-var]
        next(rest)
        yield first
        yield from rest


def usable_cores() -> int:
    """The cores that this process may run on, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_jobs(work: int) -> int:
    return max(1, min(usable_cores(), round(work / _PARALLEL_WORK)))


def analyze_frames(
    trajectory: Trajectory,
    evaluators: Sequence[Evaluator],
    analyses: Sequence[FrameAnalysis],
    frames: slice = slice(None),
    jobs: int | None = None,
    progress: bool = True,
) -> int:
    """Feed frames to analyses, and give their number. The result does not depend on the number of processes.

    Args:
        evaluators: one for each centre, all with the same `Environment`.
        frames: which to use.
        jobs: the number of processes; by default all cores for a long trajectory.
    """
    if not (indices := range(len(trajectory))[frames]):
        raise InputError(f"no frame is chosen: the trajectory has {len(trajectory)}, counted from 0")
    jobs = min(jobs or _default_jobs(len(indices) * trajectory.atoms * len(evaluators)), len(indices))
    results = _measurements(_Work(trajectory, evaluators, analyses), indices, jobs)
    with closing(results):  # type: ignore[type-var]
        for index, time, values in tqdm(
            results, total=len(indices), unit="frame", disable=not progress, delay=1
        ):
            for analysis, value in zip(analyses, values, strict=True):
                analysis.collect(value, index, time)
    return len(indices)
