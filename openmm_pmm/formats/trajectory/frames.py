"""A trajectory in one file or several, read frame by frame."""

import bisect
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...storage.files import PathLike
from .readers import Coordinates, TrajectoryFile, XtcFile, open_trajectory_file

_DAMAGE = (OSError, ValueError, EOFError, StopIteration, ZeroDivisionError)
# In nm; beyond it lie the fill values of unwritten frames, and simulations that have blown up.
_FARTHEST = 1e9


def _read(file: TrajectoryFile, index: int) -> Coordinates:
    frame = file.read(index)
    flat = frame.positions.ravel()
    # An XTC frame is whole numbers times one scale, so a few positions speak for all.
    sample = flat[:30] if isinstance(file, XtcFile) else flat
    if not sample @ sample < _FARTHEST**2:
        raise ValueError("a position is NaN or infinite")
    if len(flat) > 3 and not flat[-6:].any():
        raise ValueError("it ends in zeros")
    if frame.box is not None and not np.isfinite(frame.box).all():
        raise ValueError("its box is NaN or infinite")
    return frame


def _intact_frames(path: Path, file: TrajectoryFile) -> int:
    """The number of frames before a damaged end, of which it warns."""
    count = file.frames
    while count:
        try:
            _read(file, count - 1)
            break
        except _DAMAGE:
            count -= 1
    if count == 0:
        raise InputError.at(path, None, "it holds no complete frame with positions")
    if count < file.frames or file.unread:
        lost = file.frames - count + round(file.unread * count / max(path.stat().st_size - file.unread, 1))
        what = "the last frame is" if lost <= 1 else f"about {lost} frames at its end are"
        warn(f"{path}: {what} damaged or incomplete; the {count} before are used")
    return count


class Trajectory:
    """The frames of XTC, TRR, DCD or Amber NetCDF files, one file after another, as `Coordinates`.

    A damaged end of a file, as a stopped simulation leaves it, is dropped with a warning. Only one file is
    open at a time. A copy in another process opens its own.

    Attributes:
        paths: the files.
        atoms: the number of particles.
    """

    def __init__(self, paths: PathLike | Sequence[PathLike]) -> None:
        self._open: tuple[tuple[int, int], TrajectoryFile] | None = None
        self.paths = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
        self.atoms = self._file(0).atoms
        counts = []
        for number, path in enumerate(self.paths):
            counts.append(_intact_frames(path, file := self._file(number)))
            if file.atoms != self.atoms:
                raise InputError.at(
                    path, None, f"it has {file.atoms} atoms, but {self.paths[0]} has {self.atoms}"
                )
        self._starts = [0, *itertools.accumulate(counts)]

    def _file(self, number: int) -> TrajectoryFile:
        key = os.getpid(), number  # a forked process must not share its parent's place in the file
        if self._open is None or self._open[0] != key:
            self.close()
            self._open = key, open_trajectory_file(self.paths[number])
        return self._open[1]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: int) -> Coordinates:
        index = range(len(self))[index]
        number = bisect.bisect_right(self._starts, index) - 1
        file, local = self._file(number), index - self._starts[number]
        try:
            return _read(file, local)
        except _DAMAGE as error:
            raise InputError.at(
                self.paths[number], None, f"frame {local} (from 0) is damaged: {error}"
            ) from None

    def __iter__(self) -> Iterator[Coordinates]:
        return (self[index] for index in range(len(self)))

    def close(self) -> None:
        """Close the open file. Reading opens it again."""
        if self._open is not None:
            self._open[1].close()
        self._open = None

    def __del__(self) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": None}
