"""OpenMM Systems from users' topology and coordinate files, read by ParmEd."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app

from ..errors import InputError, warn
from ..files import PathLike
from ..units import NM, Array
from .coordinates import box_of_cell, is_serialised, load_with_parmed, read_coordinates, read_serialised
from .plain_copies import blaming, plain_copy
from .text import read_text

_USUAL_CUTOFF = 1.0
# Below half the box, with room for a barostat to shrink it.
_CUTOFF_FRACTION = 0.47
# What a System has until it is given a box, and so what a State of the gas phase holds.
_DEFAULT_BOX = 2 * np.eye(3)
# More residues than this are a solvated system, which is seldom meant as a droplet.
_MANY_RESIDUES = 500
# In the order of reading.
_CHARMM_KINDS = {"topology": (".rtf", ".top"), "parameter": (".prm", ".par"), "stream": (".str",)}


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
    positions, velocities, box = read_coordinates(coords)
    if not np.isfinite(positions).all():
        raise InputError.at(coords, None, "it holds a coordinate that is NaN or infinite")

    def check_count(count: int) -> None:
        if count != len(positions):
            raise InputError.at(coords, None, f"it has {len(positions)} atoms, but {top} has {count}")

    if is_serialised(top):
        system, topology = read_serialised(top, openmm.System), app.Topology()
        check_count(system.getNumParticles())
        if cutoff is not None or parameters:
            warn(
                f"{top}: a serialised System is used as it is, so the cutoff and parameter files are left unused"
            )
    else:
        structure = load_force_field_topology(top)
        check_count(len(structure.atoms))
        box = _periodic_box(structure, top, coords, box)
        with blaming(top, "a topology with parameters"):
            system, topology = create_system(structure, top, box, parameters, cutoff), structure.topology
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*box)
    return LoadedSystem(system, topology, positions, velocities)


def load_force_field_topology(path: PathLike) -> Any:
    """ParmEd's structure of a prmtop, top or psf file."""
    from parmed.amber import AmberParm
    from parmed.charmm import CharmmPsfFile
    from parmed.gromacs import GromacsTopologyFile

    with blaming(path, "a topology"):
        structure = load_with_parmed(path)
    if not isinstance(structure, AmberParm | CharmmPsfFile | GromacsTopologyFile):
        cause = "it gives no force field, or is cut short: use a whole prmtop, top, psf or System XML"
        raise InputError.at(path, None, cause)
    return structure


def _periodic_box(structure: Any, top: PathLike, coords: PathLike, box: Array | None) -> Array | None:
    """The coordinates' box or else the topology's. Only Amber's topology says whether there is one."""
    from parmed.amber import AmberParm

    own, is_amber = box_of_cell(structure.box), isinstance(structure, AmberParm)
    if box is None:
        if own is None and not is_amber and len(structure.residues) > _MANY_RESIDUES:
            warn(
                f"{coords}: it gives no box, so {top} is not periodic; a gro file, or a PDB file with CRYST1, has one"
            )
        return own
    if is_serialised(coords) and own is None and np.array_equal(box, _DEFAULT_BOX):
        if is_amber:
            return None
        warn(
            f"{coords}: its box is OpenMM's default cube of 2 nm, and is used; for the gas phase, give a PDB file"
        )
    return box


def _charmm_kind(path: PathLike) -> str:
    """Which of `_CHARMM_KINDS` a file is, by its suffix or else by its content."""
    text = read_text(path)
    for kind, suffixes in _CHARMM_KINDS.items():
        if Path(path).suffix.lower() in suffixes:
            return kind
    if re.search(r"(?im)^[ \t]*read[ \t]+(rtf|para)", text):
        return "stream"
    return "parameter" if re.search(r"(?im)^(BONDS?[ \t]*(!|$)|NONB|NBFIX)", text) else "topology"


def _charmm_parameters(paths: Sequence[PathLike]) -> Any:
    from parmed.charmm import CharmmParameterSet

    parameters = CharmmParameterSet()
    kinds = {path: _charmm_kind(path) for path in paths}
    for kind in _CHARMM_KINDS:
        for path in (path for path in paths if kinds[path] == kind):
            with blaming(path, f"a CHARMM {kind} file"), plain_copy(path) as name:
                getattr(parameters, f"read_{kind}_file")(name)
    return parameters


def create_system(
    structure: Any, top: PathLike, box: Array | None, parameters: Sequence[PathLike], cutoff: float | None
) -> openmm.System:
    """The System of a ParmEd structure that was read from `top`; see `read_system`."""
    from parmed.charmm import CharmmPsfFile

    options: dict[str, Any] = {"nonbondedMethod": app.NoCutoff, "rigidWater": True}
    if box is not None:
        if cutoff is not None and cutoff > np.diag(box).min() / 2:
            raise InputError(
                f"the cutoff of {cutoff:g} nm is more than half the box, {np.diag(box).min() / 2:.3f} nm"
            )
        structure.box_vectors = [openmm.Vec3(*row) for row in box.tolist()] * NM
        options |= {"nonbondedMethod": app.PME, "nonbondedCutoff": (cutoff or fitting_cutoff(box)) * NM}
    elif cutoff is not None:
        warn(f"{top}: without a box all pairs interact, so the cutoff is left unused")
    if isinstance(structure, CharmmPsfFile):
        if not parameters:
            raise InputError.at(top, None, "a psf file needs its parameter files (--parameters)")
        options["params"] = _charmm_parameters(parameters)
    elif parameters:
        warn(f"{top}: it holds its own parameters, so the parameter files are left unused")
    return structure.createSystem(**options)
