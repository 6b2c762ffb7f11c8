"""The cost of a trajectory's frame beside that of reading it, the start-up, and memory against length.

    python benchmarks/analyze.py FOLDER

FOLDER holds PyMM's doxorubicin example, 24,997 atoms: ref_geom.dat, dipmat.dat, energies.dat, topol.tpr,
topol.dat, and frame.xtc, whose frames are repeated. Times are CPU times of one process.
"""

import argparse
import compileall
import contextlib
import io
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from MDAnalysis.lib.formats.libmdaxdr import XTCFile

import openmm_pmm
from openmm_pmm.analysis import frames
from openmm_pmm.analysis.pymm import run as pymm_run
from openmm_pmm.analysis.trajectory import analyze
from openmm_pmm.cli.main import main
from openmm_pmm.formats.pymm import read_pymm
from openmm_pmm.formats.trajectory.frames import Trajectory


def repeated(folder, scratch, count):
    path, data = scratch / f"{count}.xtc", (folder / "frame.xtc").read_bytes()
    with open(path, "wb") as file:
        file.writelines(data for _ in range(count))
    return path


def commands(folder, scratch, trajectory, topology="topol.tpr"):
    common = ["--jobs", "1", "--overwrite"]
    pymm = ["-g", folder / "ref_geom.dat", "-gu", "bohr", "-dm", folder / "dipmat.dat", "-nm", "17:44"]
    pymm += ["-e", folder / "energies.dat", "-top", folder / topology, "-o", scratch / "pymm"]
    ours = ["--model", scratch / "model.h5", "--top", folder / topology, "--atoms", "17-44"]
    ours += ["--traj", trajectory, "--out", scratch / "analysis", "--no-plot", *common]
    words = {
        "run_pmm": ["run_pmm", *pymm, "-traj", trajectory, *common],
        "analyze --sum bare": ["analyze", *ours, "--sum", "bare"],
        "analyze --sum ewald": ["analyze", *ours, "--sum", "ewald"],
    }
    return {name: list(map(str, command)) for name, command in words.items()}


def reading_time(trajectory):
    """A frame's time in an open trajectory, only to unpack it."""
    start = time.process_time()
    count = sum(1 for _ in trajectory)
    return (time.process_time() - start) / count


def frame_time(command):
    """A frame's time in the command's loop over frames: reading, evaluating, binning and writing."""
    times = []

    def timed(*arguments, **options):
        start = time.process_time()
        count = frames.analyze_frames(*arguments, **options)
        times.append((time.process_time() - start) / count)
        return count

    analyze.analyze_frames = pymm_run.analyze_frames = timed
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as messages:
        if main(command) != 0:
            sys.exit(messages.getvalue())
    return times[0]


def whole_process(arguments):
    """The CPU time and the peak memory in MiB of Python with these arguments."""
    # Started by a small process, since a child's peak memory begins at its parent's.
    launcher = (
        "import resource, subprocess, sys; subprocess.check_output(sys.argv[1:]);"
        "u = resource.getrusage(resource.RUSAGE_CHILDREN); print(u.ru_utime + u.ru_stime, u.ru_maxrss)"
    )
    words = [sys.executable, "-c", launcher, sys.executable, *arguments]
    seconds, peak = map(float, subprocess.check_output(words, stderr=subprocess.DEVNULL).split())
    return seconds, peak / 2 ** (20 if sys.platform == "darwin" else 10)


def run(folder, scratch, count, rounds):
    with warnings.catch_warnings(action="ignore"):
        files = (folder / name for name in ("ref_geom.dat", "dipmat.dat", "energies.dat"))
        read_pymm(*files, geometry_unit="bohr").save(scratch / "model.h5")
    single, short, long = (repeated(folder, scratch, n) for n in (1, count, 10 * count))

    print(f"medians of {rounds} rounds{'ms a frame':>15}{'/ MDAnalysis reading':>22}{'/ our reading':>15}")
    for name, command in commands(folder, scratch, short).items():
        rows = []
        for _ in range(rounds):
            with XTCFile(str(short)) as file:
                theirs, whole, ours = reading_time(file), frame_time(command), reading_time(Trajectory(short))
            rows.append((1e3 * whole, whole / theirs, whole / ours))
        print("{:<22}{:12.2f}{:22.2f}{:15.2f}".format(name, *map(statistics.median, zip(*rows, strict=True))))

    def process(name, *files):
        return whole_process(["-m", "openmm_pmm", *commands(folder, scratch, *files)[name]])

    for package in openmm_pmm, sys.modules["openmm_pmm.platforms"]:
        compileall.compile_dir(package.__path__[0], quiet=1)  # as pip does when it installs
    print(f"\n{'a new process':<22}{'1 frame, .dat':>15}{'.tpr':>8}{f'{count} frames':>14}{'10 times':>12}")
    for name in "run_pmm", "analyze --sum bare":
        starts = [process(name, single, topology)[0] for topology in ("topol.dat", "topol.tpr")]
        peaks = [process(name, path, "topol.dat")[1] for path in (short, long)]
        print("{:<22}{:13.2f} s{:6.2f} s{:10.1f} MiB{:8.1f} MiB".format(name, *starts, *peaks))
    libraries = whole_process(["-c", "import MDAnalysis, numba, openmm.app"])[0]
    print(f"importing OpenMM, numba and MDAnalysis alone takes {libraries:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    default = Path(os.environ.get("OPENMM_PMM_CASES", ".")) / "pymm" / "doxorubicin"
    parser.add_argument("folder", type=Path, nargs="?", default=default)
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    if not (args.folder / "frame.xtc").is_file():
        parser.error(f"{args.folder} does not hold the doxorubicin example")
    with tempfile.TemporaryDirectory() as scratch:
        run(args.folder, Path(scratch), args.frames, args.rounds)
