"""Amber's, GROMACS's and CHARMM's files and PDB files, put back into the strict layout that their parsers expect.

Each format is recognised by its content. Titles, comments, blank lines, tabs and D exponents are mended where
that is safe; a row whose fixed columns are lost is refused by its line.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import InputError
from ..storage.text import Line, is_number

# With a point or a signed exponent, so that a name such as 1D2 stays.
_D_EXPONENT = re.compile(r"(?<![\w.])(\d+\.\d*|\.\d+|\d+(?=.[+-]))[dD]([+-]?\d+)(?![\w.])")
_AMBER_FORMAT = re.compile(r"%FORMAT\s*\(\d*\(?([aAiIeEfF])(\d+)")
# All that gives coordinates, names and bonds.
_PDB_RECORD = re.compile(r"ATOM\s|HETATM|CRYST1|MODEL\s+\d|CONECT|SSBOND|(TER|END|ENDMDL)\b")
AMBER_TOPOLOGY = r"^%VERSION.*\n\s*(%COMMENT.*\s+)*%FLAG"
PSF = r"^PSF\b.*\s+\d+\s+!NTITLE"
GROMACS_TOPOLOGY = r"^[ \t]*(\[[ \t]*\w+[ \t]*\]|#[ \t]*(include|define|ifn?def)\b)"
# Longer than any title, and shorter than a large file.
_HEAD = 2**20


def _lines(path: Path, text: str) -> list[Line]:
    """The lines that are neither blank nor comments, with their columns kept."""
    return [
        Line(path, number, row)
        for number, row in enumerate(text.split("\n"), 1)
        if row.strip() and not row.lstrip().startswith(("#", ";", "!"))
    ]


def _joined(rows: list[str]) -> str:
    return "\n".join([*rows, ""])


def _misaligned(line: Line, what: str) -> InputError:
    cause = "; its tabs stand for an unknown number of spaces" if "\t" in line.text else ""
    return line.error(f"expected {what} in fixed columns, found '{line.text.strip()[:60]}'{cause}")


def _fills_columns(row: str, width: int) -> bool:
    fields = (row[start : start + width] for start in range(0, len(row), width))
    return len(row) % width == 0 and all(is_number(field.lstrip()) for field in fields)


def _in_columns(line: Line, width: int) -> str:
    """A row of numbers in columns of one width, from such columns or from any spacing."""
    row = line.text.rstrip().replace("D", "E").replace("d", "e")
    if _fills_columns(row, width):
        return row
    if not all(is_number(word) and len(word) <= width for word in row.split()):
        raise _misaligned(line, "numbers")
    return "".join(word.rjust(width) for word in row.split())


def _amber_section(path: Path, number: int, section: str) -> Iterator[str]:
    flag, *rows = section.split("\n")
    start = next((index for index, row in enumerate(rows) if row.startswith("%FORMAT")), None)
    if start is None:
        raise Line(path, number, flag).error(f"no %FORMAT follows '{flag.strip()}': is the file cut short?")
    rows[start] = rows[start].replace("D", "E")
    yield from (" ".join(flag.split()), *(row for row in rows[:start] if row.startswith("%")), rows[start])
    layout = _AMBER_FORMAT.match(rows[start])
    body = [
        (n, row) for n, row in enumerate(rows[start + 1 :], number + start + 2) if row and row[0] not in "#%"
    ]
    if layout is None or layout[1] in "aA" or "," in rows[start]:
        data = [row.expandtabs() for _, row in body]
    else:
        width = int(layout[2])
        # This spares the slower look at each number.
        fits = re.compile(rf"(?:[ \d.Ee+-]{{{width - 1}}}\d)+").fullmatch
        data = [
            row if fits(row) else _in_columns(Line(path, n, row), width) for n, row in body if row.strip()
        ]
    yield from data or [""]


def _amber_topology(path: Path, text: str) -> str:
    """ParmEd's compiled reader takes only ASCII, and crashes the interpreter on a misplaced line."""
    head, *sections = re.split(r"(?m)^(?=%FLAG)", text.encode("ascii", "replace").decode())
    rows, number = [head[head.index("%VERSION") :].partition("\n")[0]], head.count("\n") + 1
    for section in sections:
        rows += _amber_section(path, number, section)
        number += section.count("\n")
    return _joined(rows)


def _amber_restart(path: Path, text: str) -> str:
    lines = _lines(path, text)
    start = next(i for i, line in enumerate(lines) if re.match(r"\s*-?\d+\.\d{7}(?![\deEdD])", line.text))
    count = lines[start - 1]
    header = f"{count.words[0]:>6}" + "".join(f"{value:15.7e}" for value in count.reals(1))
    return _joined(["title", header, *(_in_columns(line, 12) for line in lines[start:])])


