"""The flags that give a user's own system, and the centre in it."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..analysis.trajectory.centers import check_atoms
from ..core.center import QuantumCenter
from ..core.center_matching import describe_match, match_center, without_sites
from ..core.environment import Environment
from ..errors import InputError
from ..formats.systems import LoadedSystem, read_system
from ..model.model import Model
from .options import add_trust_argument, atom_list


def add_system_arguments(add: Callable[..., object], required: bool) -> None:
    """Add the flags that `system_from` reads."""
    add("--top", required=required, metavar="FILE", help="Amber prmtop, GROMACS top, CHARMM psf, System XML")
    add("--coords", required=required, metavar="FILE", help="coordinates, with any box and velocities")
    add("--parameters", nargs="+", default=[], metavar="FILE", help="the parameter files of a psf")
    add("--atoms", required=required, type=atom_list, help="the model's atoms, from 1, in any order: 1-4,9")
    add_trust_argument(add)


def system_from(args: Namespace, model: Model, **options: Any) -> tuple[LoadedSystem, QuantumCenter]:
    """The system, read with the `options` of `read_system`, and its centre. A new order of --atoms is printed."""
    given = read_system(args.top, args.coords, args.parameters, trust_xml=args.trust_xml, **options)
    check_atoms(args.atoms, args.top, len(given.positions))
    environment = Environment.from_system(given.system)
    particles = without_sites(args.atoms, model.symbols, environment)
    center = QuantumCenter(model, particles)
    with suppress(InputError):  # without a match, the usual checks judge the order as it was given
        center = match_center(model, particles, environment, given.positions)
    if center.particles != particles:
        print(describe_match(model.symbols, center.particles))
    return given, center
