"""Tables of numbers under any titles, as all of PyMM's text files are."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...storage.files import PathLike
from ...storage.text import Line, read_lines
from ...units import Array

_STARTS_AS_NUMBER = re.compile(r"[+-]?\.?\d|[+-]?(nan|inf(inity)?)$", re.IGNORECASE)


def numeric_words(line: Line) -> list[bool]:
    """Which words are meant as numbers, even if mistyped."""
    return [bool(_STARTS_AS_NUMBER.match(word)) for word in line.words]


def is_title(line: Line) -> bool:
    """Words, and not a row of numbers with a mistake in it."""
    numeric = numeric_words(line)
    return 2 * sum(numeric) < len(numeric) or (not numeric[0] and not numeric[-1])


def numeric_lines(path: PathLike, what: str) -> list[Line]:
    """The lines of a table of numbers, without the titles above it."""
    lines = read_lines(path)
    start = next((index for index, line in enumerate(lines) if not is_title(line)), None)
    if start is None:
        raise InputError.at(path, None, f"it holds no numbers, expected {what}")
    return lines[start:]


def read_columns(lines: Sequence[Line]) -> Array:
    """The numbers (rows, columns) of lines that must all be equally long."""
    rows = [line.reals() for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            line.expect(len(rows[0]), f"as on line {lines[0].number}")
    return np.array(rows)
