"""A trajectory's electronic state: its amplitudes, its random stream, and its choice of hops."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..units import HARTREE, KCAL, Array
from . import hop_rules

METHODS = ("fssh", "landau-zener", "none")
# The constant of the energy-based decoherence time that Granucci and Persico recommend.
DECOHERENCE_ENERGY = 0.1 * HARTREE
# Park and Rhee's rule: hop where the probability exceeds this, or the gap is below that.
PAPER_THRESHOLD, _SMALL_GAP = 0.5, 0.6275 * KCAL


class Levels(NamedTuple):
    """A Hamiltonian matrix with its eigenvalues and eigenvectors."""

    matrix: Array
    values: Array
    vectors: Array


@dataclass(frozen=True)
class HopRule:
    """How hops are chosen.

    Attributes:
        method: "fssh", "landau-zener", or "none" to stay on the active state.
        decoherence: the constant of the decoherence time in kJ/mol, or None for no correction.
        threshold: the Landau-Zener probability above which a passage hops; None draws a random number.
    """

    method: str = "fssh"
    decoherence: float | None = DECOHERENCE_ENERGY
    threshold: float | None = PAPER_THRESHOLD

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown hopping method '{self.method}'; choose from {', '.join(METHODS)}")
        if self.decoherence is not None and self.decoherence < 0:
            raise InputError(f"the decoherence energy must not be negative, found {self.decoherence}")
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise InputError(f"the Landau-Zener threshold is a probability, found {self.threshold}")


class Electrons:
    """Everything beyond positions and velocities that the next hop depends on, in one array `numbers`.

    Attributes:
        amplitudes: (n,) in the diabatic basis; a view of `numbers`.
    """

    _HEAD = ("random_key", "random_counter", "amplitude_state", "amplitude_gap")

    def __init__(self, states: int, rule: HopRule, seed: int | None) -> None:
        if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
            raise InputError(f"the seed must be a whole number from 0, found {seed!r}")
        self.rule = rule
        self.names = [
            *self._HEAD,
            *(f"amplitude{i}_{part}" for i in range(states) for part in ("real", "imag")),
            *(f"{name}{i}" for name in ("last_probability", "probability_rising") for i in range(states)),
        ]
        self.numbers = np.zeros(len(self.names))
        head, amplitudes, self._last, self._rising = np.split(self.numbers, 4 + states * np.array([0, 2, 3]))
        self.amplitudes = amplitudes.view(np.complex128)
        # 53 bits, which a double holds exactly.
        head[0], head[2] = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]) >> 11, -1

    @property
    def key(self) -> int:
        """The number that chooses the random stream."""
        return int(self.numbers[0])

    @property
    def active(self) -> int:
        """The active state that the amplitudes go with; -1 before the start."""
        return int(self.numbers[2])

    def belongs_to(self, active: int, levels: Levels) -> bool:
        """Whether the amplitudes were left on this state and Hamiltonian, and not set aside by the user."""
        return self.active == active and abs(self.numbers[3] - _signature(levels)) < 0.01

    def start(self, active: int, levels: Levels) -> None:
        """Begin in one pure adiabatic state."""
        self.amplitudes[:] = levels.vectors[:, active]
        self.switch(active)
        self.leave_at(levels)

    def leave_at(self, levels: Levels) -> None:
        """Note the Hamiltonian by which `belongs_to` will recognise the amplitudes."""
        self.numbers[3] = _signature(levels)

    def switch(self, active: int) -> None:
        """Change the active state. A new passage has to begin before the next Landau-Zener hop."""
        self.numbers[2], self._last[:], self._rising[:] = active, 2, 0

    def populations(self, levels: Levels) -> Array:
        """|c_i|^2 (n,) of the adiabatic states."""
        return np.abs(self.amplitudes @ levels.vectors) ** 2

    def advance(self, before: Levels, after: Levels, dt: float) -> tuple[int, float]:
        """Follow one step. Returns the state to hop to, or -1, and that hop's probability."""
        active, random = self.active, hop_rules.uniform(self.key, int(self.numbers[1]))
        self.numbers[1] += 1
        self.numbers[3] = _signature(after)
        probabilities = hop_rules.advance(
            self.amplitudes,
            active,
            before.matrix,
            before.vectors,
            after.matrix,
            after.vectors,
            after.values,
            dt,
        )
        if self.rule.method == "none":
            return -1, 0.0
        if self.rule.method == "fssh":
            target = hop_rules.choose(probabilities, random)
            return target, probabilities[target]

        probabilities, gaps = hop_rules.landau_zener_peaks(
            active, before.vectors, before.values, after.matrix, dt, self._last, self._rising
        )
        if not probabilities.any():
            return -1, 0.0
        if self.rule.threshold is None:
            wanted = probabilities > random
        else:
            wanted = (probabilities > self.rule.threshold) | ((probabilities > 0) & (gaps < _SMALL_GAP))
        if not wanted.any():
            return -1, 0.0
        # Of several states passed in one step, the one that the active state has most become.
        target = int(np.argmax(wanted * (1 + np.abs(before.vectors[:, active] @ after.vectors))))
        return target, probabilities[target]

    def decohere(self, levels: Levels, kinetic_energy: float, dt: float) -> None:
        """Apply the decoherence correction, if there is one, for the centre's own kinetic energy."""
        if (constant := self.rule.decoherence) is not None:
            hop_rules.decohere(
                self.amplitudes, self.active, levels.vectors, levels.values, kinetic_energy, constant, dt
            )


def _signature(levels: Levels) -> float:
    """The spread of the levels, in kJ/mol: it changes with the geometry, but not with wrapping."""
    return float(levels.values[-1] - levels.values[0])
