"""The electronic absorption or emission spectrum."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from ...analysis.frames import FrameAnalysis, Snapshot
from ...analysis.plotting import save_figure
from ...analysis.spectrum.accumulator import SpectrumAccumulator
from ...analysis.spectrum.curves import AXES, axis_unit
from ...analysis.spectrum.files import StoredSpectrum, matrices_digest, write_spectrum_table
from ...analysis.spectrum.lines import ElectronicLines, Lines, LineSource, mean_lines
from ...errors import InputError
from ...storage.hdf5 import write_record
from ...units import EV
from ..options import line_width, whole_number
from . import Setup


def _unit(text: str) -> str:
    try:
        return axis_unit(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("spectrum")
    group.add_argument(
        "--state", type=whole_number, default=0, help="0 for absorption (default), or the state that emits"
    )
    group.add_argument("--unit", type=_unit, default="eV", help=f"the axis: {', '.join(AXES)} (default: eV)")
    group.add_argument(
        "--width",
        type=line_width,
        metavar="EV",
        help="a line's standard deviation in eV (default: 0.034)",
    )
    group.add_argument("--no-plot", action="store_true", help="draw no plots")


class SpectrumAnalysis:
    """The spectrum of any `LineSource`, per molecule, as `name`.csv, .h5 and .png."""

    def __init__(self, source: LineSource, args: Namespace, setup: Setup, name: str = "spectrum") -> None:
        self.source, self.accumulator = source, SpectrumAccumulator(source.bands, source.signal)
        self._width, self._unit = source.width if args.width is None else args.width * EV, args.unit
        self._table, self._store = setup.output(f"{name}.csv"), setup.output(f"{name}.h5")
        self._picture = None if args.no_plot else setup.output(f"{name}.png")
        self._model = matrices_digest(setup.model)

    def measure(self, snapshot: Snapshot) -> Lines:
        return mean_lines([self.source(states) for states in snapshot.states])

    def collect(self, value: Lines, index: int, time: float) -> None:
        self.accumulator.add(value)

    def finish(self) -> str:
        spectrum = self.accumulator.spectrum(self._width)
        write_spectrum_table(spectrum, self._table, self._unit)
        write_record(StoredSpectrum(spectrum, self.accumulator, self._model), self._store)
        if self._picture:
            save_figure(spectrum.plot(self._unit), self._picture)
        return spectrum.summary()


def analyses(args: Namespace, setup: Setup) -> list[FrameAnalysis]:
    if setup.model.num_states == 1 and args.state == 0:
        return []
    return [SpectrumAnalysis(ElectronicLines(setup.model, args.state), args, setup)]
