"""Checking and ordering the atoms that a user chose for the centres."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ...core.center_matching import describe_match, elements_of, without_sites
from ...core.environment import Environment
from ...errors import InputError
from ...formats.trajectory.readers import Coordinates
from ...geometry.elements import standard_mass
from ...geometry.images import unwrap_cluster
from ...geometry.matching import match_atoms
from ...model.model import Model
from ...storage.files import PathLike
from ...units import Array
from ..diagnostics import check_scale


def check_atoms(particles: Sequence[int], path: PathLike, count: int) -> None:
    """Refuse repeated atoms, and any beyond the `count` in a file. The message counts from 1."""
    if max(particles) >= count:
        raise InputError.at(path, None, f"it has {count} atoms, so no atom {max(particles) + 1}")
    if repeated := [atom for atom, times in Counter(particles).items() if times > 1]:
        raise InputError(f"atom {repeated[0] + 1} is given twice")


def split_molecules(
    groups: Sequence[Sequence[int]], model: Model, caps: Sequence[int], environment: Environment
) -> list[list[int]]:
    """Cut each group of particles into consecutive centres, and leave out their virtual sites."""
    if len(set(caps) & set(range(model.num_atoms))) != len(caps) or len(caps) == model.num_atoms:
        raise InputError(f"--caps must name some of the model's {model.num_atoms} atoms, each once")
    symbols = [symbol for atom, symbol in enumerate(model.symbols) if atom not in caps]
    chosen, size = [without_sites(group, symbols, environment) for group in groups], len(symbols)
    for group in chosen:
        if not group or len(group) % size:
            raise InputError(
                f"the model has {size} atoms{' besides its caps' * bool(caps)} ({' '.join(model.symbols)}), "
                f"but {len(group)} are chosen"
            )
    return [group[start : start + size] for group in chosen for start in range(0, len(group), size)]


def matched_particles(
    symbols: Sequence[str],
    geometry: Array,
    particles: list[int],
    environment: Environment,
    frame: Coordinates,
    on_match: Callable[[str], None] | None,
) -> list[int]:
    """The particles in the order of a model's atoms. `on_match` gets a line that describes it."""
    positions = unwrap_cluster(frame.positions[particles], frame.box)
    check_scale(geometry, np.array([standard_mass(symbol) for symbol in symbols]), positions)
    found = elements_of(particles, environment, symbols)
    ordered = [particles[i] for i in match_atoms(symbols, geometry, found, positions)]
    if on_match is not None:
        on_match(describe_match(symbols, ordered))
    return ordered
