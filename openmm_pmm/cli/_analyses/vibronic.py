"""Spectra with vibrational structure, the infrared band, and the wells of the perturbed curves."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from copy import copy
from dataclasses import replace

import numpy as np

from ...analysis.frames import FrameAnalysis, Snapshot
from ...errors import InputError
from ...storage.tables import TableWriter
from ...units import WAVENUMBER
from ...vibronic import Vibronic, isolated_curves, perturbed_curves
from ...vibronic.summary import well_columns, well_row
from ..options import positive_integer
from . import Setup
from .spectrum import SpectrumAnalysis


def _kelvin(text: str) -> float:
    try:
        return Vibronic(float(text)).temperature
    except ValueError:
        raise ArgumentTypeError(f"expected a temperature in K from 0, found '{text}'") from None


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("vibrational structure").add_argument
    add(
        "--vibronic",
        nargs="*",
        type=int,
        metavar="STATE",
        help="write vibronic.csv, for these final states (default: all); needs a scan or an LVC surface",
    )
    add("--infrared", action="store_true", help="write infrared.csv, the band of the scanned coordinate")
    add("--curves", action="store_true", help="write curves.csv: each frame's minima, frequencies and Te")
    add("--temperature", type=_kelvin, metavar="K", help="of the vibrational populations (default: 300)")
    add(
        "--harmonic",
        action="store_true",
        help="levels of the parabola at each minimum, not of the full curve",
    )
    add(
        "--levels",
        type=positive_integer,
        metavar="N",
        help="of each state (default: all that the scan holds)",
    )


class InfraredAnalysis(SpectrumAnalysis):
    """The infrared band, with its summary in wavenumbers."""

    def finish(self) -> str:
        super().finish()
        spectrum = self.accumulator.spectrum(self.source.width)
        return "\n".join(
            f"infrared {band}: mean {spectrum.centers[row] / WAVENUMBER:.2f} cm-1, spread "
            f"{spectrum.spreads[row] / WAVENUMBER:.2f} cm-1, "
            f"oscillator strength {spectrum.strengths[row]:.4g}"
            for row, band in enumerate(spectrum.bands)
        )


class VibronicAnalysis(SpectrumAnalysis):
    """The vibronic spectrum, whose summary stands beside the electronic one's."""

    def finish(self) -> str:
        return "With vibrational structure:\n" + super().finish()


class CurveAnalysis:
    """A row for each frame and centre, with the wells of its curves."""

    def __init__(self, setup: Setup) -> None:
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


def analyses(args: Namespace, setup: Setup) -> list[FrameAnalysis]:
    if (args.harmonic or args.levels or args.temperature is not None) and not (
        args.vibronic is not None or args.infrared
    ):
        raise InputError("--temperature, --harmonic and --levels need --vibronic or --infrared")
    options = Vibronic(args.temperature, harmonic=args.harmonic, levels=args.levels)
    found: list[FrameAnalysis] = []
    if args.vibronic is not None:
        source = replace(options, states=args.vibronic or None).source(setup.model, args.state)
        found.append(VibronicAnalysis(source, args, setup, "vibronic"))
    if args.infrared:
        # The axis and the width on the command line are those of electronic bands.
        own = copy(args)
        own.unit, own.width = "cm-1", None
        source = replace(options, infrared=True).source(setup.model, args.state)
        found.append(InfraredAnalysis(source, own, setup, "infrared"))
    if args.curves:
        found.append(CurveAnalysis(setup))
    return found
