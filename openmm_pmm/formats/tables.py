"""Logs: tables that grow a row at a time, as CSV or, by their extension, HDF5. See docs/file-formats.md."""

import csv
import io
import itertools
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np

from ..errors import InputError, warn
from ..files import PathLike, atomic_write, check_writable, reading
from .csv_text import CsvText

TABLE_VERSION = 1
HDF5_SUFFIXES = (".h5", ".hdf5")

_FORMAT = "openmm-pmm table"
_STORED_TYPES = {int: "<i8", float: "<f8", str: "S16"}

Columns = Sequence[tuple[str, type]]


def _backup_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.old{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _is_hdf5(path: PathLike) -> bool:
    return Path(path).suffix.lower() in HDF5_SUFFIXES


def set_aside(path: Path) -> None:
    """Keep an earlier result under a numbered name, with a warning, so that a rerun loses nothing."""
    if path.is_file() and path.stat().st_size:
        path.rename(backup := _backup_name(path))
        warn(f"{path} exists, and is kept as {backup.name}; pass append=True to continue a log")


def _csv_line(values: Sequence[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(f"{v:.12g}" if isinstance(v, float) else v for v in values)
    return line.getvalue()


def write_csv(
    path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]], overwrite: bool = False
) -> None:
    """Write a whole table at once."""
    with (
        atomic_write(path, overwrite) as temporary,
        open(temporary, "w", encoding="utf-8", newline="") as file,
    ):
        file.writelines(map(_csv_line, itertools.chain([header], rows)))


class TableWriter:
    """A log that is complete on disk after every row. No file is held open between rows.

    Args:
        file: a path, or an open text file, which gets CSV.
        columns: each column's name with its unit, and its type: int, float or str.
        append: continue an existing log, which must have these columns. Otherwise it is set aside.
    """

    def __init__(self, file: PathLike | TextIO, columns: Columns, append: bool = False) -> None:
        self._names = [name for name, _ in columns]
        self._row_type = np.dtype([(name, _STORED_TYPES[kind]) for name, kind in columns])
        self._file: Path | TextIO
        if not isinstance(file, str | os.PathLike):
            self._file = file
            if not append:
                self.write(self._names)
            return
        self._file = path = check_writable(file, overwrite=True).absolute()
        if append and path.is_file() and path.stat().st_size:
            self._continue(path)
            return
        set_aside(path)
        if _is_hdf5(path):
            with h5py.File(path, "w") as stored:
                stored.attrs.update(format=_FORMAT, version=TABLE_VERSION)
                stored.create_dataset("table", (0,), self._row_type, maxshape=(None,), chunks=(64,))
        else:
            self.write(self._names)

    def _continue(self, path: Path) -> None:
        table = None if _is_hdf5(path) else CsvText.read(path)
        if (found := table.names if table else list(read_table(path))) != self._names:
            raise InputError.at(path, None, f"cannot append: its columns are {found}, expected {self._names}")
        if table is None:
            return
        for index in range(len(self._names)):
            if self._row_type[index].kind != "S":
                table.check_numbers(index)
        rows = list(table.rows.values())
        plain, data = "".join(map(_csv_line, [self._names, *rows])).encode(), path.read_bytes()
        if data.startswith(plain) and b"\n" not in data[len(plain) :]:
            os.truncate(path, len(plain))  # the row that a killed run left unfinished
            return
        if not plain.startswith(data):
            shutil.copy2(path, backup := _backup_name(path))
            warn(
                f"{path} was saved in another layout; it continues as plain CSV, and is kept as {backup.name}"
            )
        write_csv(path, self._names, rows, overwrite=True)

    def write(self, row: Sequence[Any]) -> None:
        """Add one row."""
        if not isinstance(self._file, Path):
            self._file.write(_csv_line(row))
            self._file.flush()
        elif _is_hdf5(self._file):
            with h5py.File(self._file, "a") as stored:
                table = stored["table"]
                table.resize((len(table) + 1,))
                table[-1] = np.array(tuple(row), self._row_type)
        else:
            with open(self._file, "a", encoding="utf-8", newline="") as text:
                text.write(_csv_line(row))


def read_table(path: PathLike) -> dict[str, np.ndarray]:
    """A log's columns by name. A last row that was left unfinished is dropped."""
    if not _is_hdf5(path):
        text = CsvText.read(path)
        return {name: text.column(index) for index, name in enumerate(text.names)}
    with reading(path), h5py.File(path, "r") as stored:
        if stored.attrs.get("format") != _FORMAT or stored.attrs["version"] > TABLE_VERSION:
            raise InputError.at(path, None, f"this is not an {_FORMAT} up to version {TABLE_VERSION}")
        table = stored["table"][()]
    return {
        name: table[name].astype(str if table[name].dtype.kind == "S" else float)
        for name in table.dtype.names
    }
