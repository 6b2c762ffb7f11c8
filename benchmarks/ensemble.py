"""The throughput of two workers over one, and the time and memory of a report on 5,000 trajectories."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
from synthetic_run import write_synthetic_run
from timing import ratio

from openmm_pmm import load_model, solvate
from openmm_pmm.ensemble import EnsembleSettings, run_ensemble


def report(folder: Path) -> None:
    write_synthetic_run(folder, 5000, 2.0)
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "openmm_pmm", "report", str(folder), "--torsion", "t=5,6,7,8"], check=True
    )
    seconds, megabytes = (
        time.perf_counter() - start,
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024,
    )
    print(f"report on 5,000 trajectories: {seconds:.1f} s, {megabytes:.0f} MB")


def throughput(folder: Path, each: int, rounds: int) -> None:
    """In alternating runs, timed from each worker's first result to its last, which leaves out their start."""
    box, seconds = solvate(load_model("phbi"), 2.0, seed=1), np.zeros((2, rounds))
    settings = EnsembleSettings(time=0.1, equilibration=0, decorrelation=0.1)
    for turn, workers in product(range(rounds), (1, 2)):
        path, count = folder / f"{turn}-{workers}", workers * (each + 1)
        run_ensemble(box.system, box.center, box.positions, path, count, settings, seed=1, workers=workers)
        ends = sorted(file.stat().st_mtime for file in path.glob("trajectories/*.npz"))
        seconds[workers - 1, turn] = (sum(ends[-workers:]) - sum(ends[:workers])) / (each * workers**2)
    one, two = 60 / seconds.mean(axis=1)
    print(f"trajectories a minute: {one:.1f} on one worker, {two:.1f} on two; ratio {ratio(*seconds)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["report", "throughput"])
    parser.add_argument("--each", type=int, default=5, help="timed trajectories for each worker")
    parser.add_argument("--rounds", type=int, default=6)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        report(Path(name)) if args.part == "report" else throughput(Path(name), args.each, args.rounds)
