"""Readers of single trajectory files: any frame by its number, in nm and ps, and nothing kept in memory."""

import math
import os
from abc import ABC, abstractmethod
from array import array
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ...errors import InputError, require
from ...storage.files import reading
from ...storage.hdf5 import HDF5_SIGNATURE
from ...units import AKMA_TIME, ANGSTROM, Array
from .frame_index import TRR_MAGIC, XTC_LARGE_MAGIC, XTC_MAGIC, NetcdfHeader, trr_frames, xtc_frames
from .xtc import unpack_xtc

# NAMD, VMD, LAMMPS and OpenMM claim this version of CHARMM in a DCD header, and write lengths and angles.
_BORROWED_DCD_VERSION = 24


class Coordinates(NamedTuple):
    """One frame: positions (atoms, 3) and box vectors as rows (or None) in nm, and the time in ps."""

    positions: Array
    box: Array | None
    time: float


class TrajectoryFile(ABC):
    """An open file.

    Attributes:
        atoms, frames: the counts of atoms and of complete frames.
        unread: the bytes that follow the last complete frame, or are missing from the next.
    """

    atoms: int
    frames: int
    unread: int
    _file: Any

    @abstractmethod
    def read(self, index: int) -> Coordinates:
        """Read a frame. A damaged one raises OSError or ValueError."""

    def close(self) -> None:
        self._file.close()


def box_vectors(lengths: Any, cosines: Any) -> Array | None:
    """Box vectors as rows, the first along x, from their lengths and the cosines of alpha, beta and gamma."""
    if min(lengths) <= 0:
        return None
    alpha, beta, gamma = cosines
    sine = math.sqrt(1 - gamma**2)
    y = (alpha - beta * gamma) / sine
    return np.array([[1, 0, 0], [gamma, sine, 0], [beta, y, math.sqrt(1 - beta**2 - y**2)]]) * np.c_[lengths]


def _box_or_none(vectors: Any) -> Array | None:
    return np.array(vectors, float).reshape(3, 3) if vectors.any() else None


def _read_array(file: Any, offset: int, dtype: str, shape: tuple[int, ...]) -> Array:
    file.seek(offset)
    return np.frombuffer(file.read(math.prod(shape) * np.dtype(dtype).itemsize), dtype).reshape(shape)


class XtcFile(TrajectoryFile):
    """GROMACS's compressed format."""

    def __init__(self, path: Path) -> None:
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        self._bounds, self.atoms = array("q", [0]), 0
        for atoms, end in xtc_frames(self._file):
            if self.atoms not in (0, atoms):
                break
            self.atoms = atoms
            self._bounds.append(end)
        self.frames, self.unread = len(self._bounds) - 1, path.stat().st_size - self._bounds[-1]

    def read(self, index: int) -> Coordinates:
        start = self._file.seek(self._bounds[index])
        positions, box, time = unpack_xtc(self._file.read(self._bounds[index + 1] - start))
        return Coordinates(positions, _box_or_none(box), time)


class TrrFile(TrajectoryFile):
    """GROMACS's full-precision format. Frames that hold only velocities or forces are passed over."""

    def __init__(self, path: Path) -> None:
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        self._starts, self.atoms, end = array("q"), 0, 0
        for frame in trr_frames(self._file):
            if end and frame.atoms != self.atoms:
                break
            if frame.positions:
                self._starts.append(end)
            self.atoms, end = frame.atoms, frame.end
        self.frames, self.unread = len(self._starts), path.stat().st_size - end

    def read(self, index: int) -> Coordinates:
        frame = next(trr_frames(self._file, self._starts[index]))
        box = _box_or_none(_read_array(self._file, frame.box, frame.real, (9,))) if frame.box else None
        positions = _read_array(self._file, frame.positions, frame.real, (self.atoms, 3))
        return Coordinates(positions.astype(float), box, frame.time)


def _dcd_version(path: Path) -> int:
    """The version of CHARMM that the header names, in either byte order."""
    with open(path, "rb") as file:
        field = file.read(96).partition(b"CORD")[2][76:80]
    return min(int.from_bytes(field, "little"), int.from_bytes(field, "big"))


