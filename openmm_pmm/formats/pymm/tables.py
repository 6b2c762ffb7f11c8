"""Tables of numbers under any titles, as all of PyMM's text files are, and the results of `run_pmm`."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...storage.files import PathLike, reading
from ...storage.text import Line, read_lines
from ...units import HARTREE, Array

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


def read_eigenvalues(path: PathLike) -> Array:
    """The energies (frames, states) in kJ/mol, from `run_pmm`'s table in hartree."""
    return read_columns(numeric_lines(path, "one frame's energies a line")) * HARTREE


def read_eigenvectors(path: PathLike) -> Array:
    """The eigenvectors (frames, n, n) of `run_pmm`'s NumPy file, mapped and not loaded."""
    with reading(path):
        try:
            vectors = np.lib.format.open_memmap(path, mode="r")
        except (ValueError, EOFError) as error:
            raise InputError.at(
                path, None, f"this is not a complete NumPy file of numbers ({error})"
            ) from None
    is_square = vectors.ndim == 3 and vectors.shape[1] == vectors.shape[2]
    if not is_square or vectors.dtype.kind != "f" or not vectors.size:
        raise InputError.at(
            path, None, f"expected real numbers (frames, states, states), found {vectors.shape}"
        )
    return vectors
