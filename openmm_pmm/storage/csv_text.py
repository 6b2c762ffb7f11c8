"""CSV text: writing its lines, and reading a table that a spreadsheet or an editor may have saved again."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from .files import PathLike, reading
from .text import decode, is_number

_SEPARATORS = ",;\t"
_MOST_TITLE_LINES = 20
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
# A spreadsheet would run such text as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"['\s]*[=+\-@]\s*\S")


def _number(cell: str) -> float | None:
    try:
        return float(cell.lower().replace("d", "e") if is_number(cell) else cell)
    except ValueError:
        return None


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and _number(text) is None


def _written(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}"
    return f"'{value}" if isinstance(value, str) and _is_formula(value) else value


def _read(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if cell[:1] == "'" and _is_formula(cell[1:]) else cell


def csv_line(values: Iterable[Any]) -> str:
    """One row, with its line end. Floats get 12 digits, and text is quoted and kept from being a formula."""
    line = io.StringIO()
    csv.writer(line).writerow(map(_written, values))
    return line.getvalue().removesuffix("\r\n") + "\n"


def csv_lines(
    header: Sequence[str], rows: Iterable[Sequence[Any]], formats: Sequence[str] = ()
) -> Iterator[str]:
    """A table's lines. A table of numbers may give a %-format for each column, which is also much faster."""
    yield csv_line(header)
    layout = ",".join(formats) + "\n"
    yield from (layout % tuple(row) for row in rows) if formats else map(csv_line, rows)


def _cells(line: str, separator: str) -> list[str]:
    return [_read(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The index and the separator of the line with the most names; a title has fewer."""

    def names(choice: tuple[int, str]) -> int:
        return sum(bool(cell) and _number(cell) is None for cell in _cells(lines[choice[0]], choice[1]))

    first_lines = range(min(len(lines), _MOST_TITLE_LINES))
    return max(((index, separator) for index in first_lines for separator in _SEPARATORS), key=names)


@dataclass(frozen=True)
class CsvText:
    """A table's column names, and its rows of cells by their line numbers."""

    path: PathLike
    names: list[str]
    rows: dict[int, list[str]]

    @classmethod
    def read(cls, path: PathLike) -> "CsvText":
        """Pass over titles, comments and empty rows, and drop a last row without a line end."""
        with reading(path):
            lines = decode(Path(path).read_bytes()).split("\n")
        try:
            return cls._parse(path, lines)
        except csv.Error as error:
            raise InputError.at(path, None, f"this is not a CSV table ({error})") from None

    @classmethod
    def _parse(cls, path: PathLike, lines: list[str]) -> "CsvText":
        start, separator = _find_header(lines)
        names = _cells(lines[start], separator)
        while names and not names[-1]:
            names.pop()
        rows = {}
        body = (f"{line}\n" for line in lines[start + 1 : -1])
        for row in (reader := csv.reader(body, delimiter=separator, skipinitialspace=True)):
            row, number = [_read(cell) for cell in row], start + 1 + reader.line_num
            if not any(row) or row[0].startswith("#"):
                continue
            if len(row) < len(names) or any(row[len(names) :]):
                raise InputError.at(path, number, f"expected {len(names)} values, found {len(row)}")
            rows[number] = row[: len(names)]
        if start + 1 < len(lines) and sum(map(bool, _cells(lines[-1], separator))) >= len(names) > 0:
            warn(
                f"{path}, line {len(lines)}: the last row has no line end, so its last value may be cut short; "
                f"it is left out: {lines[-1]}"
            )
        return cls(path, names, rows)

    def numbers(self, index: int) -> np.ndarray:
        """A column's numbers. Any other cell is refused."""
        cells = [row[index] for row in self.rows.values()]
        with suppress(ValueError):
            return np.array(cells, float)
        for line, cell in zip(self.rows, cells, strict=True):
            if _number(cell) is None:
                cause = f"expected a number under '{self.names[index]}', found '{cell[:30]}'"
                raise InputError.at(self.path, line, cause)
        return np.array([_number(cell) for cell in cells])

    def column(self, index: int) -> np.ndarray:
        """Numbers if all cells are, and else text, with a warning if most are numbers."""
        try:
            return self.numbers(index)
        except InputError as error:
            cells = [row[index] for row in self.rows.values()]
            words = [cell for cell in cells if _number(cell) is None]
            if _DECIMAL_COMMA.fullmatch(words[0]):
                raise InputError(f"{error}; write decimals with a point") from None
            if 2 * len(words) <= len(cells):
                warn(f"{error}, so this column is read as text")
            return np.array(cells)
