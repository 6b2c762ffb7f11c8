"""Other libraries' parsers, which open a path themselves, expect a clean file, and name no line."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..files import PathLike
from .layouts import in_strict_layout, with_plain_numbers
from .text import read_text

_INCLUDE = re.compile(r'^([ \t]*#[ \t]*include[ \t]*)["<](.+?)[">]', re.MULTILINE)
_COMPRESSED = (".gz", ".bz2")
_NOT_A_NUMBER = re.compile(r"(?:convert string to float|int\(\) with base 10): '\s*(.+?)\s*'")
_NOT_FOUND = re.compile(r"Could not find (.+)")


class _Source(NamedTuple):
    """A file's decoded text, and the folders in which the files that it includes are looked for."""

    text: str
    folders: list[Path]


def _included(name: str, folders: list[Path]) -> Path | None:
    return next(((folder / name).resolve() for folder in folders if (folder / name).is_file()), None)


def _collect(path: Path, folders: list[Path], found: dict[Path, _Source]) -> None:
    if path in found or path.suffix in _COMPRESSED:
        return
    try:
        text = read_text(path)
    except InputError:  # binary, huge or absent: that is for the parser to judge
        return
    found[path] = source = _Source(text, [path.parent, *folders])
    for match in _INCLUDE.finditer(text):
        if included := _included(match[2], source.folders):
            _collect(included, source.folders, found)


def _sources(path: Path) -> dict[Path, _Source]:
    """A text file and all that it includes, from its includers' folders or from GMXLIB, as GROMACS does."""
    found: dict[Path, _Source] = {}
    _collect(path, [Path(name) for name in os.environ.get("GMXLIB", "").split(os.pathsep) if name], found)
    return found


def _redirected(text: str, folders: list[Path], copies: dict[Path, Path]) -> str:
    def redirect(match: re.Match[str]) -> str:
        included = _included(match[2], folders)
        return f'{match[1]}"{copies.get(included, included)}"' if included else match[0]

    return _INCLUDE.sub(redirect, text)


@contextmanager
def plain_copy(path: PathLike) -> Iterator[str]:
    """The file's absolute path or, if it is not clean or includes others, that of a clean temporary copy."""
    given, path = Path(path), Path(path).resolve()
    sources = _sources(path)
    # An included file may continue its includer's section, so it keeps its first lines.
    texts = {
        file: in_strict_layout(given, text) if file == path else with_plain_numbers(text)
        for file, (text, _) in sources.items()
    }
    if not texts or (len(texts) == 1 and path.read_bytes() == texts[path].encode()):
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        copies = {file: Path(folder, str(number), file.name) for number, file in enumerate(texts)}
        copies[path] = copies[path].with_name(given.name)  # a link's target may lack the suffix
        for file, text in texts.items():
            copies[file].parent.mkdir()
            copies[file].write_text(_redirected(text, sources[file].folders, copies), encoding="utf-8")
        yield str(copies[path])


def _located(path: PathLike, complaint: str) -> InputError | None:
    """The error for the line that holds what a parser complains of, if it quotes that."""
    if found := _NOT_A_NUMBER.search(complaint):
        pattern = rf"^[^;!\n]*?(?<![\w.]){re.escape(found[1])}(?![\w.])"
        cause = f"expected a number, found '{found[1][:30]}'"
    elif found := _NOT_FOUND.fullmatch(complaint):
        pattern = rf'^[ \t]*#[ \t]*include[ \t]*["<]{re.escape(found[1])}[">]'
        cause = (
            f"the included file {found[1]} is missing; put it beside this one, or name its folder in GMXLIB"
        )
    else:
        return None
    for file, (text, _) in _sources(main := Path(path).resolve()).items():
        if place := re.search(pattern, text, re.MULTILINE):
            return InputError.at(path if file == main else file, text.count("\n", 0, place.end()) + 1, cause)
    return None


@contextmanager
def blaming(path: PathLike, what: str) -> Iterator[None]:
    """Name the file, and if possible the line, in whatever a foreign parser raises; they have no common exception."""
    if not Path(path).is_file():
        raise InputError.at(path, None, "there is no such file")
    if not Path(path).stat().st_size:
        raise InputError.at(path, None, f"the file is empty, expected {what}")
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"cannot be read as {what} ({type(error).__name__}: {error})"
        raise _located(path, str(error)) or InputError.at(path, None, cause) from None
