"""Commands and Dask clusters as processes of their own, all on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def started(*arguments, cwd, **options):
    """A Python module in a process group of its own, which ends with the block."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on SIG_IGN
    try:
        command = [sys.executable, "-m", *map(str, arguments)]
        process = subprocess.Popen(command, cwd=cwd, start_new_session=True, **options)
    finally:
        signal.signal(signal.SIGINT, usual)
    with process:
        try:
            yield process
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def have_ended(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


@contextmanager
def scheduler(folder):
    """The address of a separately started scheduler."""
    contact = folder / "scheduler.json"
    with started("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", contact, cwd=folder):
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        yield json.loads(contact.read_text())["address"]


def worker(address, folder):
    options = "--nthreads", 1, "--no-nanny", "--local-directory", folder
    return started("dask", "worker", address, *LOOPBACK, *options, cwd=folder)


@contextmanager
def cluster_in_threads(folder):
    """A scheduler with one worker inside this process, which starts quickly."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
    ) as cluster:
        yield cluster
