"""What is kept of one trajectory."""

from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np
import openmm
from openmm.app import Simulation

from ..core.center import QuantumCenter
from ..core.eigenstates import Eigenstates
from ..dynamics.hopping.hops import Hop
from ..dynamics.reporters.logs import CenterReporter
from ..dynamics.state_arrays import time_of
from ..units import KJ_MOL, Array, IntArray


@dataclass(frozen=True)
class TrajectoryRecord:
    """A trajectory's points, in ps, kJ/mol and nm. The first is the moment of excitation.

    Attributes:
        times, active: (points,).
        gaps, strengths, populations: (points, states); energies above state 0, oscillator strengths from it,
            and squared amplitudes.
        internal_gaps: (points, states), the part of the gaps that is the molecule's own; the rest is Coulomb.
        totals: (checks, 2), rows of the time and the System's total energy. The last is the trajectory's end.
        hop_table: (hops, 9), the fields of each attempted `Hop`.
        hop_geometries: (hops, atoms, 3), the centre at each.
    """

    times: Array
    active: IntArray
    gaps: Array
    internal_gaps: Array
    strengths: Array
    populations: Array
    totals: Array
    hop_table: Array
    hop_geometries: Array

    @property
    def hops(self) -> list[Hop]:
        """The attempted hops, in order."""
        kinds: list[Any] = [field.type for field in fields(Hop)]
        return [Hop(*(kind(value) for kind, value in zip(kinds, row, strict=True))) for row in self.hop_table]

    @property
    def duration(self) -> float:
        """How long the trajectory was followed."""
        return float(self.totals[-1, 0])


class Recorder(CenterReporter):
    """The reporter that collects a `TrajectoryRecord`."""

    def __init__(self, reportInterval: int, center: QuantumCenter) -> None:
        super().__init__(reportInterval, center)
        self._points: list[tuple[Any, ...]] = []
        self._totals: list[tuple[float, float]] = []
        self._hops: list[tuple[Any, ...]] = []
        self._geometries: list[Array] = []

    def report(self, simulation: Simulation, state: openmm.State) -> None:
        """Take one point."""
        states = self.getEigenstates(simulation, state)
        internal = states.internal_energies - states.internal_energies[0]
        active, populations = self.getActiveState(simulation), self.getPopulations(simulation)
        point = time_of(state), active, states.gaps, internal, states.oscillator_strengths, populations
        self._points.append(point)

    def check_energy(self, context: openmm.Context) -> None:
        """Take the total energy, which costs a force evaluation."""
        state = context.getState(energy=True)
        total = state.getPotentialEnergy() + state.getKineticEnergy()
        self._totals.append((time_of(state), total.value_in_unit(KJ_MOL)))

    def add_hop(self, hop: Hop, states: Eigenstates) -> None:
        """Take a hop, with the centre's atoms at it."""
        self._hops.append(astuple(hop))
        self._geometries.append(states.positions)

    def record(self) -> TrajectoryRecord:
        """All that was taken."""
        times, active, gaps, internal, strengths, populations = map(np.array, zip(*self._points, strict=True))
        hops = np.array(self._hops, float).reshape(-1, len(fields(Hop)))
        geometries = np.reshape(self._geometries, (-1, self._center.model.num_atoms, 3))
        return TrajectoryRecord(
            times, active, gaps, internal, strengths, populations, np.array(self._totals), hops, geometries
        )
