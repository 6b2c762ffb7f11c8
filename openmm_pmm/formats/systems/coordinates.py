"""The start of a simulation: positions, velocities and box, from any file that ParmEd reads or a serialised State."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openmm
from openmm.app.internal.unitcell import computePeriodicBoxVectors

from ...errors import InputError
from ...storage.files import PathLike
from ...units import ANGSTROM, NM, PS, Array, as_array
from ..plain_copies import parse_or_repair, parsing, plain_copy
from .serialised import is_serialised, read_serialised

# In angstrom: no atom moves this far in a step, and no molecule is this small.
_LONGEST_STEP = 0.3
_HEAD = 2**12


class StartCoordinates(NamedTuple):
    """Positions (atoms, 3), and velocities and box vectors if the file has them, in OpenMM's units."""

    positions: Array
    velocities: Array | None
    box: Array | None


def load_with_parmed(path: PathLike, **options: Any) -> Any:
    """Whatever ParmEd finds in a local file."""
    import parmed  # slow to import

    # An absolute path, since ParmEd downloads anything that looks like a URL.
    with plain_copy(path) as name:
        return parmed.load_file(name, **options)


def _load_coordinates(name: str) -> Any:
    """Whatever ParmEd finds in a file. It fails where ParmEd would misread a file that is not repaired."""
    import parmed  # slow to import

    with open(name, "rb") as file:
        if b"%FLAG" in file.read(_HEAD):  # unrepaired, it can crash ParmEd's compiled reader
            return load_with_parmed(name, skip_bonds=True)
    content = parmed.load_file(name, skip_bonds=True)
    if isinstance(content, parmed.Structure) and parmed.gromacs.GromacsGroFile.id_format(name):
        if Path(name).read_bytes().rstrip().count(b"\n") > len(content.atoms) + 2:
            raise ValueError("ParmEd reads only the first frame of a gro file")
    elif getattr(content, "box", None) is not None and np.all(np.ravel(content.box)[:3] == 1):
        content.box = None  # a PDB file's way to say that there is no cell
    return content


def box_of_cell(cell: Any) -> Array | None:
    """Reduced box vectors from ParmEd's lengths and angles."""
    if cell is None or not np.all(cell):
        return None
    cell = np.reshape(cell, (-1, 6))[-1]
    return as_array(computePeriodicBoxVectors(*cell[:3] * ANGSTROM, *np.radians(cell[3:])), NM, "the box")


def _of_state(path: PathLike) -> StartCoordinates:
    state = read_serialised(path, openmm.State)
    if not state.getDataTypes() & openmm.State.Positions:
        raise InputError.at(path, None, "it holds no coordinates")
    moving = state.getDataTypes() & openmm.State.Velocities
    return StartCoordinates(
        as_array(state.getPositions(asNumpy=True), NM, "positions"),
        as_array(state.getVelocities(asNumpy=True), NM / PS, "velocities") if moving else None,
        as_array(state.getPeriodicBoxVectors(), NM, "the box"),
    )


def read_coordinates(path: PathLike, *, repair_first: bool = False) -> StartCoordinates:
    """The file's last frame. `repair_first` repairs its text before any parsing, as old run folders expect."""
    if is_serialised(path):
        return _of_state(path)
    with parsing(path, "coordinates"):
        file = (
            load_with_parmed(path, skip_bonds=True)
            if repair_first
            else parse_or_repair(path, _load_coordinates)
        )
        if getattr(file, "coordinates", None) is None:
            raise InputError.at(path, None, "it holds no coordinates")
        frames = np.array(file.coordinates)
        # CHARMM's leapfrog restart holds the next step's displacement in the place of the positions.
        if hasattr(file, "coordsold") and np.abs(frames).max() < _LONGEST_STEP:
            frames = np.array(file.coordsold)
        positions = frames.reshape(-1, *frames.shape[-2:])[-1] * ANGSTROM
        if (velocities := getattr(file, "velocities", None)) is not None:
            velocities = np.reshape(velocities, (-1, *positions.shape))[-1] * ANGSTROM
        box = box_of_cell(getattr(file, "box", None))
    return StartCoordinates(positions, velocities if np.any(velocities) else None, box)
