"""What each trajectory of an ensemble does."""

from dataclasses import dataclass

from ..dynamics.electrons import HopRule
from ..errors import InputError
from ..units import FEMTOSECOND, KELVIN, KJ_MOL, PS, as_number


@dataclass(frozen=True)
class EnsembleSettings:
    """Times, energies and the temperature are `Quantity`s, or in ps, kJ/mol and K.

    Attributes:
        state: the state that is excited to.
        time: the longest time after the excitation.
        step: the time step; the ground-state runs take twice this.
        method, decoherence: as for `SurfaceHoppingIntegrator`; the method "none" stays on `state`.
        stop_after: end this long after reaching the ground state; None runs the whole time.
        temperature: of the ground-state runs, and of velocities where none are given.
        equilibration: one run on the ground state, after a short minimisation, that all trajectories share.
            Zero skips both.
        decorrelation: each trajectory's own run on the ground state after that, with fresh velocities.
        wigner: draw the centre's vibrations from Wigner's distribution.
        window: the lowest and highest excitation energy; a start is drawn again until it lies between them.
        report_interval: the steps between recorded points.
    """

    state: int = 1
    time: float = 1.0
    step: float = 0.5 * FEMTOSECOND
    method: str = "fssh"
    decoherence: bool = True
    stop_after: float | None = None
    temperature: float = 300.0
    equilibration: float = 2.0
    decorrelation: float = 0.5
    wigner: bool = False
    window: tuple[float, float] | None = None
    report_interval: int = 2

    def __post_init__(self) -> None:
        HopRule(self.method)
        for name in ("time", "step", "stop_after", "equilibration", "decorrelation", "temperature"):
            if (given := getattr(self, name)) is not None:
                if (value := as_number(given, KELVIN if name == "temperature" else PS, name)) < 0:
                    raise InputError(f"{name} must not be negative, found {given}")
                object.__setattr__(self, name, value)
        if not 0 < self.step <= self.time:
            raise InputError(
                f"the time ({self.time:g} ps) must be at least one step ({self.step:g} ps), above zero"
            )
        if not isinstance(self.report_interval, int) or self.report_interval < 1:
            raise InputError(f"report_interval is a number of steps from 1, found {self.report_interval!r}")
        if self.window is not None:
            window = tuple(as_number(edge, KJ_MOL, "the window") for edge in self.window)
            if len(window) != 2 or window[0] >= window[1]:
                raise InputError("the excitation window is two energies, the lower one first")
            if not self.wigner and self.decorrelation == 0:
                raise InputError(
                    "an excitation window needs starts to choose from: a decorrelation time, or Wigner's"
                )
            object.__setattr__(self, "window", window)

    def steps(self, time: float) -> int:
        """The number of hopping steps in a time."""
        return round(time / self.step)
