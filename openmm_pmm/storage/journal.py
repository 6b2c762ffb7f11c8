"""The latest frames of a running sum, from which it can be rebuilt as it was after any of them."""

import glob
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..units import Array
from .files import append_bytes
from .hdf5 import read_record, write_record

# A part ends at this size. The last two parts are kept.
PART_BYTES = 2**25


def _packed(step: int, arrays: Sequence[Any]) -> bytes:
    """As float64: the entry's length, the step, and each array's rank, shape and values."""
    pieces = [piece for a in map(np.asarray, arrays) for piece in ([a.ndim, *a.shape], a.ravel())]
    return np.concatenate([[2 + sum(map(len, pieces)), step], *pieces], dtype="<f8").tobytes()


def _unpacked(values: Array) -> Iterator[Array]:
    while len(values):
        start = 1 + int(values[0])
        shape = values[1:start].astype(int)
        yield values[start : start + shape.prod()].reshape(shape)
        values = values[start + shape.prod() :]


class Journal:
    """The files "STORE.N.base", with the sums of the first N frames, and "STORE.N.journal", with the next frames.

    A journal's first entry has no arrays, and gives the step of the base's last frame.
    """

    def __init__(self, store: Path) -> None:
        self._store, self._size = store, 0
        found = store.parent.glob(f"{glob.escape(store.name)}.*.base")
        self._starts = sorted(int(number) for path in found if (number := path.suffixes[-2][1:]).isdigit())

    def _path(self, start: int, kind: str = "journal") -> Path:
        return self._store.with_name(f"{self._store.name}.{start}.{kind}")

    def _entries(self, start: int) -> list[Array]:
        """The complete entries of the part that begins at `start`."""
        path, entries = self._path(start), []
        values = np.fromfile(path, "<f8") if path.is_file() else np.zeros(0)
        while len(values) and 2 <= values[0] <= len(values):
            entries.append(values[: int(values[0])])
            values = values[int(values[0]) :]
        return entries

    def steps(self) -> dict[int, int]:
        """The step of the last frame, for each number of frames that `rebuild` can give."""
        return {s + i: int(entry[1]) for s in self._starts for i, entry in enumerate(self._entries(s))}

    def is_full(self) -> bool:
        """Whether the next frame begins a new part, which drops the oldest."""
        return self._size >= PART_BYTES

    def add(self, sums: Any, last_step: int, step: int, arrays: Sequence[Any]) -> None:
        """Note the frame that is about to be added to `sums`."""
        if not self._size or self.is_full():
            self._drop([*self._starts[:-1], *(s for s in self._starts[-1:] if s == sums.frames)])
            write_record(sums, self._path(sums.frames, "base"), overwrite=True)
            self._starts.append(sums.frames)
            self._size = 0
        data = (b"" if self._size else _packed(last_step, [])) + _packed(step, arrays)
        append_bytes(self._path(self._starts[-1]), data)
        self._size += len(data)

    def rebuild(self, frames: int, kind: type) -> tuple[Any, Iterator[list[Array]]]:
        """The sums of the nearest base, and the frames that bring them to this number."""
        start = max(s for s in self._starts if s <= frames)
        entries = self._entries(start)[1 : 1 + frames - start]
        return read_record(self._path(start, "base"), kind), (list(_unpacked(e[2:])) for e in entries)

    def cut(self, frames: int) -> None:
        """Forget what came after this number of frames; with 0, everything."""
        self._drop([start for start in reversed(self._starts) if start >= frames])
        self._size = 0
        for start in self._starts[-1:]:
            self._size = sum(entry.nbytes for entry in self._entries(start)[: 1 + frames - start])
            with open(self._path(start), "ab") as file:
                file.truncate(self._size)

    def _drop(self, starts: list[int]) -> None:
        for start in starts:
            self._starts.remove(start)
            for kind in "journal", "base":
                self._path(start, kind).unlink(missing_ok=True)
