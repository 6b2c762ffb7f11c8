"""Where the frames of XTC, TRR and NetCDF files lie, found from their headers without reading coordinates.

Each search stops at the first frame that is incomplete or has no valid header.
"""

import math
import os
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

XTC_MAGIC, XTC_LARGE_MAGIC, TRR_MAGIC = 1995, 2023, 1993
XTC_UNCOMPRESSED_ATOMS = 9
_TRR_HEADER = struct.Struct(">i20x13i")


def _size(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def xtc_frames(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """The atom count and the end of each frame of an XTC file."""
    start, size = 0, _size(file)
    while start + 56 <= size:
        file.seek(start)
        header = file.read(96).ljust(96, b"\xff")
        magic, atoms = struct.unpack_from(">ii", header)
        if magic not in (XTC_MAGIC, XTC_LARGE_MAGIC) or atoms < 1 or header[4:8] != header[52:56]:
            return
        if atoms <= XTC_UNCOMPRESSED_ATOMS:
            end = start + 56 + 12 * atoms
        else:
            layout = ">I" if magic == XTC_MAGIC else ">Q"
            (packed,) = struct.unpack_from(layout, header, 88)
            if not packed:  # a crash left zeros from here on
                return
            end = start + 88 + struct.calcsize(layout) + packed + -packed % 4
        if end > size:
            return
        yield atoms, end
        start = end


class TrrFrame(NamedTuple):
    """A frame of a TRR file: its atom count, time, and the offsets of its parts (0 for one that it lacks)."""

    atoms: int
    time: float
    real: str
    box: int
    positions: int
    end: int


def trr_frames(file: BinaryIO, start: int = 0) -> Iterator[TrrFrame]:
    """The frames of a TRR file in single or double precision, from the one at the byte `start`."""
    size = _size(file)
    while start + _TRR_HEADER.size + 8 <= size:
        file.seek(start)
        header = file.read(_TRR_HEADER.size + 8)
        magic, _, _, box, virial, pressure, _, _, x, v, f, atoms, _, _ = _TRR_HEADER.unpack_from(header)
        if magic != TRR_MAGIC or atoms < 1 or min(box, virial, pressure, x, v, f) < 0:
            return
        width = box // 9 or max(x, v, f) // (3 * atoms)
        body = start + _TRR_HEADER.size + 2 * width
        end = body + box + virial + pressure + x + v + f
        if width not in (4, 8) or x not in (0, 3 * atoms * width) or end > size:
            return
        time = float(np.frombuffer(header, f">f{width}", 1, _TRR_HEADER.size)[0])
        yield TrrFrame(atoms, time, f">f{width}", box and body, x and body + box + virial + pressure, end)
        start = end


class RecordVariable(NamedTuple):
    """A NetCDF variable with an entry for each frame; that of frame i is at `begin` + i strides."""

    dtype: str
    shape: tuple[int, ...]
    begin: int
    scale: float


class NetcdfHeader:
    """The header of a classic NetCDF file (CDF-1, CDF-2 or CDF-5).

    SciPy's reader cannot open a truncated file, and either loads or maps the whole of it.

    Attributes:
        records: the number of frames that it announces; negative if it leaves that open.
        variables: the `RecordVariable`s by name.
        stride: the bytes of one frame.
    """

    _TYPES = dict(enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1))

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        version = self._bytes(4)[3]
        self._width = 8 if version == 5 else 4
        self.records = self._integer()
        lengths = [self._integer() for _ in self._names()]
        self._attributes()
        self.variables: dict[str, RecordVariable] = {}
        self.stride = 0
        for name in self._names():
            shape = tuple(lengths[self._integer()] for _ in range(self._integer()))
            scale = float(self._attributes().get("scale_factor", [1])[0])
            dtype = self._TYPES[self._integer(4)]
            self._integer()
            begin = self._integer(4 if version == 1 else 8)
            if shape[:1] == (0,):
                self.variables[name] = RecordVariable(dtype, shape[1:], begin, scale)
                size = math.prod(shape[1:]) * np.dtype(dtype).itemsize
                self.stride += size + -size % 4

    def _bytes(self, count: int) -> bytes:
        if not 0 <= count <= _size(self._file) - self._file.tell():
            raise ValueError("its header ends early")
        return self._file.read(count + -count % 4)[:count]

    def _integer(self, width: int | None = None) -> int:
        return int.from_bytes(self._bytes(width or self._width), "big", signed=True)

    def _names(self) -> Iterator[str]:
        """The name of each item of a list; the caller reads the rest of the item."""
        self._integer(4)
        for _ in range(self._integer()):
            yield self._bytes(self._integer()).decode(errors="replace")

    def _attributes(self) -> dict[str, np.ndarray]:
        attributes = {}
        for name in self._names():
            dtype = np.dtype(self._TYPES[self._integer(4)])
            attributes[name] = np.frombuffer(self._bytes(self._integer() * dtype.itemsize), dtype)
        return attributes
