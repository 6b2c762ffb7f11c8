"""Checking and ordering the atoms that a command was given for a centre."""

from collections.abc import Sequence

import numpy as np

from ..analysis.diagnostics import check_scale
from ..core.center_matching import describe_match, elements_of, joined
from ..core.environment import Environment
from ..errors import InputError
from ..formats.topologies import Topology
from ..formats.trajectory_files import Coordinates
from ..model.elements import standard_mass
from ..model.matching import match_atoms
from ..units import Array


def check_range(particles: Sequence[int], topology: Topology) -> None:
    """Refuse atoms that the topology does not have, counting from 1 as the user did."""
    if max(particles) >= topology.atoms:
        raise InputError.at(
            topology.path, None, f"it has {topology.atoms} atoms, so no atom {max(particles) + 1}"
        )


def matched_particles(
    symbols: Sequence[str],
    geometry: Array,
    particles: list[int],
    environment: Environment,
    frame: Coordinates,
) -> list[int]:
    """The particles in the order of a model's atoms. The match is printed."""
    positions = joined(frame.positions[particles], frame.box)
    check_scale(geometry, np.array([standard_mass(symbol) for symbol in symbols]), positions)
    ordered = [
        particles[i] for i in match_atoms(symbols, geometry, elements_of(particles, environment), positions)
    ]
    print(describe_match(symbols, ordered))
    return ordered
