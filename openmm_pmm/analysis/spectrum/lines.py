"""Spectral lines: what one frame adds to a spectrum.

A `LineSource` turns a frame's eigenstates into lines, and names the `Signal` that they add up to. A new kind
of spectrum is a new source; binning, errors, files and plots are shared.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...core.eigenstates import Eigenstates
from ...errors import InputError, warn
from ...model.model import Model
from ...storage.records import Record
from ...units import (
    COULOMB,
    ELECTRON_MASS,
    EV,
    HBAR,
    LIGHT_SPEED,
    MOLAR_ABSORPTIVITY,
    NANOSECOND,
    Array,
    IntArray,
    oscillator_strengths,
)

# The standard deviation of the Gaussian that stands in for a line's vibrational structure, as in PyMM.
DEFAULT_WIDTH = 0.034 * EV


class Lines(NamedTuple):
    """Any number m of lines: the index of each one's band, its energy in kJ/mol, and its strength."""

    bands: IntArray
    energies: Array
    strengths: Array


@dataclass(frozen=True)
class Signal(Record, kind="signal"):
    """What a spectrum shows. With g a line shape of unit area over the energy in kJ/mol,

        signal(E) = factor < sum_lines strength E_line^power g(E - E_line) >

    Attributes:
        name, unit: for headers and axes.
        density: whether it is an amount per unit of the axis, which `unit` then leaves out.
        strength: what the lines' strengths are.
    """

    name: str
    unit: str
    factor: float
    power: int = 0
    density: bool = False
    strength: str = "oscillator strength"


# A line's cross section integrates to 2 pi^2 f in units of e^2 hbar / (4 pi eps0 m c).
ABSORPTION = Signal(
    "molar absorptivity",
    "1/(M cm)",
    2 * np.pi**2 * COULOMB * HBAR / (ELECTRON_MASS * LIGHT_SPEED) / MOLAR_ABSORPTIVITY,
)
# Einstein's A = 2 f omega^2 in units of e^2 / (4 pi eps0 m c^3), in vacuum.
EMISSION = Signal(
    "emission rate",
    "1/ns",
    2 * COULOMB / (HBAR**2 * ELECTRON_MASS * LIGHT_SPEED**3) * NANOSECOND,
    power=2,
    density=True,
)


class LineSource(Protocol):
    """Gives each frame's lines. It keeps nothing between frames, since they may be shared among processes.

    Attributes:
        bands: the names of the groups of lines that get a curve each.
        signal: what they add up to.
        width: the default standard deviation of a line, in kJ/mol.
    """

    bands: Sequence[str]
    signal: Signal
    width: float

    def __call__(self, states: Eigenstates) -> Lines: ...


class ElectronicLines:
    """One line for each vertical transition: up from the ground state, or down from an excited `state`."""

    def __init__(self, model: Model, state: int = 0) -> None:
        self.state = model.check_state(state)
        if model.num_states < 2:
            raise InputError("a spectrum needs a model with at least two states")
        if not model.dipole_matrix.any():
            warn("the model has neither dipoles nor charges, so its spectrum is zero")
        finals = range(self.state) if self.state else range(1, model.num_states)
        self._finals = slice(finals.start, finals.stop)
        self._indices = np.arange(len(finals))
        self.bands: Sequence[str] = tuple(f"{self.state}->{final}" for final in finals)
        self.signal = EMISSION if self.state else ABSORPTION
        self.width = DEFAULT_WIDTH

    def __call__(self, states: Eigenstates) -> Lines:
        gaps = np.abs(states.levels[self._finals] - states.levels[self.state])
        return Lines(
            self._indices, gaps, oscillator_strengths(gaps, states.dipoles[self.state, self._finals])
        )


def mean_lines(parts: Sequence[Lines]) -> Lines:
    """The lines of several independent molecules, per molecule."""
    if len(parts) == 1:
        return parts[0]
    bands, energies, strengths = map(np.concatenate, zip(*parts, strict=True))
    return Lines(bands, energies, strengths / len(parts))
