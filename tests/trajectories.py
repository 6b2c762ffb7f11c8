"""Writing small trajectories with other libraries' writers."""

import warnings

import numpy as np
import pytest

FORMATS = ["xtc", "trr", "dcd", "nc"]


def write_trajectory(path, frames, boxes=None, interval=0.5):
    """Frames (count, atoms, 3) and boxes (count, 3, 3) in nm, in the format of the path's suffix."""
    library = pytest.importorskip("MDAnalysis")
    universe = library.Universe.empty(len(frames[0]), trajectory=True)
    options = {".xtc": {"precision": 6}, ".dcd": {"dt": interval}}.get(path.suffix, {})
    with (
        warnings.catch_warnings(action="ignore"),
        library.Writer(str(path), len(frames[0]), **options) as writer,
    ):
        for index, positions in enumerate(frames):
            universe.atoms.positions = 10 * np.asarray(positions)
            if boxes is not None:
                universe.dimensions = library.lib.mdamath.triclinic_box(*10 * np.asarray(boxes[index]))
            universe.trajectory.ts.time = index * interval
            writer.write(universe.atoms)
    return path
