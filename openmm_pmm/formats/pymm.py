"""PyMM's text files (Chen et al., 10.1021/acs.jctc.2c00767), in atomic units. See docs/from-pymm.md."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..files import PathLike
from ..model.consistency import contradicting_dipoles, missing_excited_dipoles
from ..model.elements import element, standard_mass, symbol_of_mass
from ..model.limits import MAX_ATOMS, MAX_STATES
from ..model.model import Model
from ..units import ANGSTROM, BOHR, HARTREE, Array
from .text import Line, is_number, read_lines

GEOMETRY_UNITS = {"angstrom": ANGSTROM, "bohr": BOHR, "nm": 1.0}

# In atomic units: the two triangles may come from separate calculations, printed with four decimals.
_SAME_DIPOLE = 1e-3
# No molecule's first excitation is this large, in hartree; in eV nearly all are.
_LARGEST_FIRST_GAP = 1.0
# Both the names of a protein's atoms and the symbols of heavier elements.
_AMBIGUOUS_NAMES = ("CA", "CD", "CE", "NA", "NB", "ND", "NE", "NH", "HE", "HG", "HO", "HS", "OG", "OS", "SG")
_STARTS_AS_NUMBER = re.compile(r"[+-]?\.?\d|[+-]?(nan|inf(inity)?)$", re.IGNORECASE)


def _is_title(line: Line) -> bool:
    """Words, and not a row of numbers with a mistake in it."""
    numeric = [bool(_STARTS_AS_NUMBER.match(word)) for word in line.words]
    return 2 * sum(numeric) < len(numeric) or (not numeric[0] and not numeric[-1])


def numeric_lines(path: PathLike, what: str) -> list[Line]:
    """The lines of a table of numbers, without the titles above it."""
    lines = read_lines(path)
    start = next((index for index, line in enumerate(lines) if not _is_title(line)), None)
    if start is None:
        raise InputError.at(path, None, f"it holds no numbers, expected {what}")
    return lines[start:]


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
    numeric = [bool(_STARTS_AS_NUMBER.match(word)) for word in line.words]
    return len(numeric) > 1 and not _is_title(line) and (numeric[0] or numeric[1])


def read_geometry(path: PathLike, unit: str = "angstrom") -> tuple[list[str], Array, Array]:
    """Elements, masses and positions in nm, from rows of a mass or symbol and x, y, z."""
    if str(unit).lower() not in GEOMETRY_UNITS:
        raise InputError(f"unknown unit of length '{unit}'; choose from {', '.join(GEOMETRY_UNITS)}")
    lines = read_lines(path)
    start = next((index for index, line in enumerate(lines) if _is_atom(line)), len(lines))
    header, rows = lines[:start], lines[start:]
    if not 1 <= len(rows) <= MAX_ATOMS:
        raise InputError.at(
            path, None, f"expected 1 to {MAX_ATOMS} rows of a mass or element and x, y, z; found {len(rows)}"
        )
    for line in rows:
        line.expect(4, "a mass or element, then x, y, z")
    if (count := next((line for line in header if line.text.isdecimal()), None)) and count.real(0) != len(
        rows
    ):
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
    if len(
        clashes := np.argwhere(
            given & given.T & (np.abs(matrix - matrix.swapaxes(0, 1)).max(2) > _SAME_DIPOLE)
        )
    ):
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


def read_columns(lines: Sequence[Line]) -> Array:
    """The numbers (rows, columns) of lines that must all be equally long."""
    rows = [line.reals() for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            line.expect(len(rows[0]), f"as on line {lines[0].number}")
    return np.array(rows)


def read_eigenvalues(path: PathLike) -> Array:
    """The energies (frames, states) in kJ/mol, from `run_pmm`'s table in hartree."""
    return read_columns(numeric_lines(path, "one frame's energies a line")) * HARTREE


