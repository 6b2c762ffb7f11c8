"""However an ensemble is run, killed or resumed, its hops are the same. Every process here is on loopback."""

import os
import signal
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import psutil
import pytest
from processes import have_ended, scheduler, started, wait_for, worker
from systems import hop_arguments

from openmm_pmm.cli.main import main
from openmm_pmm.ensemble.cluster import _on_worker
from openmm_pmm.ensemble.folder import RunFolder

COUNT = 8


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    options = hop_arguments(tmp_path_factory.mktemp("ensemble") / "files")
    options |= {
        "--trajectories": COUNT,
        "--equilibrate": "20fs",
        "--decorrelate": "10fs",
        "--platform": "Reference",
    }
    return lambda folder: [
        "hop",
        *(str(word) for pair in (options | {"--out": folder, "--time": "100fs"}).items() for word in pair),
    ]


@pytest.fixture(scope="module")
def expected(command, tmp_path_factory):
    assert main([*command(folder := tmp_path_factory.mktemp("serial")), "--workers", "0"]) == 0
    assert len((folder / "hops.csv").read_text().splitlines()) > 4
    return (folder / "hops.csv").read_text()


def test_a_killed_worker_then_a_killed_command_then_ctrl_c_change_nothing(command, expected, tmp_path):
    folder = RunFolder(tmp_path / "run")
    with started("openmm_pmm", *command(folder.path), "--workers", 1, cwd=tmp_path) as run:
        wait_for(folder.finished)
        children = psutil.Process(run.pid).children
        next(child for child in children() if "--multiprocessing-fork" in child.cmdline()).kill()
        done = len(folder.finished())
        wait_for(lambda: len(folder.finished()) >= done + 2)
        workers = children()
        run.kill()
        wait_for(lambda: have_ended(workers))
    assert len(folder.finished()) < COUNT and not folder.failures()

    words = "openmm_pmm", *command(folder.path), "--workers", 2, "--resume"
    with started(*words, cwd=tmp_path, stderr=subprocess.PIPE) as run:
        wait_for(lambda: len(psutil.Process(run.pid).children()) >= 3)  # two workers at their imports
        os.killpg(run.pid, signal.SIGINT)
        assert (run.stderr.read(), run.wait()) == (b"openmm-pmm: error: interrupted\n", 130)
    assert not folder.failures()

    assert main([*command(folder.path), "--workers", "2", "--resume"]) == 0
    assert (folder.path / "hops.csv").read_text() == expected


def test_a_separate_scheduler_whose_worker_is_killed(command, expected, tmp_path):
    folder = RunFolder(tmp_path / "run")
    with scheduler(tmp_path) as address, ExitStack() as stack:
        with worker(address, tmp_path):
            run = stack.enter_context(
                started("openmm_pmm", *command(folder.path), "--scheduler", address, cwd=tmp_path)
            )
            wait_for(lambda: len(folder.finished()) >= 2)
        assert len(folder.finished()) < COUNT
        stack.enter_context(worker(address, tmp_path))
        assert run.wait(300) == 0
    assert (folder.path / "hops.csv").read_text() == expected


def test_a_scheduler_without_workers_and_then_its_loss_are_named(command, tmp_path):
    log = tmp_path / "errors.txt"
    with ExitStack() as stack:
        with scheduler(tmp_path) as address:
            words = "openmm_pmm", *command(tmp_path / "run"), "--scheduler", address
            run = stack.enter_context(
                started(*words, cwd=tmp_path, stderr=stack.enter_context(log.open("w")))
            )
            wait_for((tmp_path / "run/start.npz").exists)
        assert run.wait(120) == 1
    assert "has no workers yet" in log.read_text()
    assert "error: the Dask cluster failed" in log.read_text()
    assert "Traceback" not in log.read_text()


def test_workers_give_openmms_pme_one_thread(monkeypatch):
    monkeypatch.setenv("OPENMM_CPU_THREADS", "4")
    study = SimpleNamespace(run=lambda *_: os.environ["OPENMM_CPU_THREADS"])
    assert _on_worker(study, (0, None)) == "1"
