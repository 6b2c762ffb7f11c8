"""OpenMM Systems from users' topology and coordinate files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openmm
from openmm import app

from ...errors import InputError, warn
from ...storage.files import PathLike
from ...units import NM, Array, as_array
from ..plain_copies import parsing
from .charmm import CharmmFile
from .coordinates import read_coordinates
from .files import box_quantity, build_system, open_force_field_file
from .parmed_files import ParmEdFile, load_force_field_topology
from .serialised import is_serialised, read_serialised
from .source import ForceFieldFile
from .water import make_water_rigid
from .whole_molecules import has_endless_molecule, make_whole

__all__ = ["LoadedSystem", "fitting_cutoff", "make_whole", "read_system"]

_USUAL_CUTOFF = 1.0
# Below half the box, with room for a barostat to shrink it.
_CUTOFF_FRACTION = 0.47
# What a System has until it is given a box, and so what a State of the gas phase holds.
_DEFAULT_BOX = 2 * np.eye(3)
# More residues than this are a solvated system, which is seldom meant as a droplet.
_MANY_RESIDUES = 500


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
    top: PathLike,
    coords: PathLike,
    parameters: Sequence[PathLike] = (),
    cutoff: float | None = None,
    *,
    revision: int = 2,
    trust_xml: bool = False,
) -> LoadedSystem:
    """Build a System with rigid water, and PME if there is a box. Split molecules are made whole.

    Args:
        top: Amber prmtop, GROMACS top, CHARMM psf, or a serialised OpenMM System, which is used as it is.
        coords: anything with coordinates that ParmEd reads, or a serialised State; velocities are kept.
        parameters: the parameter files that a psf needs.
        cutoff: in nm; by default `fitting_cutoff`.
        revision: 1 is only for resuming a run that began with it. ParmEd then builds the System, which may
            lack terms, and no molecule is made whole.
        trust_xml: whether a serialised System may hold pickled code of others, which reading it runs.
    """
    if revision not in (1, 2):
        raise InputError(f"the revision must be 1 or 2, found {revision}")
    positions, velocities, box = read_coordinates(coords, repair_first=revision == 1)
    if not np.isfinite(positions).all():
        raise InputError.at(coords, None, "it holds a coordinate that is NaN or infinite")

    def check_count(count: int) -> None:
        if count != len(positions):
            raise InputError.at(coords, None, f"it has {len(positions)} atoms, but {top} has {count}")

    if is_serialised(top):
        system, topology = read_serialised(top, openmm.System, trust=trust_xml), app.Topology()
        check_count(system.getNumParticles())
        if cutoff is not None or parameters:
            warn(
                f"{top}: a serialised System is used as it is, so the cutoff and parameter files are left unused"
            )
    elif revision == 1:
        old = ParmEdFile(Path(top), load_force_field_topology(top), parameters)
        check_count(old.atoms)
        box = _periodic_box(old, coords, box)
        with parsing(top, "a topology with parameters"):
            system = old.build(box_quantity(box), _checked_cutoff(top, box, cutoff), rigidWater=True)
            topology = old.topology()
    else:
        file = open_force_field_file(top, parameters)
        check_count(file.atoms)
        if parameters and not isinstance(file, CharmmFile):
            warn(f"{top}: it holds its own parameters, so the parameter files are left unused")
        box = _periodic_box(file, coords, box)
        system, topology = build_system(file, box, _checked_cutoff(top, box, cutoff)), file.topology()
        make_water_rigid(system, topology)
        if box is not None:
            topology.setPeriodicBoxVectors(box_quantity(box))
            if has_endless_molecule(system, positions, box):
                _make_bonds_periodic(system)
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*box)
    if revision > 1:
        own = as_array(system.getDefaultPeriodicBoxVectors(), NM, "the box")
        positions = make_whole(system, positions, own)
    return LoadedSystem(system, topology, positions, velocities)


def _make_bonds_periodic(system: openmm.System) -> None:
    """Let bonded terms and exclusions take the nearest image, as a molecule that is bonded to its own needs."""
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            force.setExceptionsUsePeriodicBoundaryConditions(True)
        elif hasattr(force, "setUsesPeriodicBoundaryConditions"):
            force.setUsesPeriodicBoundaryConditions(True)


def _checked_cutoff(top: PathLike, box: Array | None, cutoff: float | None) -> float | None:
    if box is None:
        if cutoff is not None:
            warn(f"{top}: without a box all pairs interact, so the cutoff is left unused")
        return None
    if cutoff is not None and cutoff > (half := np.diag(box).min() / 2):
        raise InputError(f"the cutoff of {cutoff:g} nm is more than half the box, {half:.3f} nm")
    return cutoff or fitting_cutoff(box)


def _periodic_box(file: ForceFieldFile, coords: PathLike, box: Array | None) -> Array | None:
    """The coordinates' box or else the topology's. Only Amber's topology says whether there is one."""
    own, top = file.box, file.path
    if box is None:
        if own is None and not file.states_periodicity and file.residues > _MANY_RESIDUES:
            warn(
                f"{coords}: it gives no box, so {top} is not periodic; a gro file, or a PDB file with CRYST1, has one"
            )
        return own
    if is_serialised(coords) and own is None and np.array_equal(box, _DEFAULT_BOX):
        if file.states_periodicity:
            return None
        warn(
            f"{coords}: its box is OpenMM's default cube of 2 nm, and is used; for the gas phase, give a PDB file"
        )
    return box
