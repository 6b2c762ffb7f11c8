"""Checking and ordering the atoms that a command was given for a centre."""

from collections.abc import Sequence

import numpy as np

from ..analysis.diagnostics import check_scale
from ..core.environment import Environment
from ..errors import InputError
from ..formats.topologies import Topology
from ..formats.trajectory_files import Coordinates
from ..model.elements import standard_mass, symbol_of_mass
from ..model.matching import match_atoms
from ..units import Array

# In Da: a hydrogen may have been given mass by its neighbour.
_HEAVIEST_HYDROGEN = 5.1


def check_range(particles: Sequence[int], topology: Topology) -> None:
    """Refuse atoms that the topology does not have, counting from 1 as the user did."""
    if max(particles) >= topology.atoms:
        raise InputError.at(
            topology.path, None, f"it has {topology.atoms} atoms, so no atom {max(particles) + 1}"
        )


def elements_of(particles: Sequence[int], environment: Environment) -> list[str]:
    """The particles' elements by their masses, with any mass that was moved to hydrogens given back."""
    if (masses := environment.masses) is None or not masses[list(particles)].all():
        raise InputError("matching atoms needs their elements, but the topology gives them no masses")
    extra = np.where((masses > 0) & (masses < _HEAVIEST_HYDROGEN), masses - standard_mass("H"), 0)
    return [
        "H"
        if masses[atom] < _HEAVIEST_HYDROGEN
        else symbol_of_mass(masses[atom] + extra[list(environment.neighbours[atom])].sum())
        for atom in particles
    ]


def matched_particles(
    symbols: Sequence[str],
    geometry: Array,
    particles: list[int],
    environment: Environment,
    frame: Coordinates,
) -> list[int]:
    """The particles in the order of a model's atoms. The match is printed."""
    positions = frame.positions[particles]
    if frame.box is not None:
        positions = positions - np.rint((positions - positions[0]) @ np.linalg.inv(frame.box)) @ frame.box
    check_scale(geometry, np.array([standard_mass(symbol) for symbol in symbols]), positions)
    ordered = [
        particles[i] for i in match_atoms(symbols, geometry, elements_of(particles, environment), positions)
    ]
    print(
        "matched:",
        *(
            f"{symbol}{i}={atom + 1}"
            for i, (symbol, atom) in enumerate(zip(symbols, ordered, strict=True), 1)
        ),
    )
    return ordered
