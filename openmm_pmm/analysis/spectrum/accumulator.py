"""Averaging lines into a spectrum, over any number of frames, in constant memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, SimulationError
from ...storage.records import Record
from ...units import WAVENUMBER, Array, IntArray
from .curves import Spectrum
from .lines import ABSORPTION, DEFAULT_WIDTH, Lines, Signal

_BLOCKS, _BINS = 32, 2048
_FINEST_STEP = WAVENUMBER / 64
# Lines are binned once this many frames or lines have gathered, which costs far less than frame by frame.
_BATCH_FRAMES, _BATCH_LINES = 64, 2**14
_POINTS_PER_WIDTH, _MOST_POINTS = 5, 10_000
_TAIL = 6  # how far a Gaussian reaches, in standard deviations
_DARK = 1e-12


def _shares(energies: Array, steps: Array | float) -> list[tuple[IntArray, Array]]:
    """The bins on either side of each line, and their shares of it: its strength and mean energy are kept."""
    below, beyond = np.divmod(energies / steps, 1)
    bins = below.astype(np.int64)
    return [(bins % _BINS, 1 - beyond), ((bins + 1) % _BINS, beyond)]


@dataclass(eq=False)
class SpectrumAccumulator(Record, kind="spectrum-sums"):
    """Histograms of line strength over energy, for each band and each block of consecutive frames.

    Neither the range nor the length of the run need be known. Each band has 2,048 bins, whose width doubles
    when its lines outgrow them; there are 32 blocks, whose length doubles when the frames do. Broadening
    comes last, so its width can be chosen afterwards.

    Attributes:
        bands, signal: those of the `LineSource`.
        frames: how many have been added.
        sums: (blocks, bands, bins). The energy k * step falls into bin k modulo their number.
        steps, lowest, highest: (bands,) the bins' width, and the range of the lines so far, in kJ/mol.
        block_length: in frames.

    >>> accumulator = SpectrumAccumulator(["S1"])
    >>> for energy in 300.0, 310.0:
    ...     accumulator.add(Lines(np.array([0]), np.array([energy]), np.array([0.5])))
    >>> spectrum = accumulator.spectrum()
    >>> print(f"{spectrum.strengths[0]:.3f} at {spectrum.centers[0]:.1f} kJ/mol")
    0.500 at 305.0 kJ/mol
    """

    bands: Sequence[str]
    signal: Signal = ABSORPTION
    frames: int = 0
    sums: Any = None
    steps: Any = None
    lowest: Any = None
    highest: Any = None
    block_length: int = 1

    def __post_init__(self) -> None:
        self.bands, count = tuple(self.bands), len(self.bands)
        self._waiting: list[Lines] = []
        self._waiting_lines = 0
        if self.sums is None:
            self.sums, self.steps = np.zeros((_BLOCKS, count, _BINS)), np.full(count, _FINEST_STEP)
            self.lowest, self.highest = np.full(count, np.inf), np.full(count, -np.inf)
        shapes = [np.shape(part) for part in (self.sums, self.steps, self.lowest, self.highest)]
        if (
            shapes != [(_BLOCKS, count, _BINS), *[(count,)] * 3]
            or not 0 <= self.frames <= _BLOCKS * self.block_length
            or not (self.highest - self.lowest < _BINS * self.steps).all()
        ):
            raise InputError("the sums of the spectrum do not fit together")

    def add(self, lines: Lines) -> None:
        """Add the next frame. Its arrays are kept for a while, so they must not be changed."""
        self._waiting.append(lines)
        self._waiting_lines += len(lines.energies)
        self.frames += 1
        if len(self._waiting) >= _BATCH_FRAMES or self._waiting_lines >= _BATCH_LINES:
            self._bin_waiting()

    def stored_fields(self) -> Any:
        self._bin_waiting()
        return super().stored_fields()

    def _bin_waiting(self) -> None:
        waiting, self._waiting, self._waiting_lines = self._waiting, [], 0
        if not waiting:
            return
        bands, energies, strengths = map(np.concatenate, zip(*waiting, strict=True))
        if not (np.isfinite(energies).all() and np.isfinite(strengths).all()):
            self.frames -= len(waiting)
            raise SimulationError(
                "a line of the spectrum has an energy or a strength that is NaN or infinite"
            )
        while self.frames > _BLOCKS * self.block_length:
            self.sums[: _BLOCKS // 2] = self.sums[0::2] + self.sums[1::2]
            self.sums[_BLOCKS // 2 :] = 0
            self.block_length *= 2
        self._make_room(bands, energies)
        frames = np.arange(self.frames - len(waiting), self.frames)
        blocks = np.repeat(frames // self.block_length, [len(lines.energies) for lines in waiting])
        for bins, share in _shares(energies, self.steps[bands]):
            np.add.at(self.sums, (blocks, bands, bins), share * strengths)

    def _make_room(self, bands: IntArray, energies: Array) -> None:
        """Widen the bins of each band that these lines would overflow."""
        lowest, highest = self.lowest.copy(), self.highest.copy()
        np.minimum.at(lowest, bands, energies)
        np.maximum.at(highest, bands, energies)
        needed = (highest - lowest) / (_BINS - 3)
        for band in np.flatnonzero(needed > self.steps).tolist():
            places, sums = self._histogram(band)
            self.steps[band] *= 2 ** np.ceil(np.log2(needed[band] / self.steps[band]))
            self.sums[:, band] = 0
            for bins, share in _shares(places, self.steps[band]):
                np.add.at(self.sums[:, band].T, bins, (share * sums).T)
        self.lowest, self.highest = lowest, highest

    def _histogram(self, band: int) -> tuple[Array, Array]:
        """The energies (m,) of a band's filled bins, ascending, and a copy of their sums (blocks, m)."""
        step, first = self.steps[band], self.lowest[band]
        bins = np.arange(_BINS) + (int(np.floor(first / step)) if np.isfinite(first) else 0)
        bins = bins[self.sums[:, band].any(axis=0)[bins % _BINS]]
        return bins * step, self.sums[:, band, bins % _BINS]

    def _mean_and_error(self, sums: Array) -> tuple[Array, Array]:
        """From sums over each block (blocks, ...). The last, unfinished block counts in the mean alone."""
        mean, full = sums.sum(axis=0) / self.frames, self.frames // self.block_length
        if full < 2:
            return mean, np.full_like(mean, np.nan)
        return mean, np.sqrt(sums[:full].var(axis=0, ddof=1) / (self.block_length * self.frames))

    def _grid(self, width: float) -> Array:
        seen = np.isfinite(self.lowest)
        low, high = (self.lowest[seen].min(), self.highest[seen].max()) if seen.any() else (0.0, 0.0)
        step = max(max(width, self.steps.min()) / _POINTS_PER_WIDTH, (high - low) / _MOST_POINTS)
        reach = _TAIL * max(width, step, self.steps.max()) + self.steps.max()
        first = max(1, np.floor((low - reach) / step))
        return step * np.arange(first, max(first + 2, np.ceil((high + reach) / step) + 1))

    def _broadened(self, band: int, places: Array, sums: Array, grid: Array, width: float) -> Array:
        """A band's signal (blocks, points). No line is made narrower than the bins or the grid can show."""
        step = self.steps[band]
        sigma = max(width, step, np.diff(grid).max())
        sigma = np.sqrt(sigma**2 - step**2 / 6)  # sharing a line between two bins has already widened it
        weights = sums * (self.signal.factor * places**self.signal.power / (np.sqrt(2 * np.pi) * sigma))
        curves = np.zeros((_BLOCKS, len(grid)))
        for start in range(0, len(places), 256):
            part = places[start : start + 256]
            near = slice(*np.searchsorted(grid, [part[0] - _TAIL * sigma, part[-1] + _TAIL * sigma]))
            shapes = np.exp(-0.5 * ((grid[near] - part[:, None]) / sigma) ** 2)
            curves[:, near] += weights[:, start : start + 256] @ shapes
        return curves

    def spectrum(self, width: float | Array = DEFAULT_WIDTH, energies: Array | None = None) -> Spectrum:
        """The spectrum so far.

        Args:
            width: the standard deviation of each line's Gaussian, in kJ/mol; or one for each band.
            energies: ascending points in kJ/mol; by default an even grid over all lines.
        """
        self._bin_waiting()
        if self.frames == 0:
            raise InputError("the spectrum has no frames yet")
        widths = np.broadcast_to(width, len(self.bands))
        grid = self._grid(float(np.max(width))) if energies is None else energies
        total, rows = np.zeros((_BLOCKS, len(grid))), []
        strengths, moments = np.zeros((_BLOCKS, len(self.bands) + 1)), np.zeros((3, len(self.bands) + 1))
        for band in range(len(self.bands)):
            places, sums = self._histogram(band)
            total += (curves := self._broadened(band, places, sums, grid, widths[band]))
            rows.append(self._mean_and_error(curves))
            strengths[:, band] = sums.sum(axis=1)
            moments[:, band] = places ** np.arange(3)[:, None] @ np.abs(sums.sum(axis=0)) / self.frames
        strengths[:, -1], moments[:, -1] = strengths.sum(axis=1), moments.sum(axis=1)
        center, square = moments[1:] / np.where(moments[0] > _DARK, moments[0], np.nan)
        values, errors = map(np.array, zip(*rows, self._mean_and_error(total), strict=True))
        spread = np.sqrt(np.maximum(square - center**2, 0))
        strength, error = self._mean_and_error(strengths)
        return Spectrum(
            self.signal, self.bands, grid, values, errors, strength, error, center, spread, self.frames
        )
