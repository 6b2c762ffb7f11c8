"""Give other libraries' parsers a file, or a repaired temporary copy, and name the line of their errors."""

import bz2
import gzip
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError
from ..limits import MAX_TEXT_BYTES
from ..storage.files import PathLike, reading
from ..storage.text import decode, read_text
from .layouts import in_strict_layout, with_plain_numbers

_INCLUDE = re.compile(r'^([ \t]*#[ \t]*include[ \t]*)["<](.+?)[">]', re.MULTILINE)
_COMPRESSED: dict[str, Callable[[PathLike], Any]] = {".gz": gzip.open, ".bz2": bz2.open}
# Such bytes shift fixed columns, so a parser may take wrong numbers without failing.
_NOT_PLAIN = re.compile(rb"[^\n\r -~]")
_NOT_A_NUMBER = re.compile(r"(?:convert string to float|int\(\) with base 10): '\s*(.+?)\s*'")
_NOT_FOUND = re.compile(r"Could not find (.+)")

T = TypeVar("T")


def read_unpacked(path: PathLike) -> str:
    """A whole text file, decoded; it may be compressed."""
    if (unpack := _COMPRESSED.get(Path(path).suffix)) is None:
        return read_text(path)
    with reading(path), unpack(path) as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError.at(path, None, f"it unpacks to more than the limit of {MAX_TEXT_BYTES >> 20} MiB")
    return decode(data)


def include_folders() -> list[Path]:
    """The folders that GMXLIB names."""
    return [Path(name) for name in os.environ.get("GMXLIB", "").split(os.pathsep) if name]


def find_included(name: str, folders: list[Path]) -> Path | None:
    """The first file of that name in the folders."""
    return next(((folder / name).resolve() for folder in folders if (folder / name).is_file()), None)


def _sources(main: Path) -> dict[Path, tuple[str, list[Path]]]:
    """A text file and all that it includes, each with its text and the folders in which its includes are looked for.

    As in GROMACS, those are its includers' folders and then GMXLIB's.
    """
    found: dict[Path, tuple[str, list[Path]]] = {}

    def collect(path: Path, folders: list[Path]) -> None:
        with suppress(InputError):  # binary, huge or absent: that is for the parser to judge
            if path not in found and path.suffix not in _COMPRESSED:
                found[path] = read_text(path), folders
                for match in _INCLUDE.finditer(found[path][0]):
                    if included := find_included(match[2], folders):
                        collect(included, [included.parent, *folders])

    collect(main, [main.parent, *include_folders()])
    return found


def _redirected(text: str, folders: list[Path], copies: dict[Path, Path]) -> str:
    def redirect(match: re.Match[str]) -> str:
        included = find_included(match[2], folders)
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
        for file, (_, folders) in sources.items():
            copies[file].parent.mkdir()
            copies[file].write_text(_redirected(texts[file], folders, copies), encoding="utf-8")
        yield str(copies[path])


def parse_or_repair(path: PathLike, parse: Callable[[str], T]) -> T:
    """Call a parser with the file's absolute path, and only if that fails with the path of a repaired copy.

    A compressed file is unpacked first. A file with tabs or with more than ASCII goes straight to the repair.
    """
    if Path(path).suffix in _COMPRESSED:
        with tempfile.TemporaryDirectory() as folder:
            (unpacked := Path(folder, Path(path).stem)).write_text(read_unpacked(path), encoding="utf-8")
            return parse_or_repair(unpacked, parse)
    if not _NOT_PLAIN.search(Path(path).read_bytes()):
        with suppress(Exception):  # the repair names the line, or the second attempt fails in the same way
            return parse(os.path.abspath(path))
    with plain_copy(path) as name:
        return parse(name)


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
def parsing(path: PathLike, what: str) -> Iterator[None]:
    """Turn whatever another library's parser raises into an `InputError` with the file and, if possible, the line."""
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
