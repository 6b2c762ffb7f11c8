"""Gas-phase trajectories on a surface, and the choice of new data points from them."""

from collections.abc import Iterator, Sequence

import numpy as np
import openmm

from ...core.center import QuantumCenter
from ...dynamics.simulator import Simulator
from ...dynamics.state_arrays import positions_of
from ...geometry.elements import covalent_bonds
from ...geometry.symmetry import complete_group
from ...model.model import Model
from ...model.shepard.surface import ShepardSurface
from ...model.shepard.weights import NeighborSearch
from ...prepare.thermal import Start, seeds_from
from ...prepare.wigner import HarmonicSampler
from ...units import ANGSTROM, FEMTOSECOND, Array
from .settings import GrowthSettings

_INTERVAL = 2 * FEMTOSECOND  # between candidates
# A trajectory means little once it is this far from all data (RMS), or has stretched a bond this much.
_REACH = 0.22 * ANGSTROM
_BROKEN_BOND = 1.7


class Trajectories:
    """Surface-hopping trajectories of the isolated molecule, from the ground state's vibrations."""

    def __init__(self, model: Model, settings: GrowthSettings) -> None:
        self._model, self._settings = model, settings
        self._sampler = HarmonicSampler(model, settings.temperature, settings.wigner)
        self._center, self._system = QuantumCenter(model, range(model.num_atoms)), openmm.System()
        for mass in model.masses:
            self._system.addParticle(mass)

    def run(self, rng: np.random.Generator, strides: Sequence[int]) -> Iterator[Array]:
        """One trajectory's positions (atoms, 3) in nm, after each of these numbers of further steps."""
        settings, seeds = self._settings, seeds_from(rng)
        simulator = Simulator(self._system, self._center, settings.temperature, seeds, platform="Reference")
        simulation = simulator.hopping(settings.step, decoherenceForm=settings.decoherence_form)
        simulator.place(simulation.context, Start(*self._sampler(rng)))
        simulator.excite(simulation.context, settings.state or 0)
        for stride in strides:
            simulation.integrator.step(stride)
            yield positions_of(simulation.context.getState(positions=True))

    def candidates(self, rng: np.random.Generator, interpolation: ShepardSurface) -> list[Array]:
        """A round's geometries. Each trajectory ends early where it leaves the data or breaks a bond."""
        model, settings, found = self._model, self._settings, []
        bonds = np.array(covalent_bonds(tuple(model.symbols), model.geometry)).T
        limits = _BROKEN_BOND * np.linalg.norm(np.subtract(*model.geometry[bonds]), axis=1)
        stride = min(round(_INTERVAL / settings.step), settings.steps)
        for stream in rng.spawn(settings.trajectories):
            for positions in self.run(stream, [0] + [stride] * (settings.steps // stride)):
                found.append(positions)
                broken = (np.linalg.norm(np.subtract(*positions[bonds]), axis=1) > limits).any()
                if broken or interpolation.neighbors(positions).distance > _REACH:
                    break
        return found

    def snapshot(self, rng: np.random.Generator) -> Array:
        """The geometry of one trajectory at a random time, wherever it has gone."""
        return next(self.run(rng, [int(rng.integers(self._settings.steps + 1))]))


def most_uncertain(
    surface: ShepardSurface, candidates: Sequence[Array], count: int, avoided: Sequence[Array] = ()
) -> list[int]:
    """The indices of up to `count` candidates, by the surface's uncertainty, each away from those before.

    An expansion's error goes as the distance to the power of its order + 1. A candidate's uncertainty is
    scaled down so, whenever a chosen or an `avoided` geometry is nearer to it than the data are.
    """
    distances = np.array([surface.neighbors(positions).distance for positions in candidates])
    power = surface.expansions.order + 1
    # The distance decides while there are too few points to disagree.
    scores = np.array([surface.uncertainty(positions) for positions in candidates]) + distances**power
    scores[distances < surface.weights.smoothing] = 0
    group = complete_group(surface.symmetry, len(candidates[0]), surface.num_states)
    search = NeighborSearch(np.array(candidates), group, surface.weights)

    def discount(positions: Array) -> None:
        nearer = np.minimum(search.distances(positions).min(axis=0), distances)
        nearer[nearer < surface.weights.smoothing] = 0
        scores[:] *= (nearer / np.maximum(distances, 1e-30)) ** power
        distances[:] = nearer

    for positions in avoided:
        discount(positions)
    chosen: list[int] = []
    while len(chosen) < count and scores.max() > 0:
        chosen.append(int(scores.argmax()))
        discount(candidates[chosen[-1]])
    return chosen
