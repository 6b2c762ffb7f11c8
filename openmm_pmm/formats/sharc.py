"""SHARC's vibronic-coupling models: LVC.template, and the V0 file that it names. Both are in atomic units."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..checks import symmetrized
from ..errors import InputError, warn
from ..geometry.elements import element_symbol
from ..limits import MAX_ATOMS, MAX_MODEL_BYTES, MAX_STATES
from ..model.model import Model
from ..model.vibronic_coupling import VibronicCouplingSurface
from ..storage.files import PathLike
from ..storage.records import AUTOMATIC
from ..storage.text import Line, is_number, read_lines
from ..units import BOHR, HARTREE, Array

_COUNTED = ("epsilon", "eta", "kappa", "lambda", "gamma", "multipolar")
_DIPOLES = ("dmx", "dmy", "dmz")
_SPIN_ORBIT = ("soc", "lambda_soc")
# The values in a row of a multipolar fit of order 0, 1 and 2.
_FIT_WIDTHS = (1, 4, 10)
# Translations and rotations are written with frequencies that are zero up to rounding, in hartree.
_ZERO_FREQUENCY = 1e-7
# A quadrupole's trace above this, in atomic units, is more than rounding.
_TRACE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class _Block:
    """A keyword line, and the lines up to the next."""

    header: Line
    rows: list[Line]

    def counted_rows(self) -> list[Line]:
        """The rows of a block that starts with their number."""
        if not self.rows:
            raise self.header.error("expected the number of rows on the next line")
        count, *rows = self.rows
        count.expect(1, "the number of rows")
        if count.real(0) != len(rows):
            raise count.error(f"'{self.header.text}' announces {count.text} rows, but {len(rows)} follow")
        return rows

    def matrix(self, size: int) -> Array:
        """The rows as a square matrix."""
        if len(self.rows) != size:
            raise self.header.error(f"'{self.header.text}' needs {size} rows, found {len(self.rows)}")
        for row in self.rows:
            row.expect(size, f"a row of '{self.header.text}'")
        return np.array([row.reals() for row in self.rows])

    def symmetric_matrix(self, size: int) -> Array:
        """As `matrix`, but one triangle will do: the other may be absent or zero."""
        lengths, matrix = [len(row.words) for row in self.rows], np.zeros((size, size))
        if lengths == list(range(1, size + 1)):
            matrix[np.tril_indices(size)] = [value for row in self.rows for value in row.reals()]
        elif lengths == list(range(size, 0, -1)):
            matrix[np.triu_indices(size)] = [value for row in self.rows for value in row.reals()]
        else:
            matrix = self.matrix(size)
        if np.triu(matrix, 1).any() and np.tril(matrix, -1).any():
            return matrix
        return matrix + matrix.T - np.diag(matrix.diagonal())


def _split_blocks(lines: list[Line], starts: list[int]) -> dict[str, _Block]:
    blocks: dict[str, _Block] = {}
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False):
        words = lines[start].text.lower().split()
        name = words[0] + (" i" if words[1:] == ["i"] else "")
        if name in blocks:
            raise lines[start].error(f"'{lines[start].text}' was given on line {blocks[name].header.number}")
        blocks[name] = _Block(lines[start], lines[start + 1 : stop])
    return blocks


def _read_v0(path: Path) -> tuple[list[str], Array, Array, Array, Array]:
    """Symbols, geometry, masses, and all 3N frequencies and modes."""
    lines = read_lines(path)
    names = ("geometry", "frequencies", "mass-weighted")
    blocks = _split_blocks(lines, [i for i, line in enumerate(lines) if line.words[0].lower() in names])
    for name in names:
        if name not in blocks:
            raise InputError.at(path, None, f"the block '{name.capitalize()}' is missing")
    atoms = blocks["geometry"].rows
    if not 1 <= len(atoms) <= MAX_ATOMS:
        raise blocks["geometry"].header.error(f"expected 1 to {MAX_ATOMS} atoms, found {len(atoms)}")
    for row in atoms:
        row.expect(6, "symbol, atomic number, x, y, z, mass")
        if row.real(5) <= 0:
            raise row.error(f"the mass must be positive, found {row.words[5]}")
    table = np.array([row.reals(2) for row in atoms])
    frequencies = np.array([value for row in blocks["frequencies"].rows for value in row.reals()])
    if len(frequencies) != 3 * len(atoms):
        raise blocks["frequencies"].header.error(
            f"expected {3 * len(atoms)} frequencies, found {len(frequencies)}"
        )
    if frequencies.min() < -_ZERO_FREQUENCY:
        raise blocks["frequencies"].header.error(
            f"the frequency {frequencies.min():g} is negative: the reference must be a minimum"
        )
    modes = blocks["mass-weighted"].matrix(3 * len(atoms))
    return [row.parsed(0, element_symbol) for row in atoms], table[:, :3], table[:, 3], frequencies, modes


class _Template:
    """The part of a template that belongs to one multiplicity."""

    def __init__(self, path: Path, multiplicity: int) -> None:
        lines = read_lines(path)
        first = next((i for i in range(1, len(lines)) if is_number(lines[i].words[0])), None)
        if first is None:
            raise InputError.at(
                path, None, "expected the V0 file's name, then the states of each multiplicity"
            )
        name, counts, *lines = lines[first - 1 :]
        # The name is often a path on the machine where the template was made.
        written = name.text.replace("\\", "/")
        candidates = [path.parent / written, path.parent / Path(written).name]
        self.v0 = next((candidate for candidate in candidates if candidate.is_file()), candidates[0])
        if not self.v0.is_file():
            raise name.error(f"the V0 file '{name.text}' is not in {path.parent}")

        self.counts = [
            counts.integer(i, "the number of states", 0, MAX_STATES) for i in range(len(counts.words))
        ]
        present = [m for m, count in enumerate(self.counts, 1) if count]
        if multiplicity not in present:
            raise counts.error(f"there are no states of multiplicity {multiplicity}; the file has {present}")
        self.multiplicity = multiplicity
        self.states = self.counts[multiplicity - 1]

        if lines and is_number(lines[0].words[0]):
            raise lines[0].error(f"expected a keyword such as 'epsilon', found '{lines[0].text[:30]}'")
        self.blocks = _split_blocks(lines, [i for i, line in enumerate(lines) if line.text[0].isalpha()])
        for keyword, block in self.blocks.items():
            if keyword.split()[0] not in (*_COUNTED, *_DIPOLES, *_SPIN_ORBIT, "charge"):
                raise block.header.error(f"unknown keyword '{block.header.text[:30]}'")

    def entries(
        self, keyword: str, states: int, ranges: list[tuple[str, int, int]], width: int = 1
    ) -> dict[tuple[int, ...], list[float]]:
        """A counted block's values by (i, j, further indices), from 0 and with i <= j."""
        entries: dict[tuple[int, ...], list[float]] = {}
        for row in self.blocks[keyword].counted_rows() if keyword in self.blocks else []:
            row.expect(1 + states + len(ranges) + width, f"a row of '{keyword}'")
            count = self.counts[row.integer(0, "the multiplicity", 1, len(self.counts)) - 1]
            columns = [("the state", 1, count)] * states + ranges
            index = [row.integer(c, what, low, high) - low for c, (what, low, high) in enumerate(columns, 1)]
            key = (min(index[:states]), max(index[:states]), *index[states:])
            values = row.reals(-width)
            if row.real(0) == self.multiplicity and not np.allclose(entries.setdefault(key, values), values):
                raise row.error(
                    f"this element of '{keyword}' has another value above: the matrix is not symmetric"
                )
        return entries

    def dense(self, entries: dict[tuple[int, ...], list[float]], *shape: int) -> Array:
        """Entries as a symmetric array (n, n, *shape)."""
        if 8 * self.states**2 * int(np.prod(shape)) > MAX_MODEL_BYTES:
            raise InputError(f"{self.states} states of this molecule are beyond the size limit of a model")
        array = np.zeros((self.states, self.states, *shape))
        for (i, j, *rest), values in entries.items():
            array[(i, j, *rest)] = array[(j, i, *rest)] = values
        return array

    def dipoles(self) -> Array | None:
        """The molecular dipoles (n, n, 3), from the first spin component of this multiplicity."""
        if not any(name in self.blocks for name in _DIPOLES):
            return None
        sizes = [m * count for m, count in enumerate(self.counts, 1)]
        start = sum(sizes[: self.multiplicity - 1])
        own = slice(start, start + self.states)
        dipoles = np.zeros((self.states, self.states, 3))
        for axis, name in enumerate(_DIPOLES):
            if (block := self.blocks.get(name)) is not None:
                matrix = block.symmetric_matrix(sum(sizes))[own, own]
                try:
                    dipoles[..., axis] = symmetrized(matrix, name.upper())
                except InputError as error:
                    raise block.header.error(str(error)) from None
            imaginary = self.blocks.get(f"{name} i")
            if imaginary is not None and imaginary.symmetric_matrix(sum(sizes))[own, own].any():
                warn(f"{imaginary.header.path}: the imaginary part of {name.upper()} is left unused")
        return dipoles

    def charge(self) -> float | None:
        """The net charge, if the template states it."""
        return self.blocks["charge"].header.real(self.multiplicity) if "charge" in self.blocks else None


