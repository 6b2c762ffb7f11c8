"""A surface's errors at test geometries, against the number of its data points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.plotting import literal, new_figure
from ...model.shepard.data_point import DataPoint
from ...model.surface import Surface
from ...storage.csv_text import csv_lines
from ...units import EV, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _rms(errors: Array) -> tuple[Array, Array]:
    """The RMS (sizes,) of errors (sizes, geometries, states), and its standard error over the geometries."""
    squares = (errors**2).mean(axis=2)
    rms = np.sqrt(squares.mean(axis=1))
    return rms, squares.std(axis=1) / np.sqrt(max(squares.shape[1] - 1, 1)) / np.maximum(2 * rms, 1e-300)


@dataclass(frozen=True, eq=False)
class LearningCurve:
    """Adiabatic energies in kJ/mol at the same test geometries, from the first `sizes` points of a data set.

    Attributes:
        computed: by quantum chemistry, (geometries, n).
        interpolated: (sizes, geometries, n).
        failures: the number of further test geometries at which quantum chemistry failed.
    """

    sizes: Sequence[int]
    computed: Array
    interpolated: Array
    failures: int = 0

    @classmethod
    def measure(
        cls, sizes: Sequence[int], surfaces: Sequence[Surface], tests: Sequence[DataPoint], failures: int = 0
    ) -> "LearningCurve":
        """From one surface for each size."""
        matrices = [[surface(test.geometry)[0] for test in tests] for surface in surfaces]
        computed = np.linalg.eigvalsh([test.matrix for test in tests]).astype(float)
        return cls(tuple(sizes), computed, np.linalg.eigvalsh(matrices).astype(float), failures)

    @property
    def gap_errors(self) -> Array:
        """Of the gaps to the ground state, (sizes, geometries, n - 1); for one state, of its energy."""
        errors = self.interpolated - self.computed
        return errors[..., 1:] - errors[..., :1] if errors.shape[2] > 1 else errors

    def table(self) -> str:
        """CSV text, in eV."""
        gaps = np.abs(self.gap_errors)
        columns = [*_rms(gaps), np.median(gaps, axis=(1, 2)), gaps.max(axis=(1, 2))]
        columns += _rms(self.interpolated - self.computed)
        names = ["gap RMS", "gap RMS error bar", "gap median", "gap largest"]
        names += ["energy RMS", "energy RMS error bar"]
        header = ["points", *(f"{name} (eV)" for name in names)]
        rows = zip(self.sizes, *np.divide(columns, EV), strict=True)
        return "".join(csv_lines(header, rows, ["%d"] + ["%.4f"] * len(names)))

    def __str__(self) -> str:
        lines = [f"RMS errors in eV at {len(self.computed)} fresh geometries"]
        lines.append(f"{'points':>7}{'gaps':>18}{'energies':>18}")
        columns = np.divide([*_rms(self.gap_errors), *_rms(self.interpolated - self.computed)], EV)
        lines += map("{:7}{:9.3f} +- {:5.3f}{:9.3f} +- {:5.3f}".format, self.sizes, *columns)
        if self.failures:
            lines.append(f"At {self.failures} more, quantum chemistry failed.")
        return "\n".join(lines)

    def plot(self, title: str = "") -> "Figure":
        """The errors against the number of points, and each test geometry's error on the last surface."""
        figure, (left, right) = new_figure(1, 2, size=(9, 3.8))
        for label, errors in (("gaps", self.gap_errors), ("energies", self.interpolated - self.computed)):
            left.errorbar(self.sizes, *np.divide(_rms(errors), EV), marker="o", capsize=2, label=label)
        left.set(xscale="log", yscale="log", xlabel="data points", ylabel="RMS error (eV)")
        left.grid(which="both", alpha=0.2)
        left.legend(frameon=False)
        single = self.computed.shape[1] == 1
        gaps = self.computed - self.computed.min() if single else self.computed[:, 1:] - self.computed[:, :1]
        right.axhline(0, color="0.7", linewidth=1)
        right.plot(gaps / EV, self.gap_errors[-1] / EV, "o", markersize=4)
        right.set_xlabel(f"computed {'energy' if single else 'gap'} (eV)")
        right.set_ylabel(f"error with {self.sizes[-1]} points (eV)")
        figure.suptitle(literal(title))
        return figure
