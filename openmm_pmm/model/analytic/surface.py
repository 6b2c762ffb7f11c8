"""Diabatic matrices written as formulas in internal coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...errors import InputError
from ...limits import MAX_STATES
from ...platforms.cpu.surfaces.analytic import unpack_matrix
from ...storage.records import Record
from ...units import Array
from .expressions import Expression, as_expression
from .term_table import TermTable


@dataclass(frozen=True, eq=False)
class AnalyticSurface(Record, kind="analytic"):
    """D_ij = common delta_ij + sum_t c_t prod_k f_tk, in kJ/mol, with f made of internal coordinates.

    Build it with `from_matrix`. `table` holds `common`, then the upper triangle row by row.

    >>> from openmm_pmm.model.analytic.expressions import morse
    >>> from openmm_pmm.geometry.internal_coordinates import distance
    >>> x = morse(distance(0, 1), 0.1, rate=20)
    >>> surface = AnalyticSurface.from_matrix([[0, 5], [5, 300 - 4000 * x]], common=2e5 * x**2)
    >>> surface([[0, 0, 0], [0.1, 0, 0]])[0].tolist()
    [[0.0, 5.0], [5.0, 300.0]]
    """

    table: TermTable
    num_states: int = field(init=False)

    def __post_init__(self) -> None:
        count = self.table.count
        n = math.isqrt(2 * max(count - 1, 0))
        if not 1 <= n <= MAX_STATES or count != 1 + n * (n + 1) // 2:
            raise InputError(f"{count} expressions are not a common term and the triangle of a matrix")
        self._set(num_states=n)

    @classmethod
    def from_matrix(
        cls, matrix: Sequence[Sequence[Expression | float]], common: Expression | float = 0.0
    ) -> Self:
        """From a symmetric matrix of expressions or numbers, and a term that all states share."""
        n = len(matrix)
        if n == 0 or any(len(row) != n for row in matrix):
            raise InputError(
                f"the matrix must be square, found rows of {[len(row) for row in matrix]} elements"
            )
        expressions = [as_expression(common)]
        for i, j in np.transpose(np.triu_indices(n)).tolist():
            upper, lower = as_expression(matrix[i][j]), as_expression(matrix[j][i])
            scale = max(map(abs, upper.terms.values()), default=0.0)
            if any(abs(difference) > 1e-12 * scale for difference in (upper - lower).terms.values()):
                raise InputError(f"the matrix is not symmetric: element [{i}, {j}] differs from [{j}, {i}]")
            expressions.append(upper)
        return cls(TermTable.from_expressions(expressions))

    def to_matrix(self) -> tuple[list[list[Expression]], Expression]:
        """The arguments of `from_matrix`: the matrix, and the common term."""
        common, *triangle = self.table.expressions()
        rows = np.zeros((self.num_states, self.num_states), dtype=np.int64)
        rows[np.triu_indices(self.num_states)] = np.arange(len(triangle))
        return [[triangle[k] for k in row] for row in np.maximum(rows, rows.T)], common

    def elements(self) -> list[list[Expression]]:
        """The whole matrix, with the common term on its diagonal."""
        matrix, common = self.to_matrix()
        for i, row in enumerate(matrix):
            row[i] = row[i] + common
        return matrix

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        return unpack_matrix(*self.table(positions), self.num_states)