def _atomic_multipoles(template: _Template, atoms: int) -> tuple[Array | None, Array | None, Array | None]:
    """Charges, dipoles and second moments on the atoms, in OpenMM's units."""
    rows = template.blocks["multipolar"].counted_rows() if "multipolar" in template.blocks else []
    if not rows:
        return None, None, None
    if (width := len(rows[0].words) - 4) not in _FIT_WIDTHS:
        raise rows[0].error(
            f"expected 4 indices and 1, 4 or 10 values (a fit of order 0, 1 or 2), found {width + 4} numbers"
        )
    if not (entries := template.entries("multipolar", 2, [("the atom", 0, atoms - 1)], width)):
        return None, None, None
    fit = np.moveaxis(template.dense(entries, atoms, width), 2, 0)
    # SHARC's energy is q/R + p.R/R^3 + R.M.R/(2 R^5), with R towards the atom: mu = -p, and Q = M/3.
    charges, dipoles = fit[..., 0], -fit[..., 1:4] * BOHR if width > 1 else None
    if width < _FIT_WIDTHS[-1]:
        return charges, dipoles, None
    tensors = fit[..., [[4, 7, 8], [7, 5, 9], [8, 9, 6]]]
    if (trace := np.abs(fit[..., 4:7].sum(axis=-1)).max()) > _TRACE_TOLERANCE:
        warn(
            f"{template.blocks['multipolar'].header.path}: a fitted quadrupole has the trace {trace:.2g} a.u., "
            "which no charge distribution's potential has; the trace is left unused"
        )
    return charges, dipoles, tensors / 3 * BOHR**2