class DcdFile(TrajectoryFile):
    """The format of CHARMM, NAMD and OpenMM, read by MDAnalysis."""

    def __init__(self, path: Path) -> None:
        self._file = file = require("MDAnalysis.lib.formats.libdcd", "trajectories").DCDFile(os.fspath(path))
        header = file.header
        self.atoms, self.frames, self._periodic = header["natoms"], max(len(file), 0), header["is_periodic"]
        step = header["delta"]
        self._start, self._interval = header["istart"] * step * AKMA_TIME, header["nsavc"] * step * AKMA_TIME
        end = file._header_size + file._firstframesize + (self.frames - 1) * file._framesize
        self.unread = path.stat().st_size - end
        self._from_charmm = _dcd_version(path) > _BORROWED_DCD_VERSION

    def read(self, index: int) -> Coordinates:
        self._file.seek(index)
        frame = self._file.read()
        positions = np.ascontiguousarray(frame.xyz[:, :3], float)
        positions *= ANGSTROM
        box = self._box(frame.unitcell) if self._periodic else None
        return Coordinates(positions, box, self._start + index * self._interval)

    def _box(self, cell: Array) -> Array | None:
        """Six numbers stand for CHARMM's symmetric shape matrix, or for lengths with cosines or degrees.

        CHARMM's positions are in the frame of that matrix, so its rows are the box vectors as they stand.
        """
        shape = cell[[0, 1, 3, 1, 2, 4, 3, 4, 5]].reshape(3, 3) * ANGSTROM
        lengths, angles = shape.diagonal(), cell[[4, 3, 1]]
        is_shape = np.isfinite(cell).all() and np.linalg.eigvalsh(shape)[0] > 0 and (angles != 90).all()
        if is_shape and self._from_charmm:
            return shape
        if (np.abs(angles) <= 1).all():
            return box_vectors(lengths, angles)
        if (np.abs(angles - 90) <= 60).all() or not is_shape:
            return box_vectors(lengths, np.sin(np.radians(90 - angles)))
        return shape


class NetcdfFile(TrajectoryFile):
    """Amber's trajectory convention, in classic NetCDF or in NetCDF-4, which is HDF5."""

    def __init__(self, path: Path) -> None:
        if h5py.is_hdf5(path):
            self._file = self._variables = h5py.File(path, "r")
        else:
            self._file = open(path, "rb")  # noqa: SIM115
            header = NetcdfHeader(self._file)
            self._variables, self._stride = header.variables, header.stride
        shape: Any = self._variables["coordinates"].shape if "coordinates" in self._variables else ()
        if isinstance(self._file, h5py.File) and len(shape) == 3 and "spatial" in self._file:
            self.frames, self.atoms, self.unread = shape[0], shape[1], 0
        elif not isinstance(self._file, h5py.File) and len(shape) == 2:
            size = path.stat().st_size - min(variable.begin for variable in self._variables.values())
            announced = header.records if header.records >= 0 else -(-size // self._stride)
            self.atoms, self.frames = shape[0], min(announced, max(size, 0) // self._stride)
            self.unread = (announced - self.frames) * self._stride
        else:
            self.close()
            raise ValueError("it holds no frames of coordinates in Amber's convention")

    def _values(self, name: str, index: int, unit: float = 1.0) -> Array:
        variable = self._variables[name]
        if isinstance(self._file, h5py.File):
            values, scale = variable[index], np.ravel(variable.attrs.get("scale_factor", 1))[0]
        else:
            values = _read_array(self._file, variable.begin + index * self._stride, *variable[:2])
            scale = variable.scale
        return np.multiply(values, scale * unit, dtype=float)

    def read(self, index: int) -> Coordinates:
        box = None
        if "cell_lengths" in self._variables and "cell_angles" in self._variables:
            cosines = np.sin(np.radians(90 - self._values("cell_angles", index)))
            box = box_vectors(self._values("cell_lengths", index, ANGSTROM), cosines)
        time = float(self._values("time", index)) if "time" in self._variables else math.nan
        return Coordinates(self._values("coordinates", index, ANGSTROM), box, time)


def open_trajectory_file(path: Path) -> TrajectoryFile:
    """Open a file, whose format is recognised by its content."""
    with reading(path), open(path, "rb") as file:
        start = file.read(12)
    magic = int.from_bytes(start[:4], "big")
    try:
        if magic in (XTC_MAGIC, XTC_LARGE_MAGIC):
            return XtcFile(path)
        if magic == TRR_MAGIC:
            return TrrFile(path)
        if b"CORD" in start:
            return DcdFile(path)
        if start.startswith((b"CDF", HDF5_SIGNATURE)):
            return NetcdfFile(path)
    except (OSError, ValueError, KeyError, IndexError, EOFError, StopIteration, ZeroDivisionError) as error:
        raise InputError.at(path, None, f"the trajectory cannot be read: {error}") from None
    cause = "this is not an XTC, TRR, DCD or Amber NetCDF trajectory" if start else "the file is empty"
    raise InputError.at(path, None, cause)
