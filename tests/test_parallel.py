"""The pool blames only a task that was running, never hangs, and leaves no process behind."""

import multiprocessing.resource_tracker
import multiprocessing.spawn
import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import Future

import numpy as np
import psutil
import pytest
from processes import cluster_in_threads, have_ended, started, wait_for

from openmm_pmm import InputError, PMMWarning, parallel
from openmm_pmm.parallel import WorkerDied, WorkersLost, map_tasks, open_pool


def test_only_the_task_that_kills_its_workers_is_blamed(tmp_path):
    def work(folder, task):
        with (folder / str(task)).open("a") as log:
            log.write("x")
        if task == 1:
            os._exit(1)
        return task**2

    with open_pool(tmp_path, 1) as pool:
        results = dict(map_tasks(pool, work, range(5)))
    assert isinstance(results.pop(1), WorkerDied)
    assert results == {0: 0, 2: 4, 3: 9, 4: 16}
    assert [(tmp_path / str(task)).read_text() for task in range(5)] == ["x", "xx", "x", "x", "x"]
    assert not multiprocessing.active_children()


def test_workers_that_die_while_idle_cost_no_task_its_retry(tmp_path):
    def work(folder, task):
        if not (folder / str(task)).exists():
            (folder / str(task)).touch()
            os._exit(1)
        return task

    with open_pool(tmp_path, 4, fork=True) as pool:
        for process in multiprocessing.active_children()[:2]:
            process.kill()
            process.join()
        assert dict(map_tasks(pool, work, [7])) == {7: 7}


def test_the_loss_of_all_workers_is_an_error():
    with pytest.raises(WorkersLost, match="all worker processes"), open_pool(None, 2, fork=True) as pool:
        list(map_tasks(pool, lambda *_: os._exit(1), range(9)))


def test_workers_that_cannot_start_blame_no_task():
    executable = multiprocessing.spawn.get_executable()
    multiprocessing.resource_tracker.ensure_running()
    multiprocessing.set_executable("/bin/false")
    try:
        with pytest.raises(WorkersLost, match="__main__"), open_pool(None, 2) as pool:
            next(map_tasks(pool, max, range(9)))
    finally:
        multiprocessing.set_executable(executable)


@pytest.fixture(params=["local", "dask"])
def pool(request, tmp_path):
    if request.param == "local":
        with open_pool([], 1, fork=True) as pool:
            yield pool
    else:
        with cluster_in_threads(tmp_path) as cluster, open_pool([], 1, cluster.scheduler_address) as pool:
            yield pool


def test_a_worker_keeps_its_copy_and_passes_on_warnings_and_errors(pool):
    counts = map_tasks(pool, lambda seen, task: seen.append(task) or len(seen), "abc")
    assert sorted(count for _, count in counts) == [1, 2, 3]
    with pytest.warns(PMMWarning, match="doubt"):
        list(map_tasks(pool, lambda _, text: warnings.warn(text, PMMWarning, stacklevel=1), ["doubt"]))
    with pytest.raises(MemoryError):
        list(map_tasks(pool, lambda _, size: np.empty(size, np.uint8), [2**58]))

    def refuse(_, text):
        raise InputError(text)

    with pytest.raises(InputError, match="damaged"):
        list(map_tasks(pool, refuse, ["damaged"]))


def test_a_scheduler_that_has_lost_its_workers_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel.cluster, "_SECONDS_WITHOUT_WORKERS", 0)
    with cluster_in_threads(tmp_path) as cluster, open_pool(0, 1, cluster.scheduler_address) as pool:
        cluster.scale(0)
        wait_for(lambda: not cluster.scheduler.workers)
        with pytest.raises(WorkersLost, match="lost all its workers"):
            list(map_tasks(pool, max, range(3)))


def test_a_task_that_dask_blames_for_its_neighbour_is_cleared():
    class BlamingAll:
        """As Dask does, it fails all tasks that a worker holds when one of them kills it."""

        knows_who_ran, held = False, []

        def submit(self, function, task):
            self.held.append(future := Future())
            future.set_result(task)
            return future

        def room(self):
            self.is_dead = any(future.result() == 1 for future in self.held)
            return 3

        def result(self, future):
            self.is_dead |= any(future.result() == 1 for future in self.held)
            self.held.remove(future)
            if self.is_dead:
                raise WorkerDied
            return future.result()

    results = dict(map_tasks(BlamingAll(), None, range(6)))
    assert isinstance(results.pop(1), WorkerDied)
    assert results == {task: task for task in (0, 2, 3, 4, 5)}


def test_an_error_stops_the_tasks_that_still_run():
    with pytest.raises(ValueError, match="negative"), open_pool(None, 2, fork=True) as pool:
        list(map_tasks(pool, lambda _, seconds: time.sleep(seconds), [1e6, -1]))
    assert not multiprocessing.active_children()


SLEEPERS = """
import time
from openmm_pmm.parallel import map_tasks, open_pool
with open_pool(None, 2, fork=True) as pool:
    list(map_tasks(pool, lambda *_: print(flush=True) or time.sleep(1e6), range(2)))
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_busy_workers_end_with_their_parent(tmp_path, number):
    (tmp_path / "sleepers.py").write_text(SLEEPERS)
    with started("sleepers", cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        assert run.stdout.read(2) == b"\n\n"
        assert len(workers := psutil.Process(run.pid).children()) == 2
        run.send_signal(number)
        wait_for(lambda: have_ended(workers))
        assert run.stderr.read() == b""


def test_a_forked_worker_is_not_left_a_discarded_context():
    script = """
import gc, openmm
from openmm_pmm.parallel import map_tasks, open_pool
gc.disable()
system = openmm.System()
system.addParticle(1)
cycle = [openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("CPU"))]
cycle.append(cycle)
del cycle
with open_pool(None, 1, fork=True) as pool:
    assert len(list(map_tasks(pool, lambda shared, task: gc.collect(), [0]))) == 1
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
