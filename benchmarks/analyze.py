"""The cost of a trajectory's frame beside that of reading it, the start-up, and memory against length.

    python benchmarks/analyze.py FOLDER

FOLDER holds PyMM's doxorubicin example, 24,997 atoms: ref_geom.dat, dipmat.dat, energies.dat, topol.tpr, and
frame.xtc, whose frames are repeated. Times are CPU times of one process.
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
from openmm_pmm.cli import analyze, run_pmm
from openmm_pmm.cli.main import main
from openmm_pmm.formats.pymm import read_pymm


def repeated(folder, scratch, count):
    path, data = scratch / f"{count}.xtc", (folder / "frame.xtc").read_bytes()
    with open(path, "wb") as file:
        file.writelines(data for _ in range(count))
    return path


def commands(folder, scratch, trajectory):
    common = ["--jobs", "1", "--overwrite"]
    pymm = ["-g", folder / "ref_geom.dat", "-gu", "bohr", "-dm", folder / "dipmat.dat", "-nm", "17:44"]
    pymm += ["-e", folder / "energies.dat", "-top", folder / "topol.tpr", "-o", scratch / "pymm"]
    ours = ["--model", scratch / "model.h5", "--top", folder / "topol.tpr", "--atoms", "17-44"]
    ours += ["--traj", trajectory, "--out", scratch / "analysis", "--no-plot", *common]
    words = {
        "run_pmm": ["run_pmm", *pymm, "-traj", trajectory, *common],
        "analyze --sum bare": ["analyze", *ours, "--sum", "bare"],
        "analyze --sum ewald": ["analyze", *ours, "--sum", "ewald"],
    }
    return {name: list(map(str, command)) for name, command in words.items()}


def reading_time(trajectory):
    """A frame's time in MDAnalysis's lowest layer, which only unpacks it."""
    start = time.process_time()
    with XTCFile(str(trajectory)) as file:
        count = sum(1 for _ in file)
    return (time.process_time() - start) / count


def frame_time(command):
    """A frame's time in the command's loop over frames: reading, evaluating, binning and writing."""
    times = []

    def timed(*arguments, **options):
        start = time.process_time()
        count = frames.analyze_frames(*arguments, **options)
        times.append((time.process_time() - start) / count)
        return count

    analyze.analyze_frames = run_pmm.analyze_frames = timed
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as messages:
        if main(command) != 0:
            sys.exit(messages.getvalue())
    return times[0]


def whole_process(arguments):
    """The CPU time and the peak memory in MiB of Python with these arguments."""
    # Started by a small process, since a child's peak memory begins at its parent's.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "u = resource.getrusage(resource.RUSAGE_CHILDREN); print(u.ru_utime + u.ru_stime, u.ru_maxrss)"
    )
    words = [sys.executable, "-c", launcher, sys.executable, *arguments]
    seconds, peak = map(float, subprocess.check_output(words, stderr=subprocess.DEVNULL).split())
    return seconds, peak / 2 ** (20 if sys.platform == "darwin" else 10)


def run(folder, scratch, count, rounds):
    with warnings.catch_warnings(action="ignore"):
        files = (folder / name for name in ("ref_geom.dat", "dipmat.dat", "energies.dat"))
        read_pymm(*files, geometry_unit="bohr").save(scratch / "model.h5")
    lengths = [repeated(folder, scratch, n) for n in (1, count, 10 * count)]
    short = lengths[1]

    print(f"{'a frame':<22}{'ms':>7}{'reading, ms':>13}{'ratio':>7}   (medians of {rounds} rounds)")
    for name, command in commands(folder, scratch, short).items():
        pairs = [(reading_time(short), frame_time(command), reading_time(short)) for _ in range(rounds)]
        rows = [(1e3 * ours, 500 * (a + b), 2 * ours / (a + b)) for a, ours, b in pairs]
        ours, reading, ratio = map(statistics.median, zip(*rows, strict=True))
        print(f"{name:<22}{ours:7.2f}{reading:13.2f}{ratio:7.2f}")

    print(f"\n{'a new process':<22}{'1 frame, s':>11}{'MiB':>8}{'MiB at 10 x':>13}")
    for package in openmm_pmm, sys.modules["openmm_pmm.platforms"]:
        compileall.compile_dir(package.__path__[0], quiet=1)  # as pip does when it installs
    libraries = min(whole_process(["-c", "import MDAnalysis, numba, openmm.app"])[0] for _ in range(2))
    print(f"{'importing libraries':<22}{libraries:11.2f}   (OpenMM, numba and MDAnalysis alone)")
    for name in "run_pmm", "analyze --sum bare":
        once, *runs = (["-m", "openmm_pmm", *commands(folder, scratch, path)[name]] for path in lengths)
        start = min(whole_process(once)[0] for _ in range(2))
        small, large = (whole_process(words)[1] for words in runs)
        print(f"{name:<22}{start:11.2f}{small:8.1f}{large:13.1f}")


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
