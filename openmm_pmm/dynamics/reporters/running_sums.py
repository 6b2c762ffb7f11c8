"""Keeping the files of sums over frames up to date during a simulation, at little cost."""

import atexit
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...storage.journal import Journal
from ...storage.tables import backup_name
from ...units import Array

# Saving waits until the run has gone on for this many times as long as the last save took.
_WAIT_FACTOR = 500
# The plot is slow. In a loop of short runs only the first ones draw it at once; later ones wait likewise.
_IMMEDIATE_PLOTS = 2


class RunningSums(ABC):
    """Sums that are saved from time to time. Each frame goes to a journal at once, so a kill loses none.

    Args:
        files: all that `_write` writes, beginning with the HDF5 file of the sums.
        sums: a Record with `frames` and `add`: the stored one, or an empty one.
        last_step: that of its last frame.
    """

    def __init__(self, files: Sequence[Path], sums: Any, last_step: int) -> None:
        self._files, self.sums, self.last_step = files, sums, last_step
        self._next_save = self._next_plot = 0.0
        self._plots, self._written = 0, self._file_identity()
        self._unsaved = self._unplotted = False
        self._journal = Journal(files[0])
        steps = self._journal.steps()
        if sums.frames and steps.get(sums.frames) == last_step and max(steps) > sums.frames:
            self._rebuild(max(steps), steps)
        else:
            self._journal.cut(sums.frames if steps.get(sums.frames) == last_step else 0)
        if self.count:
            self._note_change()  # a kill may have come between two of the files

    @abstractmethod
    def _frame(self, arrays: Sequence[Array]) -> Any:
        """Rebuild a frame from the arrays that the journal kept of it."""

    @abstractmethod
    def _write(self, plot: bool) -> None:
        """Write the plot, or else the sums and their tables."""

    @property
    def count(self) -> int:
        """The number of frames."""
        return self.sums.frames

    def steps(self) -> np.ndarray:
        """The step of the last frame."""
        return np.array([self.last_step])

    def add(self, step: int, frame: Any, arrays: Sequence[Any]) -> None:
        """Add a frame, of which the journal keeps `arrays`."""
        if self._journal.is_full():
            self.save(plot=False)  # the journal must reach back to the stored sums
        self._journal.add(self.sums, self.last_step, step, arrays)
        self.sums.add(frame)
        self.last_step = step
        self._note_change()

    def cut(self, count: int) -> Path | None:
        """Go back to `count` frames, if the journal reaches that far. The sums so far are kept."""
        if count not in (steps := self._journal.steps()):
            return None
        self.save(plot=False)
        shutil.copy2(self._files[0], side := backup_name(self._files[0], "cut"))
        self._rebuild(count, steps)
        return side

    def _rebuild(self, count: int, steps: dict[int, int]) -> None:
        self.sums, frames = self._journal.rebuild(count, type(self.sums))
        for arrays in frames:
            self.sums.add(self._frame(arrays))
        self.last_step = steps[count]
        self._note_change()
        self.save(plot=False)
        if not count:
            self._next_save = 0.0
            for path in reversed(self._files):
                path.unlink(missing_ok=True)
        self._journal.cut(count)

    def _note_change(self) -> None:
        if not self._unplotted:
            atexit.register(self._save_at_exit)
        self._unsaved = self._unplotted = True

    def autosave(self, ending: bool) -> None:
        """Save if the run is ending before the next frame, or else from time to time."""
        now = time.monotonic()
        if ending or now >= self._next_save:
            self.save(plot=ending and (self._plots < _IMMEDIATE_PLOTS or now >= self._next_plot))

    def save(self, plot: bool = True) -> None:
        """Bring the files up to date. Each is replaced whole, the HDF5 file first."""
        if not self.count:
            return
        start = time.monotonic()
        if self._unsaved:
            self._write(plot=False)
            self._unsaved, self._written = False, self._file_identity()
            self._next_save = start + _WAIT_FACTOR * (time.monotonic() - start)
        if plot and self._unplotted:
            self._write(plot=True)
            self._unplotted, self._plots = False, self._plots + 1
            self._next_plot = start + _WAIT_FACTOR * (time.monotonic() - start)
            atexit.unregister(self._save_at_exit)

    def _file_identity(self) -> tuple[int, int] | None:
        status = self._files[0].stat() if self._files[0].is_file() else None
        return status and (status.st_ino, status.st_mtime_ns)

    def _save_at_exit(self) -> None:
        # Not if the folder has gone, or if another reporter has taken the files over in the meantime.
        if self._written is not None and self._written == self._file_identity():
            self.save()
