"""Filling a cube with water at its liquid density, without clashes.

OpenMM's Modeller leaves small boxes a tenth too thin, and with contacts that need minimising.
"""

import itertools
from functools import cache
from pathlib import Path

import numpy as np
from openmm import app

from ..geometry.images import nearest_images
from ..units import NM, Array, as_array

# The least distances in nm: between two oxygens, and from an oxygen to any atom of the solute.
_OXYGENS_APART, _LEAST_CLEARANCE = 0.265, 0.23
# Only the waters within this fraction of the clearance are removed, which is about the solute's own volume.
# The others move aside, into a first shell.
_DISPLACED = 0.75
_MOST_SWEEPS = 100


@cache
def _liquid() -> tuple[Array, float]:
    """OpenMM's equilibrated cube of TIP3P (waters, 3, 3), and its edge."""
    file = app.PDBFile(str(Path(app.__file__).parent / "data" / "tip3p.pdb"))
    edge = file.topology.getUnitCellDimensions()[0].value_in_unit(NM)
    return as_array(file.getPositions(asNumpy=True), NM, "positions").reshape(-1, 3, 3), edge


def _wrapped(waters: Array, edge: float) -> Array:
    return waters - edge * np.floor(waters[:, :1] / edge)


def _push_apart(points: Array, radii: Array, fixed: int, edge: float) -> Array:
    """Shifts (points, 3) after which no two spheres overlap much. The first `fixed` ones stay."""
    from scipy.spatial import KDTree  # slow to import

    shifts = np.zeros_like(points)
    for _ in range(_MOST_SWEEPS):
        moved = (points + shifts) % edge % edge  # twice: -1e-20 wraps onto the edge itself
        i, j = KDTree(moved, boxsize=edge).query_pairs(radii.max() + radii[-1], output_type="ndarray").T
        apart = nearest_images(moved[j] - moved[i], edge * np.eye(3))
        distances = np.linalg.norm(apart, axis=1)
        overlaps = np.maximum(radii[i] + radii[j] - distances, 0) * (j >= fixed)
        if overlaps.max(initial=0) < 0.002:
            break
        pushes = apart * (overlaps / distances / 2)[:, None]
        np.add.at(shifts, j, pushes)
        np.subtract.at(shifts, i, pushes * (i >= fixed)[:, None])
    return shifts


def fill_with_water(edge: float, solute: Array, clearances: Array, rng: np.random.Generator) -> Array:
    """Waters (waters, 3, 3) in a periodic cube, with oxygens at their `clearances` from the solute."""
    liquid, period = _liquid()
    liquid = _wrapped(liquid + period * rng.random(3), period)
    cells = itertools.product(range(int(np.ceil(edge / period))), repeat=3)
    waters = np.concatenate([liquid + period * np.array(cell) for cell in cells])
    # The count is that of the liquid, whichever piece of it the cube happens to hold.
    waters = waters[
        np.sort(np.argsort(waters[:, 0].max(axis=1))[: round(len(liquid) * (edge / period) ** 3)])
    ]

    clearances = np.maximum(clearances, _LEAST_CLEARANCE)
    for atom, clearance in zip(solute, clearances, strict=True):
        waters = waters[np.linalg.norm(waters[:, 0] - atom, axis=1) > _DISPLACED * clearance]
    radii = np.concatenate([clearances - _OXYGENS_APART / 2, np.full(len(waters), _OXYGENS_APART / 2)])
    shifts = _push_apart(np.concatenate([solute, waters[:, 0]]), radii, len(solute), edge)
    return _wrapped(waters + shifts[len(solute) :, None], edge)
