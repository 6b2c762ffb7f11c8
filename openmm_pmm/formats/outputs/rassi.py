"""One calculation of OpenMolcas's RASSI: its spin-free states, and matrices over them."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ...platforms.signs import largest_positive
from ...storage.text import Line, is_number
from ...units import BOHR, Array
from .excerpt import Excerpt

_OPERATORS = r"MATRIX ELEMENTS OF 1-ELECTRON OPERATORS\s+FOR THE "
_OVER_EIGENSTATES = _OPERATORS + "SPIN-FREE EIGENSTATES"  # MEES
_OVER_INPUT_STATES = _OPERATORS + "RASSCF INPUT WAVE FUNCTIONS"  # MEIN
MATRICES = f"{_OVER_EIGENSTATES}|{_OVER_INPUT_STATES}"
_OVERLAP = "OVERLAP MATRIX FOR THE ORIGINAL STATES"
_HAMILTONIAN = "(HAMILTONIAN MATRIX|USER-MODIFIED HAMILTONIAN) FOR THE ORIGINAL STATES"
_LARGEST_LABEL = 10**5
# The overlap matrix has a smaller eigenvalue than this if a state is given twice, as from two time steps.
_LEAST_INDEPENDENCE = 0.02
# The overlaps' rounding enters the eigenvalues in proportion to the total energy.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-7, 1e-5


def _label(line: Line, column: int) -> int:
    return line.integer(column, "the state", 1, _LARGEST_LABEL)


def _symmetric_matrix(heading: Excerpt, size: int) -> Array:
    """The matrix under a heading, printed as its diagonal, its lower triangle, or rows "< i | ..."."""
    rows: dict[int, list[float]] = {}
    values: list[float] = []
    for line in heading.after_line().lines():
        if found := re.fullmatch(r"<\s*(\d+)\s*\|(.*)", line.text):
            rows.setdefault(int(found[1]), []).extend(line.with_text(found[2]).reals())
        elif is_number(line.words[0]):
            values += line.reals()
        elif (rows or values) and not line.text.startswith("|"):
            break
    if [len(row) for row in rows.values()] == [size] * size:
        return np.array(list(rows.values()))
    if len(values) == size:
        return np.diag(values)
    if len(values) != size * (size + 1) // 2:
        raise heading.line.error(f"expected a matrix over {size} states")
    lower = np.zeros((size, size))
    lower[np.tril_indices(size)] = values
    return lower + np.tril(lower, -1).T


@dataclass(frozen=True)
class Rassi:
    """The text of one call of the module. States have its own labels, which count from 1."""

    text: Excerpt

    @cached_property
    def has_eigenstate_matrices(self) -> bool:
        """Whether MEES was given."""
        return self.text.has(_OVER_EIGENSTATES)

    @cached_property
    def _overlap(self) -> Array:
        count = self.text.first("Nr of states:", "RASSI's number of states").line
        heading = self.text.first(_OVERLAP, "the overlaps that MEIN's matrices need; add MEES to &RASSI")
        return _symmetric_matrix(heading, _label(count, -1))

    @property
    def repeats_states(self) -> bool:
        """Whether the input states are almost linearly dependent, so that only their overlaps have a meaning."""
        return bool(np.linalg.eigvalsh(self._overlap)[0] < _LEAST_INDEPENDENCE)

    @cached_property
    def levels(self) -> dict[int, float]:
        """The total energies in hartree, ascending."""
        levels = {}
        for each in self.text.each(r"[: \t]RASSI State\s+\d+\s+Total energy:"):
            line = each.line.with_text(each.line.text.partition("State")[2].replace(":", " "))
            levels[_label(line, 0)] = line.real(-1)
        if not levels:
            raise self.text.line.error("RASSI gives no state's total energy")
        if sorted(levels) != list(range(1, len(levels) + 1)):
            raise self.text.line.error(f"RASSI gives the energies of only {len(levels)} of its states")
        return dict(sorted(levels.items(), key=lambda item: item[1]))

    def _by_state(self, pattern: str) -> dict[int, float]:
        """A number that each JobIph file has for all its states."""
        values = [each.line.real(-1) for each in self.text.each(pattern)]
        if len(set(values)) <= 1:
            return dict.fromkeys(self.levels, values[0] if values else 0)
        if not self.text.has("index according to input order"):
            raise self.text.line.error(
                "this version renumbers its states, so give &RASSI states of one spin only"
            )
        lines = [each.line for each in self.text.each(r"^[ \t]*JobIph:")]
        files = [
            line.integer(i, "the JobIph", 1, len(values)) for line in lines for i in range(1, len(line.words))
        ]
        if len(files) != len(self.levels):
            raise self.text.line.error(
                f"{len(files)} states are listed, but {len(self.levels)} have an energy"
            )
        return {state: values[file - 1] for state, file in enumerate(files, 1)}

    @cached_property
    def kinds(self) -> dict[int, tuple[float, float]]:
        """Each state's multiplicity and number of active electrons."""
        spins, electrons = self._by_state("SPIN MULTIPLICITY:"), self._by_state("ACTIVE ELECTRONS:")
        return {state: (spins[state], electrons[state]) for state in self.levels}

    @cached_property
    def states(self) -> list[int]:
        """The states that have the lowest one's spin and charge, by energy."""
        lowest = self.kinds[next(iter(self.levels))]
        return [state for state in self.levels if self.kinds[state] == lowest]

    @cached_property
    def _vectors(self) -> Array:
        """The `states` as columns, in the basis of the printed matrices.

        RASSI prints only its eigenvectors' large coefficients, so they are found again from H and S.
        """
        size, own = len(self.levels), np.array(self.states) - 1
        basis = np.eye(size)[:, own]
        if self.has_eigenstate_matrices:
            return basis
        heading = self.text.last(
            _HAMILTONIAN, "the Hamiltonian that MEIN's matrices need; add MEES to &RASSI"
        )
        if len(self._overlap) != size:
            raise heading.line.error(f"{len(self._overlap)} states are listed, but {size} have an energy")
        hamiltonian = _symmetric_matrix(heading, size)
        energies, vectors = eigh(basis.T @ hamiltonian @ basis, basis.T @ self._overlap @ basis)
        printed = [self.levels[state] for state in self.states]
        if not np.allclose(energies, printed, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE):
            raise heading.line.error("this Hamiltonian does not give RASSI's energies; add MEES to &RASSI")
        return basis @ largest_positive(vectors)  # RASSI chooses the same signs

    @cached_property
    def properties(self) -> Excerpt:
        """The section with the matrices of one-electron operators."""
        pattern = _OVER_EIGENSTATES if self.has_eigenstate_matrices else _OVER_INPUT_STATES
        return self.text.first(pattern, "the dipole matrix").until(r"^--\s*$|MATRIX ELEMENTS OF 1-ELECTRON")

    def multipole(self, order: int, component: int) -> tuple[Array, Array] | None:
        """A matrix (n, n) over the `states` in atomic units, nuclei included, and its origin in nm, if printed."""
        blocks = self.properties.each(rf"(?i)PROPERTY:\s+MLTPL\s+{order}\s+COMPONENT:\**\s+{component}\b")
        if not blocks:
            return None
        origin = blocks[0].first("ORIGIN", "a property's origin").line
        origin = origin.with_text(origin.text.replace(":", " "))
        origin.expect(4, "ORIGIN and three coordinates")
        size = len(self.levels)
        matrix = np.full((size, size), np.nan)
        for block in blocks:  # MEIN repeats the heading for every few columns
            for part in block.until("PROPERTY:").each(r"^[ \t]*STATE\b"):
                header = part.line.with_text(part.line.text.replace(":", " "))
                columns = [header.integer(i, "the state", 1, size) - 1 for i in range(1, len(header.words))]
                for row in part.rows():
                    row.expect(1 + len(columns), "a state and its matrix elements")
                    matrix[row.integer(0, "the state", 1, size) - 1, columns] = row.reals(1)
            if not np.isnan(matrix).any():
                return self._vectors.T @ matrix @ self._vectors, np.array(origin.reals(1)) * BOHR
        found = np.isfinite(matrix).sum()
        raise blocks[0].line.error(f"expected the elements between {size} states, found {found}")
