"""OpenMM Systems from users' topology and coordinate files, read by ParmEd."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app
from openmm.app.internal.unitcell import computePeriodicBoxVectors

from ..errors import InputError
from ..files import PathLike
from ..units import ANGSTROM, NM, PS, Array, as_array
from .plain_copies import plain_copy
from .text import read_text

_USUAL_CUTOFF = 1.0
# Below half the box, with room for a barostat to shrink it.
_CUTOFF_FRACTION = 0.47


def fitting_cutoff(box: Array) -> float:
    """The usual nonbonded cutoff, or less where a box (3, 3) in OpenMM's reduced form needs it, in nm."""
    return min(_USUAL_CUTOFF, _CUTOFF_FRACTION * float(np.diag(box).min()))


@dataclass(frozen=True)
class LoadedSystem:
    """A System with its start, in OpenMM's units. An XML System has no topology unless its coordinates do."""

    system: openmm.System
    topology: app.Topology
    positions: Array
    velocities: Array | None


@contextmanager
def blaming(path: PathLike, what: str) -> Iterator[None]:
    """Name the file in whatever a foreign parser raises; they have no common exception."""
    if not Path(path).is_file():
        raise InputError.at(path, None, "there is no such file")
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError.at(
            path, None, f"cannot be read as {what} ({type(error).__name__}: {error})"
        ) from None


def load_with_parmed(path: PathLike, **options: Any) -> Any:
    """Whatever ParmEd finds in a local file."""
    import parmed  # slow to import

    # An absolute path, since ParmEd downloads anything that looks like a URL.
    with plain_copy(path) as name:
        return parmed.load_file(name, **options)


def _read_coordinates(path: PathLike) -> tuple[Array, Array | None, Array | None]:
    """Positions, velocities and box of the file's last frame."""
    with blaming(path, "coordinates"):
        if Path(path).suffix.lower() == ".xml":
            state = openmm.XmlSerializer.deserialize(read_text(path))
            moving = state.getDataTypes() & openmm.State.Velocities
            return (
                as_array(state.getPositions(asNumpy=True), NM, "positions"),
                as_array(state.getVelocities(asNumpy=True), NM / PS, "velocities") if moving else None,
                as_array(state.getPeriodicBoxVectors(), NM, "the box"),
            )
        file = load_with_parmed(path)
        if getattr(file, "coordinates", None) is None:
            raise InputError.at(path, None, "it holds no coordinates")
        positions, velocities, cell = (
            np.array(file.coordinates),
            getattr(file, "velocities", None),
            getattr(file, "box", None),
        )
        positions = positions.reshape(-1, *positions.shape[-2:])[-1] * ANGSTROM
        if velocities is not None:
            velocities = np.reshape(velocities, (-1, *positions.shape))[-1] * ANGSTROM
        return positions, velocities if np.any(velocities) else None, _box(cell)


def _box(cell: Any) -> Array | None:
    """Reduced box vectors from ParmEd's lengths and angles."""
    if cell is None or not np.all(cell):
        return None
    cell = np.reshape(cell, (-1, 6))[-1]
    return as_array(computePeriodicBoxVectors(*cell[:3] * ANGSTROM, *np.radians(cell[3:])), NM, "the box")


def read_system(
    top: PathLike, coords: PathLike, parameters: Sequence[PathLike] = (), cutoff: float | None = None
) -> LoadedSystem:
    """A System with rigid water, and PME if there is a box.

    Args:
        top: Amber prmtop, GROMACS top, CHARMM psf, or a serialised OpenMM System, which is used as it is.
        coords: anything with coordinates that ParmEd reads, or a serialised State; velocities are kept.
        parameters: the parameter files that a psf needs.
        cutoff: in nm; by default `fitting_cutoff`.
    """
    positions, velocities, box = _read_coordinates(coords)
    with blaming(top, "a topology"):
        if Path(top).suffix.lower() == ".xml":
            system, topology = openmm.XmlSerializer.deserialize(read_text(top)), app.Topology()
            count = system.getNumParticles()
        else:
            structure = load_with_parmed(top)
            count = len(structure.atoms)
    if count != len(positions):
        raise InputError.at(coords, None, f"it has {len(positions)} atoms, but {top} has {count}")
    if not np.isfinite(positions).all():
        raise InputError.at(coords, None, "it holds a coordinate that is NaN or infinite")
    if Path(top).suffix.lower() != ".xml":
        box = _box(structure.box) if box is None else box
        with blaming(top, "a topology with parameters"):
            system, topology = create_system(structure, top, box, parameters, cutoff), structure.topology
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*box)
    return LoadedSystem(system, topology, positions, velocities)


def create_system(
    structure: Any, top: PathLike, box: Array | None, parameters: Sequence[PathLike], cutoff: float | None
) -> openmm.System:
    """The System of a ParmEd structure that was read from `top`; see `read_system`."""
    from parmed.charmm import CharmmParameterSet, CharmmPsfFile

    options: dict[str, Any] = {"nonbondedMethod": app.NoCutoff, "rigidWater": True}
    if box is not None:
        if cutoff is not None and cutoff > np.diag(box).min() / 2:
            raise InputError(
                f"the cutoff of {cutoff:g} nm is more than half the box, {np.diag(box).min() / 2:.3f} nm"
            )
        structure.box_vectors = [openmm.Vec3(*row) for row in box.tolist()] * NM
        options |= {"nonbondedMethod": app.PME, "nonbondedCutoff": (cutoff or fitting_cutoff(box)) * NM}
    if isinstance(structure, CharmmPsfFile):
        if not parameters:
            raise InputError.at(top, None, "a psf file needs its parameter files (--parameters)")
        with ExitStack() as copies:
            options["params"] = CharmmParameterSet(*(copies.enter_context(plain_copy(p)) for p in parameters))
    return structure.createSystem(**options)