def _gro(path: Path, text: str) -> str:
    """The last frame."""
    lines = _lines(path, text)
    start = max(
        index
        for index, line in enumerate(lines[:-1])
        if line.text.strip().isdecimal() and not lines[index + 1].text.strip().isdecimal()
    )
    count, rows = int(lines[start].text), lines[start + 1 :]
    # The first atom's decimals set the width of all columns.
    decimals = max(rows[0].text.expandtabs().find(".", 25) - 29, 1)
    atom = re.compile(rf"[ \d-]{{4}}\d.{{10}}[ \d*]{{4}}[\d*]([ \d-]{{4}}\.\d{{{decimals}}}){{3}}")
    for line in rows[:count]:
        if not atom.match(line.text.expandtabs()):
            raise _misaligned(line, f"one of {count} atoms")
    if len(rows) < count:
        raise lines[start].error(f"{count} atoms are announced, but the file ends after {len(rows)}")
    for box in rows[count : count + 1]:
        if len(box.words) not in (3, 9) or not all(map(is_number, box.words)):
            raise box.error(f"expected the box after {count} atoms, found '{box.text.strip()[:60]}'")
    return _joined(["title", str(count), *(line.text.expandtabs() for line in rows[: count + 1])])


def _has_position(row: str, guessed: bool) -> bool:
    """Where the width of tabs was guessed, the decimal points must confirm it."""
    numbers = all(is_number(row[start : start + 8].strip()) for start in (30, 38, 46))
    return numbers and (not guessed or row[34:54:8] == "...")


def _pdb(path: Path, text: str) -> str:
    rows = []
    for line in _lines(path, text):
        if not _PDB_RECORD.match(row := line.text.expandtabs()):
            continue
        if row.startswith(("ATOM", "HETATM")) and not _has_position(row, "\t" in line.text):
            raise _misaligned(line, "an atom")
        # A cube of 1 angstrom is the format's way to say that there is no cell.
        if not re.match(r"CRYST1(\s+1\.0+){3}\s", row):
            rows.append(row)
    return _joined(rows)


def _psf(path: Path, text: str) -> str:
    """A blank line ends a section, so there is one before each heading and no other."""
    rows = [line.text for line in _lines(path, text)]
    start = next(index for index, row in enumerate(rows) if row.startswith("PSF"))
    return _joined([f"\n{row}" if re.match(r"[\s\d]+![A-Z]", row) else row for row in rows[start:]])


def _charmm_coordinates(path: Path, text: str) -> str:
    rows = [line.text for line in _lines(path, text)]
    return _joined(rows[next(index for index, row in enumerate(rows) if row.startswith("*")) :])


def _gromacs_topology(path: Path, text: str) -> str:
    """GROMACS passes over all that stands before the first directive."""
    first = re.search(GROMACS_TOPOLOGY, text, re.MULTILINE)
    assert first is not None
    return "\n" * text.count("\n", 0, first.start()) + with_plain_numbers(text[first.start() :].lstrip())


def with_plain_numbers(text: str) -> str:
    """A file in free format, with spaces for tabs and E for D exponents."""
    return _D_EXPONENT.sub(r"\1E\2", text.replace("\t", " "))


_LAYOUTS: tuple[tuple[str, Callable[[Path, str], str]], ...] = (
    (AMBER_TOPOLOGY, _amber_topology),
    (PSF, _psf),
    (r"^_atom_site\.", lambda _, text: text),  # mmCIF, whose rows look like a PDB file's
    (r"^(ATOM|HETATM)[ \t]*\d+[^!\n]*?\d\.\d{3}([ \t]*-?\d+\.\d{3}){2}", _pdb),
    (r"^[ \t]*\d+[ \t]*\n\s*?^[ \t]*-?\d+[ \t]*[A-Za-z].{0,16}\d([ \t]*-?\d*\.\d{3,}){3}", _gro),
    (r"^[ \t]*\d+([ \t]+[\d.eEdD+-]+){0,2}\s*\n([ \t]*-?\d+\.\d{7}){3}", _amber_restart),
    (r"^\*\s*\n[ \t]*\d+([ \t]+EXT)?\s*\n[ \t]*1\s", _charmm_coordinates),
    (GROMACS_TOPOLOGY, _gromacs_topology),
    (r"^(BONDS?|NONB\w*|NBFIX)\b", lambda _, text: with_plain_numbers(text)),  # CHARMM's parameters
)


def in_strict_layout(path: Path, text: str) -> str:
    """The decoded text of a file in its format's own layout; that of another format is unchanged."""
    if path.suffix.lower() != ".pqr":  # it looks like a PDB file, but has no fixed columns
        for pattern, mend in _LAYOUTS:
            if re.search(pattern, text[:_HEAD], re.MULTILINE):
                return mend(path, text)
    return text
