"""What the scripts on the perylene diimide dimer share."""

from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results"
DISTANCES = (3.5, 7.0)  # in angstrom


def stacked(model, distance):
    """The atoms (2, atoms, 3) of two monomers face to face about the origin, `distance` nm apart."""
    return model.geometry + np.array([[[0, 0, -distance / 2]], [[0, 0, distance / 2]]])


def frames_file(scratch, distance):
    """Where simulate.py keeps the waters (frames, waters, 3, 3) around `stacked`, and the box."""
    return Path(scratch) / f"waters-{distance}.npz"


def write_table(name, caption, header, rows):
    lines = [" | ".join(map(str, ["", *row, ""])).strip() for row in (header, ["---"] * len(header), *rows)]
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / name).write_text(text := "\n".join([caption, "", *lines, ""]), encoding="utf-8")
    print(text, flush=True)
