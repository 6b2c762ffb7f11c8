"""Vibronic spectra, the infrared band and the wells of the perturbed curves, for `analyze_trajectory`."""

from dataclasses import dataclass, field

import numpy as np

from ..analysis.frames import Snapshot
from ..analysis.trajectory import Setup, SpectrumAnalysis
from ..storage.tables import TableWriter
from ..units import WAVENUMBER
from .curves import isolated_curves, perturbed_curves
from .lines import Vibronic
from .summary import well_columns, well_row


@dataclass
class VibronicAnalysis(SpectrumAnalysis):
    """Writes the spectrum as vibronic.csv, .h5 and .png; with `options.infrared`, as infrared.csv and so on."""

    options: Vibronic = field(default_factory=Vibronic)

    def begin(self, setup: Setup) -> None:
        name = "infrared" if self.options.infrared else "vibronic"
        self._begin(setup, self.options.source(setup.model, self.state), name)

    def finish(self) -> str:
        summary = super().finish()
        if not self.options.infrared:
            return f"With vibrational structure:\n{summary}"
        spectrum = self._accumulator.spectrum(self._width)
        return "\n".join(
            f"infrared {band}: mean {spectrum.centers[row] / WAVENUMBER:.2f} cm-1, spread "
            f"{spectrum.spreads[row] / WAVENUMBER:.2f} cm-1, "
            f"oscillator strength {spectrum.strengths[row]:.4g}"
            for row, band in enumerate(spectrum.bands)
        )


class CurveAnalysis:
    """Writes curves.csv: a row for each frame and centre, with the wells of its curves."""

    def begin(self, setup: Setup) -> None:
        columns = [("frame", int), ("time (ps)", float), ("centre", int), *well_columns(setup.model)]
        self._table = TableWriter(setup.output("curves.csv"), columns)
        self._states, self._isolated = setup.model.num_states, isolated_curves(setup.model).frequencies
        self._sums, self._counts = np.zeros((2, self._states)), np.zeros(self._states)

    def measure(self, snapshot: Snapshot) -> list[list[float]]:
        return [well_row(perturbed_curves(states)) for states in snapshot.states]

    def collect(self, value: list[list[float]], index: int, time: float) -> None:
        for center, row in enumerate(value):
            self._table.write([index, time, center, *row])
            shifts = np.array(row[2 * self._states : 3 * self._states]) - self._isolated / WAVENUMBER
            self._sums += np.nan_to_num([shifts, shifts**2])
            self._counts += np.isfinite(shifts)

    def finish(self) -> str:
        means, squares = self._sums / np.where(self._counts, self._counts, np.nan)
        spreads = np.sqrt(np.maximum(squares - means**2, 0))
        rows = [
            f"{state:5}{isolated:12.2f}{means[state]:12.2f}{spreads[state]:12.2f}"
            for state, isolated in enumerate(self._isolated / WAVENUMBER)
        ]
        header = f"{'state':>5}{'isolated':>12}{'mean shift':>12}{'spread':>12}"
        return "\n".join(["Harmonic frequencies (cm-1):", header, *rows])
