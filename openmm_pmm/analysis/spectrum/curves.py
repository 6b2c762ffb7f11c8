"""A spectrum with its errors, the axes that it can be shown against, and its plot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...storage.records import Record
from ...units import EV, PHOTON, WAVENUMBER, Array
from ..plotting import Figure, literal, new_figure, plot_with_error
from .lines import Signal

AXES = {"eV": "energy", "nm": "wavelength", "cm-1": "wavenumber"}
_ALIASES = {"ev": "eV", "nm": "nm"} | dict.fromkeys(("cm-1", "cm^-1", "1/cm", "cm⁻¹"), "cm-1")
# The plot shows this many of the strongest bands, where some curve is above this fraction of the highest.
_PLOTTED_BANDS, _VISIBLE = 9, 2e-3


def axis_unit(unit: str) -> str:
    """The usual spelling of "eV", "nm" or "cm-1"."""
    if (known := _ALIASES.get(str(unit).strip().lower())) is None:
        raise InputError(f"unknown unit '{unit}' for a spectrum's axis; choose from {', '.join(AXES)}")
    return known


@dataclass(frozen=True, eq=False)
class Spectrum(Record, kind="spectrum-curves"):
    """The mean over frames of broadened lines. Errors are standard errors from blocks of consecutive frames.

    Attributes:
        signal: what `values` are; a density is per kJ/mol.
        bands: the bands' names. Arrays have a row for each, and a last one for the total.
        energies: (points,) ascending, in kJ/mol.
        values, errors: (bands + 1, points).
        strengths, strength_errors: (bands + 1,) the mean strength of a frame's lines.
        centers, spreads: (bands + 1,) the mean and standard deviation of their energies, weighted by
            strength, in kJ/mol; NaN for a dark band.
        frames: how many went in.
    """

    signal: Signal
    bands: Sequence[str]
    energies: Array
    values: Array
    errors: Array
    strengths: Array
    strength_errors: Array
    centers: Array
    spreads: Array
    frames: int

    @property
    def total(self) -> Array:
        """The sum (points,) of all bands."""
        return self.values[-1]

    def against(self, unit: str) -> tuple[Array, Array, Array]:
        """A rising axis in "eV", "nm" or "cm-1", the values and the errors; a density is per that unit."""
        unit = axis_unit(unit)
        axis = (
            PHOTON / self.energies if unit == "nm" else self.energies / (EV if unit == "eV" else WAVENUMBER)
        )
        scale = self.energies / axis if self.signal.density else 1.0  # |dE/dx| on all three axes
        order = slice(None, None, -1 if unit == "nm" else 1)
        return axis[order], (self.values * scale)[:, order], (self.errors * scale)[:, order]

    def value_unit(self, unit: str) -> str:
        """The unit of the values that `against` gives."""
        return f"{self.signal.unit} per {axis_unit(unit)}" if self.signal.density else self.signal.unit

    def summary(self) -> str:
        """A table of each band's position, spread and strength."""
        names = [*self.bands, "total"]
        width = max(map(len, names))
        rows = [f"{'band':<{width}}  mean (eV)  mean (nm)  spread (eV)  {self.signal.strength}"]
        for row, name in enumerate(names):
            center = self.centers[row]
            place = f"{center / EV:9.4f}  {PHOTON / center:9.1f}  {self.spreads[row] / EV:11.4f}"
            error = f" +- {self.strength_errors[row]:.2g}" if self.frames > 1 else ""
            place = place if np.isfinite(center) else "dark".center(len(place))
            rows.append(f"{name:<{width}}  {place}  {self.strengths[row]:.4g}{error}")
        return "\n".join(rows)

    def plot(self, unit: str = "eV") -> Figure:
        """The total and the strongest bands, each with its error as a shaded range."""
        unit = axis_unit(unit)
        axis, values, errors = self.against(unit)
        heights = np.abs(values).max(axis=1)
        floor = _VISIBLE * heights.max()
        figure, axes = new_figure()
        shown = [row for row in np.argsort(-heights[:-1])[:_PLOTTED_BANDS] if heights[row] > floor]
        for row in [-1, *sorted(shown)]:
            style = {"color": "black", "linewidth": 2.4} if row < 0 else {"linewidth": 1.2}
            label = "total" if row < 0 else literal(self.bands[row]).replace("->", " → ")
            curve = np.ma.masked_where((row >= 0) & (np.abs(values[row]) < floor / 10), values[row])
            plot_with_error(axes, axis, curve, errors[row], label=label, **style)
        if len(visible := axis[np.abs(values).max(axis=0) > floor]) > 1:
            margin = 0.05 * (visible[-1] - visible[0])
            axes.set_xlim(max(visible[0] - margin, 0), visible[-1] + margin)
        axes.set_xlabel(f"{AXES[unit]} ({unit})".replace("cm-1", "cm⁻¹"))
        axes.set_ylabel(literal(f"{self.signal.name}, {self.value_unit(unit)}").replace("cm-1", "cm⁻¹"))
        axes.set_title(f"{self.frames:,} frame{'s' * (self.frames != 1)}", loc="right", fontsize="small")
        axes.legend(frameon=False)
        return figure
