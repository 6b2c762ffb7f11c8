"""XYZ files of one or more geometries. The files are in angstrom; everything here is in nm."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, warn
from ..files import PathLike, atomic_write
from ..model.elements import symbol_of_number
from ..model.limits import MAX_ATOMS
from ..units import ANGSTROM, Array
from .text import Line, is_number, read_lines, read_text


@dataclass(frozen=True, eq=False)
class Frame:
    """One geometry: the elements, their positions (atoms, 3) in nm, and the title line."""

    symbols: Sequence[str]
    positions: Array
    comment: str = ""


def _symbol(line: Line) -> str:
    """From a symbol in any case, a numbered one such as C12, or an atomic number."""
    word = line.words[0]
    if word.isdecimal():
        return symbol_of_number(line.integer(0, "an atomic number", 1, 103))
    return line.with_text(word.rstrip("0123456789") or word).symbol(0)


def _looks_like_atom(line: Line) -> bool:
    try:
        return len(line.words) == 4 and all(map(is_number, line.words[1:])) and bool(_symbol(line))
    except InputError:
        return False


def _has_position(line: Line) -> bool:
    return len(line.words) >= 4 and all(map(is_number, line.words[1:4]))


def _without_titles(lines: list[Line]) -> list[Line]:
    """From the count or the first atom, if only words stand above it."""
    start = next((i for i, line in enumerate(lines) if line.text.isdecimal() or _looks_like_atom(line)), 0)
    above = lines[:start]
    return (
        lines
        if any(sum(map(is_number, line.words)) >= 2 or is_number(line.words[0]) for line in above)
        else lines[start:]
    )


def _frame(lines: Sequence[Line], comment: str) -> Frame:
    for line in lines:
        if len(line.words) < 4:
            raise line.error(f"expected an element and three coordinates, found '{line.text[:60]}'")
    positions = np.array([line.reals(1, 4) for line in lines]) * ANGSTROM
    symbols = [_symbol(line) for line in lines]
    if "D" in symbols:
        warn(
            f"{lines[0].path}: deuterium is read as hydrogen, which has the same electronic states; "
            "set its mass in the System, which the dynamics use"
        )
    return Frame(tuple("H" if symbol == "D" else symbol for symbol in symbols), positions, comment)


def read_xyz_frames(path: PathLike) -> list[Frame]:
    """All frames of a file. Columns after the coordinates are ignored.

    Blank lines and comments may stand anywhere, and a further title at the top.
    A file of one geometry may lack the count and the title.
    """
    titles = read_text(path).split("\n")
    lines = _without_titles(read_lines(path))
    if not lines:
        raise InputError.at(path, None, "the file is empty, expected an xyz geometry")
    if _looks_like_atom(lines[0]):
        if len(lines) > MAX_ATOMS:
            raise InputError.at(path, None, f"it has {len(lines)} atoms; the limit is {MAX_ATOMS}")
        return [_frame(lines, "")]
    frames: list[Frame] = []
    start = 0
    while start < len(lines):
        header = lines[start]
        if frames and len(header.words) >= 4:
            raise header.error(f"more atoms follow than the {len(frames[-1].symbols)} that were announced")
        if not is_number(header.words[0]):
            raise header.error(f"expected the number of atoms of an xyz file, found '{header.text[:60]}'")
        count = header.integer(0, "the number of atoms", 1, MAX_ATOMS)
        start += 1
        title = titles[header.number].strip() if header.number < len(titles) else ""
        if start < len(lines) and lines[start].number == header.number + 1:
            if not _looks_like_atom(lines[start]):
                start += 1
            elif any(map(_looks_like_atom, lines[start + count : start + count + 1])):
                raise lines[start].error(
                    f"an atom stands in the title's place, and {count} more follow: is the count one too low?"
                )
            else:
                title = ""
        elif (
            start + count < len(lines)
            and _has_position(lines[start + count])
            and not _has_position(lines[start])
        ):
            title = titles[lines[start].number - 1].strip()  # after a blank line
            start += 1
        atoms = lines[start : start + count]
        if len(atoms) < count:
            raise header.error(f"{count} atoms are announced, but the file ends after {len(atoms)}")
        frames.append(_frame(atoms, title))
        start += count
    return frames


def read_xyz(path: PathLike) -> Frame:
    """The geometry of a file that holds exactly one."""
    frames = read_xyz_frames(path)
    if len(frames) > 1:
        raise InputError.at(path, None, f"it holds {len(frames)} geometries, expected one")
    return frames[0]


def format_xyz(frame: Frame) -> str:
    """The text of one frame."""
    rows = [
        f"{symbol:<2} {x:15.8f} {y:15.8f} {z:15.8f}"
        for symbol, (x, y, z) in zip(frame.symbols, np.asarray(frame.positions) / ANGSTROM, strict=True)
    ]
    return "\n".join([str(len(rows)), " ".join(frame.comment.split()), *rows, ""])


def write_xyz(path: PathLike, frames: Frame | Iterable[Frame], overwrite: bool = False) -> None:
    """Write one frame or several."""
    with atomic_write(path, overwrite) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.writelines(map(format_xyz, [frames] if isinstance(frames, Frame) else frames))
