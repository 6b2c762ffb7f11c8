"""PyMM's input files, one reader for each."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...checks import check_choice
from ...errors import InputError, warn
from ...geometry.elements import element, standard_mass, symbol_of_mass
from ...limits import MAX_ATOMS, MAX_STATES
from ...storage.files import PathLike
from ...storage.text import Line, is_number, read_lines
from ...units import ANGSTROM, BOHR, HARTREE, Array
from .tables import is_title, numeric_lines, numeric_words, read_columns

GEOMETRY_UNITS = {"angstrom": ANGSTROM, "bohr": BOHR, "nm": 1.0}

# In atomic units: the two triangles may come from separate calculations, printed with four decimals.
_SAME_DIPOLE = 1e-3
# No molecule's first excitation is this large, in hartree; in eV nearly all are.
_LARGEST_FIRST_GAP = 1.0
# Both the names of a protein's atoms and the symbols of heavier elements.
_AMBIGUOUS_NAMES = ("CA", "CD", "CE", "NA", "NB", "ND", "NE", "NH", "HE", "HG", "HO", "HS", "OG", "OS", "SG")


def _atom(line: Line) -> tuple[str, float]:
    """The element and mass, from a mass, a symbol in any case, or a name such as C12, HW1 or OW."""
    word = line.words[0]
    if is_number(word):
        if not 0.5 < (mass := line.real(0)) < 300:
            raise line.error(f"expected a mass in Da or an element, found {word}")
        symbol = symbol_of_mass(mass)
        if mass in (6, 7, 8, 9):
            raise line.error(f"{word} is no usual atom's mass; give masses or symbols, not atomic numbers")
        return "H" if symbol == "D" else symbol, mass
    letters = re.sub(r"[\d'*]+$", "", word)
    if letters in _AMBIGUOUS_NAMES:
        raise line.error(f"'{word}' may be {letters[0]} or {letters.title()}; write one of the two")
    for name in (letters, letters[:1] if letters[:1] in "HCNOSP" and len(letters) <= 3 else letters):
        try:
            return element(name).symbol, standard_mass(name)
        except InputError:
            continue
    raise line.error(f"expected a mass or an element, found '{word[:30]}'")


def _is_atom(line: Line) -> bool:
    """A row of the geometry, or one with a mistake in it, and not a title."""
    numeric = numeric_words(line)
    return len(numeric) > 1 and not is_title(line) and (numeric[0] or numeric[1])


def read_geometry(path: PathLike, unit: str = "angstrom") -> tuple[list[str], Array, Array]:
    """Elements, masses and positions in nm, from rows of a mass or symbol and x, y, z."""
    check_choice("unit of length", str(unit).lower(), GEOMETRY_UNITS)
    lines = read_lines(path)
    start = next((index for index, line in enumerate(lines) if _is_atom(line)), len(lines))
    header, rows = lines[:start], lines[start:]
    if not 1 <= len(rows) <= MAX_ATOMS:
        raise InputError.at(
            path, None, f"expected 1 to {MAX_ATOMS} rows of a mass or element and x, y, z; found {len(rows)}"
        )
    for line in rows:
        line.expect(4, "a mass or element, then x, y, z")
    count = next((line for line in header if line.text.isdecimal()), None)
    if count is not None and count.real(0) != len(rows):
        raise count.error(f"{count.text} atoms are announced, but {len(rows)} follow")
    symbols, masses = zip(*map(_atom, rows), strict=True)
    positions = np.array([line.reals(1) for line in rows]) * GEOMETRY_UNITS[unit.lower()]
    return list(symbols), np.array(masses), positions


def read_energies(path: PathLike) -> Array:
    """The states' energies in kJ/mol, from one value in hartree a line."""
    lines = numeric_lines(path, "one energy a line")
    if len(lines) > MAX_STATES:
        raise InputError.at(path, None, f"it has {len(lines)} energies; the limit is {MAX_STATES} states")
    for line in lines:
        line.expect(1, "one state's energy in hartree")
    energies = np.array([line.real(0) for line in lines])
    if len(lines) > 1 and abs(gap := energies[1] - energies[0]) > _LARGEST_FIRST_GAP:
        warn(f"{path}: the first gap is {gap:.3g} hartree. Are these all total energies, and in hartree?")
    return energies * HARTREE


