"""XYZ files of one or more geometries. The files are in angstrom; everything here is in nm."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, warn
from ..limits import MAX_ATOMS
from ..storage.files import PathLike, atomic_write
from ..storage.text import Line, is_number, read_lines, read_text
from ..units import ANGSTROM, Array
from .xyz_columns import Columns, declared_columns, infer_columns, is_tinker_row, symbol_in


@dataclass(frozen=True, eq=False)
class Geometry:
    """One geometry: the elements, their positions (atoms, 3) in nm, and the title line."""

    symbols: Sequence[str]
    positions: Array
    comment: str = ""


def _has_position(line: Line) -> bool:
    return len(line.words) >= 4 and all(map(is_number, line.words[1:4]))


def _looks_like_atom(line: Line, further_columns: bool = False) -> bool:
    fits = len(line.words) == 4 or (further_columns and line.text[0].isalpha())
    try:
        return fits and _has_position(line) and bool(symbol_in(line, 0))
    except InputError:
        return False


def _without_titles(lines: list[Line]) -> list[Line]:
    """From the count or the first atom, if only words stand above it."""
    starts = (i for i, line in enumerate(lines) if line.text.isdecimal() or _looks_like_atom(line, True))
    start = next(starts, 0)
    if any(sum(map(is_number, line.words)) >= 2 or is_number(line.words[0]) for line in lines[:start]):
        return lines
    return lines[start:]


def _frame(rows: Sequence[Line], columns: Columns, comment: str) -> Geometry:
    positions = columns.positions(rows)
    symbols = columns.symbols(rows)
    if "D" in symbols:
        warn(
            f"{rows[0].path}: deuterium is read as hydrogen, which has the same electronic states; "
            "set its mass in the System, which the dynamics use"
        )
    return Geometry(tuple("H" if symbol == "D" else symbol for symbol in symbols), positions, comment)


def _split_frames(lines: list[Line], titles: list[str]) -> list[tuple[Line, list[Line]]]:
    """Each frame's title and rows. `titles` has all lines of the file as they stand."""
    frames: list[tuple[Line, list[Line]]] = []
    start = 0
    while start < len(lines):
        header = lines[start]
        # Tinker's title follows the count on its line.
        is_tinker = any(is_tinker_row(row) and row.words[0] == "1" for row in lines[start + 1 : start + 3])
        if frames and len(header.words) >= 4 and (not is_tinker or is_tinker_row(header)):
            raise header.error(f"more atoms follow than the {len(frames[-1][1])} that were announced")
        if not is_number(header.words[0]):
            raise header.error(f"expected the number of atoms of an xyz file, found '{header.text[:60]}'")
        count = header.integer(0, "the number of atoms", 1, MAX_ATOMS)
        start += 1
        title = Line(
            header.path, header.number + 1, "".join(titles[header.number : header.number + 1]).strip()
        )
        if is_tinker and is_tinker_row(lines[start]):
            title = header.with_text(" ".join(header.words[1:]))
        elif start < len(lines) and lines[start].number == header.number + 1:
            if not _looks_like_atom(lines[start]):
                start += 1
            elif any(map(_looks_like_atom, lines[start + count : start + count + 1])):
                raise lines[start].error(
                    f"an atom stands in the title's place, and {count} more follow: is the count one too low?"
                )
            else:
                title = title.with_text("")
        elif (
            start + count < len(lines)
            and _has_position(lines[start + count])
            and not _has_position(lines[start])
        ):
            title = lines[start].with_text(titles[lines[start].number - 1].strip())  # after a blank line
            start += 1
        rows = lines[start : start + count]
        if len(rows) < count:
            raise header.error(f"{count} atoms are announced, but the file ends after {len(rows)}")
        frames.append((title, rows))
        start += count
    return frames


def read_xyz_frames(path: PathLike) -> list[Geometry]:
    """All frames of a file. Columns after the coordinates are ignored, and so is a flag, an index or a nuclear
    charge before them. A file in which that could be x is refused.

    Blank lines and comments may stand anywhere, and a further title at the top.
    A file of one geometry may lack the count and the title, as SHARC's geom does.
    """
    lines = _without_titles(read_lines(path))
    if not lines:
        raise InputError.at(path, None, "the file is empty, expected an xyz geometry")
    if _looks_like_atom(lines[0], True):
        if len(lines) > MAX_ATOMS:
            raise InputError.at(path, None, f"it has {len(lines)} atoms; the limit is {MAX_ATOMS}")
        return [_frame(lines, infer_columns([lines], has_count=False), "")]
    frames = _split_frames(lines, read_text(path).split("\n"))
    declared = [declared_columns(title, rows) for title, rows in frames]
    # Frames of one width share their columns, so a planar first frame is judged with those that follow it.
    by_width: dict[int, list[list[Line]]] = {}
    for (_, rows), columns in zip(frames, declared, strict=True):
        if columns is None:
            by_width.setdefault(len(rows[0].words), []).append(rows)
    inferred = {width: infer_columns(alike, has_count=True) for width, alike in by_width.items()}
    return [
        _frame(rows, columns or inferred[len(rows[0].words)], title.text)
        for (title, rows), columns in zip(frames, declared, strict=True)
    ]


def read_xyz(path: PathLike) -> Geometry:
    """The geometry of a file that holds exactly one."""
    frames = read_xyz_frames(path)
    if len(frames) > 1:
        raise InputError.at(path, None, f"it holds {len(frames)} geometries, expected one")
    return frames[0]


def format_xyz(frame: Geometry) -> str:
    """The text of one frame."""
    rows = [
        f"{symbol:<2} {x:15.8f} {y:15.8f} {z:15.8f}"
        for symbol, (x, y, z) in zip(frame.symbols, np.asarray(frame.positions) / ANGSTROM, strict=True)
    ]
    return "\n".join([str(len(rows)), " ".join(frame.comment.split()), *rows, ""])


def write_xyz(path: PathLike, frames: Geometry | Iterable[Geometry], overwrite: bool = False) -> None:
    """Write one frame or several."""
    with atomic_write(path, overwrite) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.writelines(map(format_xyz, [frames] if isinstance(frames, Geometry) else frames))
