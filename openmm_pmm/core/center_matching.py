"""A centre from particles that come in another order than the model's atoms."""

from collections.abc import Iterable, Sequence
from typing import Any

import openmm

from ..errors import InputError
from ..geometry.elements import covalent_bonds
from ..geometry.images import unwrap_cluster
from ..geometry.matching import match_atoms
from ..model.model import Model
from ..units import NM, as_array
from .center import QuantumCenter
from .environment import Environment


def elements_of(
    particles: Sequence[int], environment: Environment, expected: Sequence[str] = ()
) -> list[str]:
    """The particles' elements by their masses. Where a mass fits several, the `expected` ones come first."""
    if (masses := environment.masses) is None or not masses[list(particles)].all():
        raise InputError("matching atoms needs their elements, but the topology gives them no masses")
    return [min(environment.elements(particle), key=lambda s: s not in expected) for particle in particles]


def without_sites(particles: Sequence[Any], symbols: Sequence[str], environment: Environment) -> list[Any]:
    """Chosen particles less their virtual sites, if the rest make whole molecules with these `symbols`.

    Otherwise all are kept, since a force field may make hydrogens virtual sites. None, for a cap, is kept too.
    """
    rest = [p for p in particles if getattr(p, "index", p) not in environment.virtual_sites.parents]
    if len(rest) == len(particles) or not rest or len(rest) % len(symbols):
        return list(particles)
    if len(particles) % len(symbols) == 0:  # both counts fit, so the hydrogens decide
        known = [p for p in rest if p in range(len(environment.charges))]
        hydrogens = sum(environment.elements(particle) == ("H",) for particle in known)
        if hydrogens < len(rest) // len(symbols) * list(symbols).count("H") - rest.count(None):
            return list(particles)
    return rest


def describe_match(symbols: Sequence[str], particles: Sequence[int]) -> str:
    """Which particle each atom of the model is, both counted from 1."""
    pairs = enumerate(zip(symbols, particles, strict=True), 1)
    return "matched: " + " ".join(f"{symbol}{i}={particle + 1}" for i, (symbol, particle) in pairs)


def match_center(
    model: Model, atoms: Iterable[Any], system: openmm.System | Environment, positions: Any, box: Any = None
) -> QuantumCenter:
    """The centre on `atoms` in any order, matched to the model's by element and bonds; `.atoms` shows the match.

    An order that fits already is kept. Otherwise, of the matches that symmetry allows, that with the best fit wins.

    Args:
        atoms: zero-based particles. None marks a cap, at its place in the model. Virtual sites may be among them.
        positions, box: a frame of the whole System; the box is by default the System's.
    """
    environment = system if isinstance(system, Environment) else Environment.from_system(system)
    if isinstance(model, Model) and len(atoms := list(atoms)) > model.num_atoms:
        atoms = without_sites(list(atoms), model.symbols, environment)
    given = QuantumCenter(model, atoms)
    environment.check_particles(given.particles)
    real = [index for index, atom in enumerate(given.atoms) if atom is not None]
    symbols, geometry = tuple(model.symbols[index] for index in real), model.geometry[real]
    box = environment.box if box is None else as_array(box, NM, "the box")
    points = unwrap_cluster(as_array(positions, NM, "positions")[given.particles], box)
    found = elements_of(given.particles, environment, symbols)
    fits = all(s in environment.elements(p) for s, p in zip(symbols, given.particles, strict=True))
    if fits and covalent_bonds(symbols, points) == covalent_bonds(symbols, geometry):
        return given
    ordered = iter(given.particles[index] for index in match_atoms(symbols, geometry, found, points))
    return QuantumCenter(model, [None if atom is None else next(ordered) for atom in given.atoms])
