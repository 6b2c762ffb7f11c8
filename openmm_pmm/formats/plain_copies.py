"""Files as people save them, for parsers that open a path themselves and expect plain UTF-8."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..files import PathLike
from .text import read_text

_INCLUDE = re.compile(r'^([ \t]*#[ \t]*include[ \t]*)["<](.+?)[">]', re.MULTILINE)
_COMPRESSED = (".gz", ".bz2")


def _included(name: str, folders: list[Path]) -> Path | None:
    return next(((folder / name).resolve() for folder in folders if (folder / name).is_file()), None)


def _collect(path: Path, folders: list[Path], found: dict[Path, tuple[str, list[Path]]]) -> None:
    """Add a text file, and those it includes from its own or its includers' folders, as GROMACS files do."""
    if path in found or path.suffix in _COMPRESSED:
        return
    try:
        text = read_text(path)
    except InputError:  # binary, huge or absent: that is for the parser to judge
        return
    found[path] = text, (folders := [path.parent, *folders])
    for match in _INCLUDE.finditer(text):
        if included := _included(match[2], folders):
            _collect(included, folders, found)


def _redirected(text: str, folders: list[Path], copies: dict[Path, Path]) -> str:
    def redirect(match: re.Match[str]) -> str:
        included = _included(match[2], folders)
        return f'{match[1]}"{copies.get(included, included)}"' if included else match[0]

    return _INCLUDE.sub(redirect, text)


@contextmanager
def plain_copy(path: PathLike) -> Iterator[str]:
    """The file's absolute path or, if it or one that it includes needs decoding, that of a temporary copy."""
    path = Path(path).resolve()
    found: dict[Path, tuple[str, list[Path]]] = {}
    _collect(path, [], found)
    if all(file.read_bytes() == text.encode() for file, (text, _) in found.items()):
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        copies = {file: Path(folder, str(number), file.name) for number, file in enumerate(found)}
        for file, (text, folders) in found.items():
            copies[file].parent.mkdir()
            copies[file].write_text(_redirected(text, folders, copies), encoding="utf-8")
        yield str(copies[path])
