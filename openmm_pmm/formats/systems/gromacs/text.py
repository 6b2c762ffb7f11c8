"""Preprocess a GROMACS topology as grompp does, and keep the file and number of each line."""

import re
from collections.abc import Iterator
from pathlib import Path

from ....storage.text import Line
from ...plain_copies import find_included, include_folders, read_unpacked

_HEADING = re.compile(r"\[\s*(\S+?)\s*\]")
_DIRECTIVE = re.compile(r"#\s*(\w*)\s*(.*)")
_MOST_NESTED = 50


def _lines(path: Path) -> Iterator[Line]:
    """Yield the lines without comments; a backslash continues a line."""
    start = ""
    for number, row in enumerate([*read_unpacked(path).split("\n"), ""], 1):
        if row.rstrip().endswith("\\"):
            start += row.rstrip()[:-1] + " "
            continue
        text, start = (start + row).partition(";")[0].strip(), ""
        if text:
            yield Line(path, number, text)


def _included(line: Line, name: str, folders: list[Path], defines: dict[str, str]) -> Iterator[Line]:
    from parmed.gromacs import GROMACS_TOPDIR

    path = find_included(name, [*folders, *include_folders(), Path(GROMACS_TOPDIR)])
    if path is None:
        raise line.error(
            f"the included file {name} is missing; put it beside this one, or name its folder in GMXLIB"
        )
    if len(folders) > _MOST_NESTED:
        raise line.error(f"{name} includes itself")
    return _preprocess(path, folders, defines)


def _preprocess(path: Path, folders: list[Path], defines: dict[str, str]) -> Iterator[Line]:
    conditions: list[tuple[Line, bool]] = []
    for line in _lines(path):
        active = all(holds for _, holds in conditions)
        if not (directive := _DIRECTIVE.match(line.text)):
            if active:
                yield line.with_text(re.sub(r"\w+", lambda word: defines.get(word[0], word[0]), line.text))
            continue
        command, (name, value) = directive[1], [*directive[2].split(None, 1), "", ""][:2]
        if command in ("ifdef", "ifndef"):
            conditions.append((line, (name in defines) == (command == "ifdef")))
        elif command == "if" and (directive[2] in ("0", "1") or not active):
            conditions.append((line, name == "1"))
        elif command in ("else", "endif"):
            if not conditions:
                raise line.error(f"#{command} has no #ifdef before it")
            opening, holds = conditions.pop()
            if command == "else":
                conditions.append((opening, not holds))
        elif not active:
            continue
        elif command == "define":
            defines[name] = value
        elif command == "undef":
            defines.pop(name, None)
        elif command == "include":
            yield from _included(line, directive[2].strip('"<>'), [path.resolve().parent, *folders], defines)
        else:
            raise line.error(f"the directive '{line.text[:60]}' stops the reading; a comment starts with ;")
    if conditions:
        raise conditions[-1][0].error("this condition has no #endif")


def section_rows(path: Path, defines: dict[str, str]) -> Iterator[tuple[str, Line]]:
    """Yield each line of data with the name of its section. Text before the first section is a title."""
    section = None
    for line in _preprocess(path, [], dict(defines)):
        if heading := _HEADING.match(line.text):
            section = heading[1].lower().replace("-", "_").replace("dummies", "virtual_sites")
            if section == "intermolecular_interactions":  # it holds only further sections
                yield section, line
        elif section is not None and line.text.strip() and not line.text.startswith("*"):
            yield section, line
