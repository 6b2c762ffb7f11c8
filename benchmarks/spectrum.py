"""Time `openmm-pmm spectrum` from a SMILES to its report, with default flags.

python benchmarks/spectrum.py acetone    # in water; the aim is 5 minutes on two cores
python benchmarks/spectrum.py dye        # 2-aminobenzonitrile in water and cyclohexane; 30 minutes
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from openmm_pmm import read_table
from openmm_pmm.parallel import usable_cores

CASES = {"acetone": ("CC(C)=O", ["water"], 5), "dye": ("N#Cc1ccccc1N", ["water", "cyclohexane"], 30)}


def measure(case: str, folder: Path, flags: list[str]) -> None:
    """Run the command in a process of its own, and print its wall and processor times."""
    smiles, solvents, aim = CASES[case]
    command = [sys.executable, "-m", "openmm_pmm", "spectrum", smiles, "--solvent", *solvents]
    start = time.time()
    subprocess.run([*command, "--out", str(folder), *flags], check=True)
    wall, used = time.time() - start, os.times()
    build = (folder / "model.h5").stat().st_mtime - start
    bands = read_table(folder / "bands.csv")
    times = {
        f"{row[0]} {row[1]} {row[2]:g} ps": 0
        for row in zip(bands["solvent"], bands["kind"], bands["time (ps)"], strict=True)
    }
    print(f"sampled: {', '.join(times)}")
    print(
        f"wall time: {wall / 60:.1f} min, of which the build {build / 60:.1f}; the aim is {aim} on two cores"
    )
    print(f"processor time: {(used.children_user + used.children_system) / 60:.1f} min")
    print(f"cores: {usable_cores()}; load average at the end: {os.getloadavg()[1]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0], epilog="Other flags go to the command."
    )
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the results")
    args, flags = parser.parse_known_args()
    if args.keep and args.keep.exists():
        parser.error(f"{args.keep} exists, and a resumed run would give a wrong time")
    with tempfile.TemporaryDirectory() as temporary:
        measure(args.case, args.keep or Path(temporary, "results"), flags)
