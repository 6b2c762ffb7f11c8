"""Which columns of an xyz file's rows hold the element and the position."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.elements import covalent_bonds, element, element_symbol, standard_mass, symbol_of_number
from ..storage.text import Line, is_number
from ..units import ANGSTROM, BOHR, Array

_PROPERTIES = re.compile(r"""(?i)(?:^|\s)Properties\s*=\s*["']?([^\s"']+)""")
# A little under the shortest bonds with no, one and two hydrogens.
_SHORTEST_BONDS = np.array([1.0, 0.85, 0.6]) * ANGSTROM
_MASS_TOLERANCE = 0.05
_REMEDY = "leave only the element, x, y and z, or name the columns with Properties= in the title"


class Columns(NamedTuple):
    """The columns of the element and of x, from 0, and the positions' unit in nm."""

    element: int = 0
    x: int = 1
    unit: float = ANGSTROM

    def symbols(self, rows: Sequence[Line]) -> list[str]:
        """The rows' elements."""
        return [symbol_in(row, self.element) for row in rows]

    def positions(self, rows: Sequence[Line]) -> Array:
        """The rows' positions (atoms, 3) in nm."""
        for row in rows:
            if len(row.words) < max(self.x + 3, self.element + 1):
                raise row.error(f"expected an element and three coordinates, found '{row.text[:60]}'")
        return np.array([row.reals(self.x, self.x + 3) for row in rows]) * self.unit


def symbol_in(row: Line, column: int) -> str:
    """The element of a symbol in any case, a numbered one such as C12, or an atomic number."""
    word = row.words[column]
    if word.isdecimal():
        return symbol_of_number(row.integer(column, "an atomic number", 1, 103))
    return row.with_text(word.rstrip("0123456789") or word).parsed(0, element_symbol)


def declared_columns(title: Line, rows: Sequence[Line]) -> Columns | None:
    """The columns that an extended xyz title names, as in Properties=species:S:1:Z:I:1:pos:R:3."""
    if (found := _PROPERTIES.search(title.text)) is None or ":" not in found[1]:
        return None
    fields, starts, width = found[1].lower().split(":"), {}, 0
    if len(fields) % 3 or not all(count.isdecimal() for count in fields[2::3]):
        raise title.error(f"expected name:type:count for each of the Properties, found '{found[1][:60]}'")
    for name, count in zip(fields[::3], fields[2::3], strict=True):
        starts[name], width = width, width + int(count)
    x = starts.get("pos", starts.get("positions"))
    species = starts.get("species", starts.get("z", 0))
    if x is None or x == species:
        raise title.error("the Properties must name the elements (species or Z) and the positions (pos)")
    if (species, x) != (0, 1):  # nothing after z can be mistaken
        for row in rows:
            row.expect(width, "as the title's Properties say")
    return Columns(species, x)


def is_tinker_row(row: Line) -> bool:
    """Whether a row has an index, a name and a position."""
    words = row.words
    return (
        len(words) >= 5 and words[0].isdecimal() and words[1][0].isalpha() and all(map(is_number, words[2:5]))
    )


def _tinker_columns(rows: Sequence[Line]) -> Columns:
    """The names are a force field's, in which CA is a carbon and HO a hydrogen."""
    columns = Columns(1, 2)
    columns.positions(rows)
    for row in rows:
        if len(name := row.words[1].rstrip("0123456789")) > 1 and not name.istitle():
            raise row.error(f"'{name}' after an index may be an atom type; give the element, such as C or Cl")
    return columns


def _is_molecule(symbols: Sequence[str], positions: Array) -> bool:
    """Whether every atom has a bond, and no two are closer than a bond can be."""
    bonds = np.array(covalent_bonds(tuple(symbols), positions), int).reshape(-1, 2)
    lengths = np.linalg.norm(positions[bonds[:, 0]] - positions[bonds[:, 1]], axis=1)
    hydrogens = (np.array(symbols)[bonds] == "H").sum(axis=1)
    return len(np.unique(bonds)) == len(symbols) and bool((lengths > _SHORTEST_BONDS[hydrogens]).all())


def _holds_masses(rows: Sequence[Line], column: int, symbols: Sequence[str]) -> bool:
    """Whether a column has the atoms' masses. A hydrogen may be any isotope."""
    if not all(len(row.words) > column and is_number(row.words[column]) for row in rows):
        return False
    ratios = np.array([row.real(column) / standard_mass(s) for row, s in zip(rows, symbols, strict=True)])
    isotopes = np.where(np.array(symbols) == "H", ratios.round().clip(1, 3), 1)
    return bool(np.abs(ratios / isotopes - 1).max() < _MASS_TOLERANCE)


def _is_flag_or_charge(words: Sequence[str]) -> bool:
    """Whether a column has integers, or positive whole numbers as GAMESS writes nuclear charges."""
    return all(re.fullmatch(r"[+-]?\d+", word) for word in words) or all(
        re.fullmatch(r"[1-9]\d*\.0{0,2}", word) for word in words
    )


def _printed_alike(rows: Sequence[Line], columns: slice) -> bool:
    """Whether some columns have one number of decimals, three or more, as a program prints a position."""
    decimals = {len(word.partition(".")[2]) for row in rows for word in row.words[columns]}
    return len(decimals) == 1 and min(decimals) >= 3


def infer_columns(frames: Sequence[Sequence[Line]], has_count: bool) -> Columns:
    """The columns of frames that do not name them. A number after the element is x, unless it is clearly not.

    The first frame's bonds decide where that number may be a flag, an index or a nuclear charge.
    """
    first, rows = frames[0], [row for frame in frames for row in frame]
    if is_tinker_row(first[0]):
        return _tinker_columns(rows)
    plain, shifted = Columns(), Columns(x=2)
    wide = [row for row in rows if len(row.words) > 4 and all(map(is_number, row.words[1:5]))]
    if len(wide) < len(rows):
        # Gaussian's input may have a freeze flag on some atoms alone.
        if wide and _is_flag_or_charge([row.words[1] for row in wide]):
            raise wide[0].error(
                f"only some rows have a fourth number: is '{wide[0].words[1]}' x or a flag? To say which, {_REMEDY}"
            )
        return plain
    is_label = _is_flag_or_charge([row.words[1] for row in rows])
    doubt = f"cannot tell whether '{first[0].words[1]}' is x, or a flag, an index or a charge before it; {_REMEDY}"
    if is_label and len(first) > 1 and all(row.words[0] == str(i) for i, row in enumerate(first, 1)):
        raise first[0].error(f"the rows start with an index and another whole number; {_REMEDY}")
    symbols = ["H" if symbol == "D" else symbol for symbol in plain.symbols(first)]
    has_charges = all(row.real(1) == element(s).atomic_number for row, s in zip(first, symbols, strict=True))
    if has_charges and _holds_masses(first, 5, symbols) and len(first[0].words) == 6:
        if has_count:
            raise first[0].error(
                f"these are the columns of a SHARC geom file, in bohr, but xyz is in angstrom; {_REMEDY}"
            )
        return Columns(x=2, unit=BOHR)
    describes_atoms = has_charges or _holds_masses(first, 1, symbols)
    if describes_atoms and len(set(symbols)) > 1:
        return shifted
    as_plain, as_shifted = (_is_molecule(symbols, columns.positions(first)) for columns in (plain, shifted))
    if not (is_label or describes_atoms):
        if as_shifted and not as_plain and len(first[0].words) == 5 and len(first) > 2:
            raise first[0].error(doubt)
        return plain
    if as_plain != as_shifted:
        return plain if as_plain else shifted
    if _printed_alike(rows, slice(1, 4)):
        return plain
    if _printed_alike(rows, slice(2, 5)):
        return shifted
    raise first[0].error(doubt)
