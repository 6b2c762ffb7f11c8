"""An ensemble's averages, gathered one trajectory at a time so that memory does not grow with their number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.internal_coordinates import InternalCoordinates, torsion
from ...units import EV, Array
from ..record import TrajectoryRecord
from ..settings import EnsembleSettings
from .lifetimes import Lifetime, lifetimes

# Sets of four atoms, by their names.
Torsions = Mapping[str, Sequence[int]]

UNTWISTED = "untwisted"
STOKES_PARTS = ("total", "internal", "Coulomb")
# A torsion further than this from planar, in degrees, counts as twisted.
_TWISTED = 45.0
_EMISSION_TIMES, _EMISSION_BIN, _EMISSION_BINS = 100, 0.05 * EV, 600


@dataclass(frozen=True)
class Decay:
    """A trajectory's first hop to the ground state: when, at which gap, and with which torsions in degrees."""

    trajectory: int
    time: float
    gap: float
    torsions: Array
    channel: str


@dataclass(frozen=True)
class Health:
    """A trajectory's drift of the total energy in kJ/mol/ps, its hops, and the largest jump at one."""

    trajectory: int
    duration: float
    drift: float
    accepted: int
    frustrated: int
    jump: float


class EnsembleStatistics:
    """Sums over trajectories, on their common times.

    A trajectory that was stopped after reaching the ground state counts as staying there.

    Args:
        torsions: by name, four indices of atoms in the model.

    Attributes:
        times: (points,) in ps.
        counts: (points, states), the trajectories on each state.
        amplitudes: (points, states), the sum of the squared amplitudes.
        decays, health: a row for each trajectory that has one.
    """

    def __init__(self, settings: EnsembleSettings, states: int, torsions: Torsions) -> None:
        self.settings, self.torsion_names, self.size = settings, list(torsions), 0
        coordinates = [torsion(*atoms) for atoms in torsions.values()]
        self._torsions = InternalCoordinates(coordinates) if coordinates else None
        self.times = np.arange(0, settings.steps(settings.time) + 1, settings.report_interval) * settings.step
        self.counts, self.amplitudes = np.zeros((2, len(self.times), states))
        self._shift_sums = np.zeros((2, len(self.times), 3))
        self._time_bins = np.arange(len(self.times)) // -(-len(self.times) // _EMISSION_TIMES)
        self._emission = np.zeros((self._time_bins[-1] + 1, _EMISSION_BINS))
        self._departures: list[tuple[float, bool]] = []
        self._arrivals: list[tuple[float, bool]] = []
        self.decays: list[Decay] = []
        self.health: list[Health] = []

    def add(self, index: int, record: TrajectoryRecord) -> None:
        """Count one trajectory."""
        self.size += 1
        points = np.arange(len(record.times))
        self.counts[points, record.active] += 1
        self.amplitudes[points] += record.populations
        self.counts[len(points) :, 0] += 1
        self.amplitudes[len(points) :, 0] += 1

        excited = points[record.active > 0]
        state = record.active[excited]
        gaps, internal = record.gaps[excited, state], record.internal_gaps[excited, state]
        parts = np.column_stack([gaps, internal, gaps - internal])
        shifts = parts - parts[:1]
        self._shift_sums[:, excited] += [shifts, shifts**2]
        bins = np.minimum(gaps // _EMISSION_BIN, _EMISSION_BINS - 1).astype(int)
        rates = record.strengths[excited, state] * gaps**2  # Einstein's A is proportional to f E^2
        np.add.at(self._emission, (self._time_bins[excited], bins), rates)
        self._add_hops(index, record)

    def _add_hops(self, index: int, record: TrajectoryRecord) -> None:
        hops = record.hops
        accepted = [hop for hop in hops if hop.accepted]
        self._departures.append((accepted[0].time, True) if accepted else (record.duration, False))
        first = next((i for i, hop in enumerate(hops) if hop.accepted and hop.target == 0), None)
        self._arrivals.append((record.duration, False) if first is None else (hops[first].time, True))
        if first is not None:
            geometry = record.hop_geometries[first]
            angles = np.degrees(self._torsions.values(geometry)) if self._torsions else np.zeros(0)
            twists = 90 - np.abs(np.abs(angles) - 90)
            channel = self.torsion_names[twists.argmax()] if twists.max(initial=0) > _TWISTED else UNTWISTED
            self.decays.append(Decay(index, hops[first].time, abs(hops[first].gap), angles, channel))
        time, energy = (record.totals - record.totals.mean(axis=0)).T
        jump = max((abs(hop.energy_after - hop.energy_before) for hop in hops), default=0.0)
        drift = float(time @ energy / (time @ time))
        frustrated = len(hops) - len(accepted)
        self.health.append(Health(index, record.duration, drift, len(accepted), frustrated, jump))

    def lifetimes(self) -> dict[str, tuple[int, dict[str, Lifetime]]]:
        """For each process that the run can show: how many trajectories went through it, and its lifetimes."""
        if self.settings.method == "none" or self.settings.state == 0:
            return {}
        processes = {"reaching state 0": self._arrivals}
        if self.settings.state > 1:
            processes[f"leaving state {self.settings.state}"] = self._departures
        results = {}
        for name, events in processes.items():
            times, decayed = map(np.array, zip(*events, strict=True))
            results[name] = int(decayed.sum()), lifetimes(times, decayed, self.settings.time)
        return results

    def stokes_shift(self) -> tuple[Array, Array, Array]:
        """The number of trajectories still excited (points,), and over them the mean change of the gap to state 0
        since the excitation, with its standard error: (points, 3) for the total, internal and Coulomb parts.
        """
        count = self.counts[:, 1:].sum(axis=1)
        mean, square = self._shift_sums / np.where(count > 0, count, np.nan)[:, None]
        variance = np.maximum(square - mean**2, 0)
        return count, mean, np.sqrt(variance / np.where(count > 1, count - 1, np.nan)[:, None])

    def emission(self) -> tuple[Array, Array, Array]:
        """Times, energies, and the rate of emission (times, energies) relative to its maximum."""
        points = np.bincount(self._time_bins)
        lit = np.flatnonzero(self._emission.any(axis=0))
        bins = np.arange(max(lit[0] - 2, 0), min(lit[-1] + 3, _EMISSION_BINS)) if len(lit) else lit
        rates = self._emission[:, bins] / points[:, None]
        times = np.bincount(self._time_bins, self.times) / points
        return times, (bins + 0.5) * _EMISSION_BIN, rates / rates.max() if len(lit) else rates
