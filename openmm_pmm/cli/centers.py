"""The centre that a command was given by --atoms."""

from contextlib import suppress

from ..analysis.trajectory.centers import check_atoms
from ..core.center import QuantumCenter
from ..core.center_matching import describe_match, match_center, without_sites
from ..core.environment import Environment
from ..errors import InputError
from ..formats.systems import LoadedSystem
from ..model.model import Model
from ..storage.files import PathLike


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