def read_eigenvectors(path: PathLike) -> Array:
    """The eigenvectors (frames, n, n) of `run_pmm`'s NumPy file, mapped and not loaded."""
    try:
        vectors = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror}") from None
    except (ValueError, EOFError) as error:
        raise InputError.at(path, None, f"this is not a complete NumPy file of numbers ({error})") from None
    if (
        vectors.ndim != 3
        or vectors.shape[1] != vectors.shape[2]
        or vectors.dtype.kind != "f"
        or not vectors.size
    ):
        raise InputError.at(
            path, None, f"expected real numbers (frames, states, states), found {vectors.shape}"
        )
    return vectors


@dataclass(frozen=True, eq=False)
class PymmCenter:
    """A quantum centre as PyMM's files give it, in OpenMM's units. `charges` is (states, atoms), or None."""

    symbols: Sequence[str]
    masses: Array
    geometry: Array
    energies: Array
    dipoles: Array
    charges: Array | None

    @classmethod
    def read(
        cls, geometry: PathLike, dipoles: PathLike, energies: PathLike, charges: PathLike | None, unit: str
    ) -> "PymmCenter":
        """Read the files, and warn of dipoles that are missing or contradict the charges."""
        symbols, masses, positions = read_geometry(geometry, unit)
        levels = read_energies(energies)
        matrix = read_dipoles(dipoles, len(levels))
        table = None if charges is None else read_state_charges(charges, len(levels), len(symbols))
        center = cls(symbols, masses, positions, levels, matrix, table)
        doubts = [missing_excited_dipoles(matrix)]
        if table is not None:
            whose = f"the charges in {charges}"
            doubts.append(contradicting_dipoles(matrix.diagonal().T, center._charge_dipoles(), whose))
        for doubt in filter(None, doubts):
            warn(f"{dipoles}: {doubt}")
        return center

    def _charge_dipoles(self) -> Array:
        assert self.charges is not None
        return self.charges @ (self.geometry - self.masses @ self.geometry / self.masses.sum())

    def take(self, atoms: Sequence[int]) -> "PymmCenter":
        """Some of the atoms, in a new order. The charge of the others is spread evenly over them."""
        chosen, charges = list(atoms), self.charges
        if len(set(chosen)) != len(chosen) or max(chosen) >= len(self.symbols):
            raise InputError(f"choose each atom once, among the geometry's {len(self.symbols)}")
        if charges is not None:
            charges = charges[:, chosen] + np.delete(charges, chosen, 1).sum(1, keepdims=True) / len(chosen)
        symbols = [self.symbols[atom] for atom in chosen]
        return replace(
            self, symbols=symbols, masses=self.masses[chosen], geometry=self.geometry[chosen], charges=charges
        )

    def model(self, charge: Any = None) -> Model:
        """The model with PyMM's Hamiltonian; see `read_pymm`."""
        dipoles, charges, expansion = self.dipoles, None, "dipole"
        if self.charges is not None:
            dipoles, diagonal, expansion = dipoles.copy(), np.arange(len(dipoles)), "charges+dipole"
            dipoles[diagonal, diagonal] = self._charge_dipoles()
            charges = self.charges.T[:, :, None] * np.eye(len(dipoles))
        return Model(
            self.symbols,
            self.geometry,
            np.diag(self.energies),
            charges,
            dipoles,
            charge=charge,
            masses=self.masses,
            expansion=expansion,
            provenance={"source": "PyMM input files"},
        )


def read_pymm(
    geometry: PathLike,
    dipoles: PathLike,
    energies: PathLike,
    charges: PathLike | None = None,
    *,
    geometry_unit: str = "angstrom",
    charge: Any = None,
) -> Model:
    """A rigid model from the files of PyMM's options -g, -dm, -e and -ch.

    Without `charges`, H = E + q phi - mu . field at the centre of mass. With them, the diagonal is instead
    E + sum_A q_A phi_A, and the model's permanent dipoles are those of the charges.

    Args:
        geometry_unit: "angstrom", "bohr" or "nm".
        charge: the net charge q; by default that of `charges`, or zero.
    """
    return PymmCenter.read(geometry, dipoles, energies, charges, geometry_unit).model(charge)
