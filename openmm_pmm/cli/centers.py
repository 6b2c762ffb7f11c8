"""Checking and ordering the atoms that a command was given for a centre."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..analysis.diagnostics import check_scale
from ..core.center import QuantumCenter
from ..core.center_matching import describe_match, elements_of, match_center, without_sites
from ..core.environment import Environment
from ..errors import InputError
from ..formats.systems import LoadedSystem
from ..formats.trajectory.readers import Coordinates
from ..geometry.elements import standard_mass
from ..geometry.images import unwrap_cluster
from ..geometry.matching import match_atoms
from ..model.model import Model
from ..storage.files import PathLike
from ..units import Array


def check_atoms(particles: Sequence[int], path: PathLike, count: int) -> None:
    """Refuse repeated atoms, and any beyond the `count` in a file; the message counts from 1 as the user did."""
    if max(particles) >= count:
        raise InputError.at(path, None, f"it has {count} atoms, so no atom {max(particles) + 1}")
    if repeated := [atom for atom, times in Counter(particles).items() if times > 1]:
        raise InputError(f"atom {repeated[0] + 1} is given twice")


def center_in(given: LoadedSystem, top: PathLike, model: Model, particles: list[int]) -> QuantumCenter:
    """The centre on particles, in any order, of the system from `top`. A new order is printed."""
    check_atoms(particles, top, len(given.positions))
    environment = Environment.from_system(given.system)
    particles = without_sites(particles, model.symbols, environment)
    center = QuantumCenter(model, particles)
    with suppress(InputError):  # without a match, the usual checks judge the order as it was given
        center = match_center(model, particles, environment, given.positions)
    if center.particles != particles:
        print(describe_match(model.symbols, center.particles))
    return center


def matched_particles(
    symbols: Sequence[str],
    geometry: Array,
    particles: list[int],
    environment: Environment,
    frame: Coordinates,
) -> list[int]:
    """The particles in the order of a model's atoms. The match is printed."""
    positions = unwrap_cluster(frame.positions[particles], frame.box)
    check_scale(geometry, np.array([standard_mass(symbol) for symbol in symbols]), positions)
    found = elements_of(particles, environment, symbols)
    ordered = [particles[i] for i in match_atoms(symbols, geometry, found, positions)]
    print(describe_match(symbols, ordered))
    return ordered
