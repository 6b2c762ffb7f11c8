"""A coordinate on an even grid, in the sinc basis (Colbert and Miller, J. Chem. Phys. 96, 1982, 1992)."""

import numpy as np
from scipy.linalg import toeplitz

from ..errors import InputError
from ..units import HBAR, Array

_MAX_POINTS = 4000


class Grid:
    """Evenly spaced `points` from `start` to `stop`, at most `spacing` apart, and their kinetic energy.

    A wavefunction on it is a unit vector: its value at a point times the root of the spacing.
    """

    def __init__(self, start: float, stop: float, spacing: float, mass: float) -> None:
        count = int(np.ceil((stop - start) / spacing)) + 1
        if count > _MAX_POINTS:
            raise InputError(
                f"these levels need a grid of {count} points, and the limit is {_MAX_POINTS}: are the "
                "distances in nm, the energies in kJ/mol and the mass in Da?"
            )
        self.points, self.spacing = np.linspace(start, stop, count, retstep=True)
        self.mass = mass
        steps = np.arange(1, count)
        row = np.append(np.pi**2 / 6, (-1.0) ** steps / steps**2)
        self.kinetic = toeplitz(row * HBAR**2 / (mass * self.spacing**2))

    def solve(self, potential: Array, ceiling: float) -> tuple[Array, Array]:
        """The energies below `ceiling`, and their wavefunctions as rows, for a potential (points,).

        Each wavefunction is positive in its last lobe, as Hermite functions are.
        """
        energies, columns = np.linalg.eigh(self.kinetic + np.diag(potential))
        rows = columns.T[energies < ceiling]
        last_lobe = -1 - (np.abs(rows[:, ::-1]) > 0.1 / np.sqrt(len(energies))).argmax(axis=1)
        return energies[: len(rows)], rows * np.sign(rows[np.arange(len(rows)), last_lobe])[:, None]

    def oscillator(self, center: float, quantum: float, count: int) -> Array:
        """The first wavefunctions (count, points) of a harmonic well with the level spacing `quantum`."""
        length = zero_point_length(self.mass, quantum)
        x = (self.points - center) / length
        rows = np.zeros((count + 1, len(x)))
        rows[0] = np.sqrt(self.spacing / length) / np.pi**0.25 * np.exp(-(x**2) / 2)
        for v in range(count - 1):
            rows[v + 1] = (np.sqrt(2) * x * rows[v] - np.sqrt(v) * rows[v - 1]) / np.sqrt(v + 1)
        return rows[:count]


def zero_point_length(mass: float, quantum: float) -> float:
    """sqrt(hbar / m w), the turning point of a harmonic ground level."""
    return HBAR / np.sqrt(mass * quantum)


def wave_number(mass: float, kinetic_energy: float) -> float:
    """sqrt(2 m E) / hbar. A grid holds waves up to pi over its spacing."""
    return np.sqrt(2 * mass * kinetic_energy) / HBAR


def find_well(energies: Array) -> tuple[int, int, int] | None:
    """In a table ordered by distance, the deepest local minimum between the highest points on either side.

    Returns the indices (left rim, bottom, right rim), or None if the curve has no minimum inside.
    """
    left, right = np.maximum.accumulate(energies), np.maximum.accumulate(energies[::-1])[::-1]
    depths = np.minimum(left, right) - energies
    bottom = int(depths.argmax())
    if depths[bottom] <= 0:
        return None
    return int(energies[:bottom].argmax()), bottom, len(energies) - 1 - int(energies[:bottom:-1].argmax())
