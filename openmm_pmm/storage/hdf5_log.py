"""An HDF5 table that grows while other processes read it, and that survives a kill or a full disk.

The HDF5 library offers neither, so it only lays the file out, in memory, with room for twice the rows. A new
row is written into that room, and then the dataset's length is raised: eight bytes, which in the format's
earliest version have no checksum. When the room is used up, a larger file takes this one's place.
"""

import io
import os
import shutil
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from ..errors import InputError
from .files import PathLike, atomic_write, reading, writing

TABLE_VERSION = 1

_FORMAT = "openmm-pmm table"
_CHUNKS, _FEWEST_CHUNK_ROWS = 32, 8
_UNLIMITED = b"\xff" * 8


def _length(rows: int) -> bytes:
    return rows.to_bytes(8, "little")


def read_rows(path: PathLike) -> np.ndarray:
    """The rows as a structured array. Given an open file, HDF5 takes no lock and uses no earlier cache."""
    with reading(path), open(path, "rb") as file, h5py.File(file, "r") as stored:
        if stored.attrs.get("format") != _FORMAT or stored.attrs["version"] > TABLE_VERSION:
            raise InputError.at(path, None, f"this is not an {_FORMAT} up to version {TABLE_VERSION}")
        return stored["table"][()]


class Hdf5Log:
    """Appends to the table in `path`, which is created if it is missing or empty."""

    def __init__(self, path: Path, row_type: np.dtype) -> None:
        self._path, self._row_type = path.resolve(), row_type
        self._inode = self._count = self._chunk_rows = self._length_at = 0
        self._chunks_at: list[int] = []
        if not self._exists():
            self.replace(np.zeros(0, row_type))

    def _exists(self) -> bool:
        return self._path.is_file() and self._path.stat().st_size > 0

    def append(self, row: np.ndarray) -> None:
        """Add one row."""
        with writing(self._path), open(self._path, "rb+") as file:
            if self._count < _CHUNKS * self._chunk_rows and self._is_unchanged(file):
                chunk, place = divmod(self._count, self._chunk_rows)
                file.seek(self._chunks_at[chunk] + place * row.nbytes)
                file.write(row.tobytes())
                file.flush()
                file.seek(self._length_at)
                file.write(_length(self._count + 1))
                self._count += 1
                return
        self.replace(np.append(read_rows(self._path).astype(self._row_type, copy=False), row))

    def _is_unchanged(self, file: BinaryIO) -> bool:
        """False if something else has written the table since this object did."""
        file.seek(self._length_at)
        return os.fstat(file.fileno()).st_ino == self._inode and file.read(8) == _length(self._count)

    def replace(self, rows: np.ndarray) -> None:
        """Write the file anew with these rows. A reader that holds the earlier file open keeps that one."""
        self._chunk_rows, each = 0, max(_FEWEST_CHUNK_ROWS, 2 * len(rows) // _CHUNKS)
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        with h5py.File(image := io.BytesIO(), "w", libver="earliest", track_order=False) as stored:
            stored.attrs.update(format=_FORMAT, version=TABLE_VERSION)
            table = stored.create_dataset(
                "table",
                (_CHUNKS * each,),
                self._row_type,
                maxshape=(None,),
                chunks=(each,),
                dcpl=layout,
                track_order=False,
            )
            self._copy_additions(stored)
            self._chunks_at = [table.id.get_chunk_info(index).byte_offset for index in range(_CHUNKS)]
            header = h5py.h5o.get_info(table.id).addr
        self._length_at = image.getvalue().index(_length(_CHUNKS * each) + _UNLIMITED, header)
        image.seek(self._length_at)
        image.write(_length(len(rows)))
        for start, place in zip(range(0, len(rows), each), self._chunks_at, strict=False):
            image.seek(place)
            image.write(rows[start : start + each].astype(self._row_type).tobytes())
        with atomic_write(self._path, overwrite=True) as temporary:
            temporary.write_bytes(image.getbuffer())
            if self._exists():
                shutil.copymode(self._path, temporary)
        self._inode, self._count, self._chunk_rows = self._path.stat().st_ino, len(rows), each

    def _copy_additions(self, new: h5py.File) -> None:
        """Keep the attributes and datasets that a user has added to the file."""
        if self._exists():
            with open(self._path, "rb") as file, h5py.File(file, "r") as old:
                new.attrs.update(old.attrs)
                new["table"].attrs.update(old["table"].attrs)
                for name in set(old) - {"table"}:
                    old.copy(name, new)
