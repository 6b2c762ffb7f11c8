"""The one place that reads text files, as people save them, and reports mistakes by file and line."""

import codecs
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from ..limits import MAX_TEXT_BYTES
from .files import PathLike, reading

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u200b": None, "\ufeff": None, "\x1a": None}
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([edED][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"[#!].*")


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, with plain newlines, spaces and minus signs.

    Bytes of another code page can stand only in titles and comments, so they are replaced.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return re.sub(r"\r+\n|\r", "\n", data.decode(encoding, errors="replace")).translate(_LOOKALIKES)


def read_text(path: PathLike) -> str:
    """A whole text file, decoded."""
    with reading(path):
        if (size := Path(path).stat().st_size) > MAX_TEXT_BYTES:
            raise InputError.at(
                path, None, f"it has {size >> 20} MiB; the limit is {MAX_TEXT_BYTES >> 20} MiB"
            )
        text = decode(Path(path).read_bytes())
    if (place := text.find("\0")) >= 0:
        cause = "a zero byte: this is a binary file or a damaged one, expected text"
        raise InputError.at(path, text.count("\n", 0, place) + 1, cause)
    return text


def is_number(word: str) -> bool:
    """Whether a word is a decimal number, with an E or a Fortran D exponent or none."""
    return _NUMBER.fullmatch(word) is not None


@dataclass(frozen=True)
class Line:
    """A line of a file without its comment; `number` counts from 1."""

    path: PathLike
    number: int
    text: str

    @property
    def words(self) -> list[str]:
        """The line split at white space."""
        return self.text.split()

    def with_text(self, text: str) -> "Line":
        """A part or a rewording of this line, whose mistakes name the same place."""
        return replace(self, text=text)

    def error(self, cause: str) -> InputError:
        """The error to raise for a mistake on this line."""
        return InputError.at(self.path, self.number, cause)

    def expect(self, count: int, what: str) -> None:
        """Refuse a line that has not exactly `count` words."""
        if len(self.words) != count:
            raise self.error(f"expected {count} values ({what}), found {len(self.words)}: '{self.text[:60]}'")

    def _word(self, column: int) -> str:
        if column >= len(self.words):
            raise self.error(f"expected at least {column + 1} values, found {len(self.words)}")
        return self.words[column]

    def _real(self, word: str) -> float:
        if not is_number(word):
            hint = "; write decimals with a point, and separate values by spaces" if "," in word else ""
            raise self.error(f"expected a number, found '{word[:30]}'{hint}")
        value = float(word.lower().replace("d", "e"))
        if not math.isfinite(value):
            raise self.error(f"the number '{word[:30]}' is too large")
        return value

    def real(self, column: int) -> float:
        """The number in a column, counted from 0."""
        return self._real(self._word(column))

    def reals(self, start: int = 0, stop: int | None = None) -> list[float]:
        """The numbers in a range of columns."""
        return [self._real(word) for word in self.words[start:stop]]

    def integer(self, column: int, what: str, low: int, high: int) -> int:
        """The whole number in a column, which must lie from `low` to `high`."""
        value = self.real(column)
        if value != int(value) or not low <= value <= high:
            raise self.error(
                f"{what} must be a whole number from {low} to {high}, found {self._word(column)}"
            )
        return int(value)

    def parsed(self, column: int, parse: Callable[[str], str]) -> str:
        """A column's word after `parse`, whose `InputError` gets this file and line."""
        word = self._word(column)
        try:
            return parse(word)
        except InputError as error:
            raise self.error(str(error)) from None


def read_lines(path: PathLike) -> list[Line]:
    """The lines of a file, trimmed and without comments (from # or !). Empty ones are dropped."""
    texts = (_COMMENT.sub("", text).strip() for text in read_text(path).split("\n"))
    return [Line(path, number, text) for number, text in enumerate(texts, 1) if text]
