"""The throughput of two workers over one, and the time and memory of a report on 5,000 trajectories."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from synthetic_run import write_synthetic_run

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


def throughput(folder: Path, each: int) -> None:
    """Timed from each worker's first result to its last, which leaves out the workers' start."""
    box, rates = solvate(load_model("phbi"), 2.0, seed=1), {}
    settings = EnsembleSettings(time=0.1, equilibration=0, decorrelation=0.1)
    for workers in (1, 2):
        path = folder / str(workers)
        run_ensemble(
            box.system,
            box.center,
            box.positions,
            path,
            workers * (each + 1),
            settings,
            seed=1,
            workers=workers,
        )
        ends = sorted(file.stat().st_mtime for file in path.glob("trajectories/*.npz"))
        rates[workers] = each * workers**2 / (sum(ends[-workers:]) - sum(ends[:workers]))
        print(f"{workers} worker(s): {60 * rates[workers]:.1f} trajectories a minute")
    print(f"ratio {rates[2] / rates[1]:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["report", "throughput"])
    parser.add_argument("--each", type=int, default=8, help="timed trajectories for each worker")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        report(Path(name)) if args.part == "report" else throughput(Path(name), args.each)