def is_lvc_template(path: PathLike) -> bool:
    """Whether a file looks like an LVC template."""
    try:
        lines = read_lines(path)
    except InputError:
        return False
    return any(line.text.lower() in ("epsilon", "kappa", "lambda", "eta") for line in lines)


def read_lvc(template: PathLike, multiplicity: int = 1) -> Model:
    """The states of one multiplicity in a SHARC LVC template, with its atomic multipoles if it has them.

    The V0 file is looked for beside the template. Spin-orbit couplings are left unused, with a warning.
    """
    path = Path(template)
    file = _Template(path, multiplicity)
    symbols, geometry, masses, frequencies, modes = _read_v0(file.v0)
    mode = ("the mode", 1, len(frequencies))
    constant = sum(file.dense(file.entries(*block, []), 1) for block in (("epsilon", 1), ("eta", 2)))
    linear = sum(
        file.dense(file.entries(*block, [mode]), mode[2], 1) for block in (("kappa", 1), ("lambda", 2))
    )
    quadratic = file.entries("gamma", 2, [mode, mode])
    surface = VibronicCouplingSurface(
        geometry * BOHR,
        masses,
        np.maximum(frequencies, 0) * HARTREE,
        modes,
        np.squeeze(constant, -1) * HARTREE,
        np.squeeze(linear, -1) * HARTREE,
        list(quadratic),
        [value * HARTREE for (value,) in quadratic.values()],
    )
    dipoles = file.dipoles()
    charges, atomic_dipoles, quadrupoles = _atomic_multipoles(file, len(symbols))
    if any(name.split()[0] in _SPIN_ORBIT for name in file.blocks):
        warn(
            f"{path}: only the states of multiplicity {multiplicity} are read; spin-orbit couplings are left unused"
        )
    return Model(
        symbols,
        geometry * BOHR,
        surface,
        charges,
        atomic_dipoles,
        quadrupoles,
        molecular_dipoles=None if dipoles is None else dipoles * BOHR,
        charge=AUTOMATIC if (charge := file.charge()) is None else charge,
        masses=masses,
        provenance={"source": f"SHARC LVC template {path.name}", "multiplicity": str(multiplicity)},
    )