def _dipole_indices(lines: Sequence[Line], states: int | None) -> Array:
    """The (i, j) of each row, from 0. The file counts from 0 or from 1, or is a whole matrix without any."""
    path = lines[0].path
    if len(lines[0].words) == 3:
        if (n := math.isqrt(len(lines))) ** 2 != len(lines):
            raise InputError.at(
                path, None, f"rows without i and j must fill a square matrix; found {len(lines)}"
            )
        return np.transpose(np.divmod(np.arange(n * n), n))
    pairs = np.array([[line.integer(k, "a state", 0, MAX_STATES) for k in (0, 1)] for line in lines])
    if pairs.min() == 0:
        return pairs
    if states is not None and pairs.max() != states:
        raise InputError.at(path, None, "it has no element of state 0; states count from 0")
    return pairs - 1


def read_dipoles(path: PathLike, states: int | None = None) -> Array:
    """The matrix (n, n, 3) in e nm, from rows of i, j, x, y, z. One triangle will do; the rest is zero."""
    lines = numeric_lines(path, "rows of i, j, x, y, z")
    if lines[0].text.isdecimal() and len(lines) > 1:  # the number of states or of rows
        lines = lines[1:]
    if len(lines) > MAX_STATES**2:
        raise InputError.at(path, None, f"it has {len(lines)} rows; the limit is {MAX_STATES} states")
    for line in lines:
        line.expect(*((3, "x, y, z") if len(lines[0].words) == 3 else (5, "i, j, x, y, z")))
    pairs = _dipole_indices(lines, states)
    n = int(pairs.max()) + 1
    if states not in (None, n):
        raise InputError.at(path, None, f"it has dipoles for {n} states, but there are {states} energies")
    matrix, rows = np.zeros((n, n, 3)), np.zeros((n, n), int)
    for line, (i, j) in zip(lines, pairs.tolist(), strict=True):
        if rows[i, j]:
            raise line.error(f"this element was already given on line {rows[i, j]}")
        matrix[i, j], rows[i, j] = line.reals(-3), line.number
    # A triangle that is written out as zeros is absent too.
    for triangle in np.triu_indices(n, 1), np.tril_indices(n, -1):
        if not matrix[triangle].any() and matrix[triangle[::-1]].any():
            rows[triangle] = 0
    given = rows > 0
    differences = np.abs(matrix - matrix.swapaxes(0, 1)).max(2)
    if len(clashes := np.argwhere(given & given.T & (differences > _SAME_DIPOLE))):
        first, second = sorted([rows[tuple(clashes[0])], rows.T[tuple(clashes[0])]])
        raise InputError.at(
            path, second, f"the matrix must be symmetric, but line {first} has another dipole"
        )
    matrix = (matrix + matrix.swapaxes(0, 1)) / np.maximum(given.astype(int) + given.T, 1)[..., None]
    if absent := np.flatnonzero(~given.diagonal()).tolist():
        warn(f"{path}: the permanent dipoles of the states {absent} are missing, and are taken as zero")
    return matrix * BOHR


def read_state_charges(path: PathLike, states: int, atoms: int) -> Array:
    """The charges (states, atoms), from one state a line."""
    lines = numeric_lines(path, "one state's charges a line")
    for line in lines:
        line.expect(atoms, "a charge for each atom of the geometry")
    if len(lines) != states:
        raise InputError.at(
            path, None, f"it has charges for {len(lines)} states, but there are {states} energies"
        )
    return np.array([line.reals() for line in lines])


def read_charge_list(path: PathLike) -> Array:
    """A whole system's charges, from rows of an index and a charge, or of a charge alone."""
    lines = numeric_lines(path, "an index and a charge a line")
    rows = read_columns(lines)
    if rows.shape[1] > 2:
        lines[0].expect(2, "an index and a charge")
    if rows.shape[1] == 2 and len(gaps := np.flatnonzero(np.diff(rows[:, 0]) != 1)):
        # GROMACS's files count in five digits, and each molecule of a topology from 1.
        for gap in gaps[rows[gaps + 1, 0] > 1][:1]:
            raise lines[gap + 1].error(
                f"atom {rows[gap + 1, 0]:g} follows atom {rows[gap, 0]:g}: list all, in order"
            )
    return rows[:, -1].copy()
