"""Whole tables, and logs that grow a row at a time as CSV or, by their extension, HDF5. See docs/logs.md."""

import itertools
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..errors import InputError, warn
from .csv_text import CsvText, csv_line, csv_lines
from .files import PathLike, append_bytes, check_writable, write_text
from .hdf5_log import Hdf5Log, read_rows

HDF5_SUFFIXES = (".h5", ".hdf5")

_STORED_TYPES = {int: "<i8", float: "<f8", str: "S16"}
_BUFFERED_ROWS = 512

Columns = Sequence[tuple[str, type]]


def backup_name(path: Path, tag: str = "old") -> Path:
    """The first free name of the form "states.old1.csv"."""
    names = (path.with_name(f"{path.stem}.{tag}{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _is_hdf5(path: PathLike) -> bool:
    return Path(path).suffix.lower() in HDF5_SUFFIXES


def set_aside(path: Path) -> None:
    """Keep an earlier result under a numbered name, with a warning, so that a rerun loses nothing."""
    if path.is_file() and path.stat().st_size:
        path.rename(backup := backup_name(path))
        warn(f"{path} exists, and is kept as {backup.name}; pass append=True to continue a log")


def write_csv(
    path: PathLike,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    overwrite: bool = False,
    formats: Sequence[str] = (),
) -> None:
    """Write a whole table at once. A table of numbers may give `formats`, such as "%.6g", one for each column."""
    write_text(path, "".join(csv_lines(header, rows, formats)), overwrite)


def write_columns(path: PathLike, columns: Mapping[str, np.ndarray], number_format: str) -> None:
    """Replace a CSV file by these named columns of numbers."""
    rows = np.transpose([*columns.values()]).tolist()
    write_csv(path, list(columns), rows, overwrite=True, formats=[number_format] * len(columns))


class RowBuffer:
    """Appends lines to a new file in batches. It holds no file open, so it can be pickled."""

    def __init__(self, path: Path, header: str) -> None:
        self._path, self._rows = path, [header]

    def add(self, row: str) -> None:
        """Add a line, without its newline."""
        self._rows.append(row)
        if len(self._rows) >= _BUFFERED_ROWS:
            self.flush()

    def flush(self) -> None:
        """Write the lines that are waiting."""
        append_bytes(self._path, "".join(f"{row}\n" for row in self._rows).encode())
        self._rows = []


class TableWriter:
    """A log that is complete on disk after every row. No file is held open between rows.

    Args:
        file: a path, or an open text file, which gets CSV.
        columns: each column's name with its unit, and its type: int, float or str.
        append: continue an existing log, which must have these columns. Otherwise it is set aside.

    Attributes:
        path: the file; None for a stream or a device.
        count: the number of rows.
    """

    def __init__(self, file: PathLike | TextIO, columns: Columns, append: bool = False) -> None:
        self._names = [name for name, _ in columns]
        self._row_type = np.dtype([(name, _STORED_TYPES[kind]) for name, kind in columns])
        self._hdf5: Hdf5Log | None = None
        self._file: Path | TextIO
        self.count = 0
        if isinstance(file, str | os.PathLike):
            self._file = path = check_writable(file, overwrite=True).absolute()
            if append := append and path.is_file() and path.stat().st_size > 0:
                self._continue(path)
            else:
                set_aside(path)
            if _is_hdf5(path):
                self._hdf5 = Hdf5Log(path, self._row_type)
        else:
            self._file = file
        if not append and self._hdf5 is None:
            self._write_text(self._names)
        self.path = self._file if isinstance(self._file, Path) and self._file.is_file() else None

    def _continue(self, path: Path) -> None:
        table = None if _is_hdf5(path) else CsvText.read(path)
        stored = {} if table else read_table(path)
        if (found := table.names if table else list(stored)) != self._names:
            raise InputError.at(path, None, f"cannot append: its columns are {found}, expected {self._names}")
        self.count = len(table.rows if table else stored[found[0]])
        if table is None:
            return
        for index in range(len(self._names)):
            if self._row_type[index].kind != "S":
                table.numbers(index)
        rows = list(table.rows.values())
        plain, data = "".join(csv_lines(self._names, rows)).encode(), path.read_bytes()
        if data.startswith(plain) and b"\n" not in data[len(plain) :]:
            os.truncate(path, len(plain))  # the row that a killed run left unfinished
            return
        if not plain.startswith(data):
            shutil.copy2(path, backup := backup_name(path))
            warn(
                f"{path} was saved in another layout; it continues as plain CSV, and is kept as {backup.name}"
            )
        write_csv(path, self._names, rows, overwrite=True)

    def _write_text(self, row: Sequence[Any]) -> None:
        if isinstance(self._file, Path):
            append_bytes(self._file, csv_line(row).encode())
        else:
            self._file.write(csv_line(row))
            self._file.flush()

    def write(self, row: Sequence[Any]) -> None:
        """Add one row, whole or not at all."""
        if self._hdf5 is None:
            self._write_text(row)
        else:
            self._hdf5.append(np.array(tuple(row), self._row_type))
        self.count += 1

    def steps(self) -> np.ndarray:
        """The first column."""
        assert self.path is not None
        return read_table(self.path)[self._names[0]]

    def cut(self, count: int) -> Path:
        """Keep the first `count` rows, and move the others to a new log, whose path is returned."""
        assert self.path is not None
        side = backup_name(self.path, "cut")
        if self._hdf5 is None:
            rows = list(CsvText.read(self.path).rows.values())
            write_csv(side, self._names, rows[count:])
            write_csv(self.path.resolve(), self._names, rows[:count], overwrite=True)
        else:
            stored = read_rows(self.path)
            Hdf5Log(side, self._row_type).replace(stored[count:])
            self._hdf5.replace(stored[:count])
        self.count = count
        return side


def read_table(path: PathLike) -> dict[str, np.ndarray]:
    """A log's columns by name. A last row that was left unfinished is dropped."""
    if not _is_hdf5(path):
        text = CsvText.read(path)
        return {name: text.column(index) for index, name in enumerate(text.names)}
    table = read_rows(path)
    return {
        name: table[name].astype(str if table[name].dtype.kind == "S" else float)
        for name in table.dtype.names or ()
    }
