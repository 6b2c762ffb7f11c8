"""A trajectory's electronic state: its amplitudes, its random stream, and its choice of hops."""

from dataclasses import dataclass

import numpy as np

from ...checks import check_choice, checked_integer
from ...errors import InputError
from ...units import HARTREE, Array
from . import hop_rules
from .hop_rules import Eigensystem
from .landau_zener import PAPER_THRESHOLD, LandauZener

METHODS = ("fssh", "landau-zener", "none")
# The constant of the energy-based decoherence time that Granucci and Persico recommend.
DECOHERENCE_ENERGY = 0.1 * HARTREE
# SHARC's names for the correction's two forms, and the power of exp(-dt / tau) that damps an amplitude.
DECOHERENCE_FORMS = {"edc": 0.5, "edc_legacy": 1.0}
LANDAU_ZENER_REVISIONS = (1, 2)


@dataclass(frozen=True)
class HopRule:
    """How hops are chosen.

    Attributes:
        method: "fssh", "landau-zener", or "none" to stay on the active state.
        decoherence: the constant of the decoherence time in kJ/mol, or None for no correction.
        threshold: the Landau-Zener probability above which a passage hops; None draws a random number.
        decoherence_form: "edc" damps populations with the decoherence time, "edc_legacy" amplitudes.
        landau_zener_revision: 2, or 1 to repeat runs of the rule that missed close crossings.
    """

    method: str = "fssh"
    decoherence: float | None = DECOHERENCE_ENERGY
    threshold: float | None = PAPER_THRESHOLD
    decoherence_form: str = "edc"
    landau_zener_revision: int = 2

    def __post_init__(self) -> None:
        check_choice("hopping method", self.method, METHODS)
        if self.decoherence is not None and self.decoherence < 0:
            raise InputError(f"the decoherence energy must not be negative, found {self.decoherence}")
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise InputError(f"the Landau-Zener threshold is a probability, found {self.threshold}")
        check_choice("decoherence form", self.decoherence_form, DECOHERENCE_FORMS)
        if self.landau_zener_revision not in LANDAU_ZENER_REVISIONS:
            raise InputError(f"the Landau-Zener revision is 1 or 2, found {self.landau_zener_revision!r}")


class Electrons:
    """Everything beyond positions and velocities that the next hop depends on, in one array `numbers`.

    Attributes:
        amplitudes: (n,) in the diabatic basis; a view of `numbers`.
        landau_zener: the passages of the active state.
    """

    _HEAD = ("random_key", "random_counter", "amplitude_state", "amplitude_gap")

    def __init__(self, states: int, rule: HopRule, seed: int | None) -> None:
        seed = None if seed is None else checked_integer(seed, "the seed", 0)
        self.rule = rule
        self.names = [
            *self._HEAD,
            *(f"amplitude{i}_{part}" for i in range(states) for part in ("real", "imag")),
            *(f"{name}{i}" for name in ("last_probability", "probability_rising") for i in range(states)),
        ]
        self.numbers = np.zeros(len(self.names))
        head, amplitudes, last, rising = np.split(self.numbers, 4 + states * np.array([0, 2, 3]))
        self.landau_zener = LandauZener(rule.threshold, rule.landau_zener_revision, last, rising)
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

    def belongs_to(self, active: int, levels: Eigensystem) -> bool:
        """False if the user changed the state or the positions since the last step."""
        return self.active == active and abs(self.numbers[3] - _signature(levels)) < 0.01

    def start(self, active: int, levels: Eigensystem) -> None:
        """Begin in one pure adiabatic state."""
        self.amplitudes[:] = levels.vectors[:, active]
        self.numbers[2] = active
        self.landau_zener.restart()
        self.leave_at(levels)

    def leave_at(self, levels: Eigensystem) -> None:
        """Note the Hamiltonian by which `belongs_to` will recognise the amplitudes."""
        self.numbers[3] = _signature(levels)

    def switch(self, active: int) -> None:
        """Change the active state, after the hop that `advance` proposed, or its fallback."""
        self.numbers[2] = active
        self.landau_zener.switch(active)

    def populations(self, levels: Eigensystem) -> Array:
        """|c_i|^2 (n,) of the adiabatic states."""
        return np.abs(self.amplitudes @ levels.vectors) ** 2

    def advance(self, before: Eigensystem, after: Eigensystem, dt: float) -> tuple[int, float]:
        """Follow one step. Returns the state to hop to, or -1, and that hop's probability."""
        active, key, counter = self.active, self.key, int(self.numbers[1])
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
            target = hop_rules.choose(probabilities, hop_rules.uniform(key, counter))
            return target, probabilities[target]
        return self.landau_zener.propose(
            active, before, after, dt, lambda index: hop_rules.uniform(key + index, counter)
        )

    def decohere(self, levels: Eigensystem, kinetic_energy: float, dt: float) -> None:
        """Apply the decoherence correction, if there is one, for the centre's own kinetic energy."""
        if (constant := self.rule.decoherence) is not None:
            power = DECOHERENCE_FORMS[self.rule.decoherence_form]
            hop_rules.decohere(
                self.amplitudes,
                self.active,
                levels.vectors,
                levels.values,
                kinetic_energy,
                constant,
                dt,
                power,
            )


def _signature(levels: Eigensystem) -> float:
    """The spread of the levels, in kJ/mol: it changes with the geometry, but not with wrapping."""
    return float(levels.values[-1] - levels.values[0])
