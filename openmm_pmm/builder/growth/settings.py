"""What decides a growing data set, apart from its molecule and its level of theory."""

import math
from dataclasses import dataclass
from typing import Any

from ...checks import check_choice, checked_integer, checked_positive
from ...dynamics.hopping.electrons import DECOHERENCE_FORMS
from ...errors import InputError
from ...units import FEMTOSECOND, KELVIN, PS, as_number
from ..level import CHARGE_SCHEMES, DIABATIZATIONS


@dataclass(frozen=True, kw_only=True)
class GrowthSettings:
    """How points are found and computed. A run can be resumed only with the same settings.

    Attributes:
        diabatize: "block" or "properties"; by default "block" for casscf.
        least_overlap: a geometry is left out if its states, or for "block" its localised orbitals, overlap
            less than this with the reference's: another state or orbital has come in.
        charges: "natural" or "esp".
        varying_charges: also compute the charges' gradients, and give the model a `charge_surface`.
        derivatives: the order of the points' expansions. Below 2 needs a base surface.
        optimize: first optimise the ground state's geometry.
        symmetry: let each point stand for its images under exchanges of equivalent atoms and the mirror.
        state: where trajectories start; by default in the first excited state.
        duration, step: of a trajectory, in ps.
        temperature: of the ground state's harmonic vibrations, from which they start, in K.
        wigner: give these their zero-point motion; by default they are classical, as in molecular dynamics.
        trajectories: how many are run in each round.
        batch: how many points are added in each round.
        seed: of all random numbers.
        decoherence_form: as for `SurfaceHoppingIntegrator`; by default "edc", or what a resumed run began with.
    """

    diabatize: str | None = None
    least_overlap: float = 0.7
    charges: str = "natural"
    varying_charges: bool = False
    derivatives: int = 2
    optimize: bool = False
    symmetry: bool = True
    state: int | None = None
    duration: Any = 100 * FEMTOSECOND
    step: Any = 0.5 * FEMTOSECOND
    temperature: Any = 300.0
    wigner: bool = False
    trajectories: int = 8
    batch: int = 8
    seed: int = 0
    decoherence_form: str | None = None

    def __post_init__(self) -> None:
        check_choice("diabatisation", self.diabatize, DIABATIZATIONS, optional=True)
        check_choice("charges", self.charges, CHARGE_SCHEMES)
        check_choice("decoherence form", self.decoherence_form, DECOHERENCE_FORMS, optional=True)
        for name, low, high in (
            ("derivatives", 0, 2),
            ("trajectories", 1, 10_000),
            ("batch", 1, 999),
            ("seed", 0, 2**63),
            ("state", 0, 10_000),
        ):
            if (value := getattr(self, name)) is not None or name != "state":
                object.__setattr__(self, name, checked_integer(value, name, low, high))
        for name, target in (("duration", PS), ("step", PS), ("temperature", KELVIN)):
            object.__setattr__(self, name, as_number(getattr(self, name), target, name))
        if not 0 < self.least_overlap < 1:
            raise InputError(f"the least overlap must lie between 0 and 1, found {self.least_overlap}")
        checked_positive(self.temperature, KELVIN, "the temperature", or_zero=True)
        if not 0 < self.step <= min(self.duration, 2 * FEMTOSECOND):
            raise InputError(
                f"the step must be positive, at most 2 fs and within the duration; found "
                f"{self.step / FEMTOSECOND:g} fs for {self.duration / FEMTOSECOND:g} fs "
                "(a bare number is in ps)"
            )

    @property
    def steps(self) -> int:
        """The number of steps of a trajectory."""
        return math.floor(self.duration / self.step + 0.5)
