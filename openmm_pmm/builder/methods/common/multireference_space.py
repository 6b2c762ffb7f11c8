"""All singlet-symmetric determinants with at most two electrons outside an active space.

An operator on m electrons is applied by taking m electrons out in every way, multiplying by its integrals,
and putting them back. A string is one spin's occupied orbitals, and its level is how many of them are
external. A state is a set of blocks C[alpha level, beta level] with C[a, b] = C[b, a]^T, or a row of
orthonormal coordinates for their independent elements.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ....units import Array, IntArray

Pair: TypeAlias = tuple[int, int]

LEVELS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
_STORED = tuple((a, b) for a, b in LEVELS if a >= b)


class OperatorTerm(NamedTuple):
    """The operator R^T (matrix x 1) R, where R takes electrons out of a row of coordinates."""

    removal: sparse.csc_array
    matrix: Array


def apply_terms(terms: Sequence[OperatorTerm], row: Array) -> Array:
    """The sum of the terms on a row of coordinates."""
    result = np.zeros_like(row)
    for removal, matrix in terms:
        result += removal.T @ (matrix @ (removal @ row).reshape(len(matrix), -1)).ravel()
    return result


class MultireferenceSpace:
    """`electrons` of each spin in `active` orbitals, which come first, and `external` ones."""

    def __init__(self, electrons: int, active: int, external: int) -> None:
        self.electrons, self.active, self.size = electrons, active, active + external
        self.strings, self.removal = cache(self._strings), cache(self._removal)
        self._string_removal = cache(self._make_string_removal)
        # For each block: the coordinate of each element, and the element's share of it.
        self._layout: dict[Pair, tuple[IntArray, Array]] = {}
        self.dimension = 0
        for a, b in _STORED:
            i, j = np.indices((len(self.strings(electrons, a)), len(self.strings(electrons, b))))
            high = np.maximum(i, j)
            index = high * (high + 1) // 2 + np.minimum(i, j) if a == b else i * i.shape[1] + j
            shares = np.where((i == j) & (a == b), 1, np.sqrt(0.5))
            self._layout[b, a] = self.dimension + index.T, shares.T
            self._layout[a, b] = self.dimension + index, shares
            self.dimension += index.max(initial=-1) + 1

    def unpack(self, row: Array) -> dict[Pair, Array]:
        """The blocks of a row of coordinates."""
        return {levels: row[index] * shares for levels, (index, shares) in self._layout.items()}

    def pack(self, blocks: Mapping[Pair, Array], weighted: bool = True) -> Array:
        """The coordinates of blocks; if not `weighted`, their independent elements as they are."""
        row = np.empty(self.dimension)
        for levels, (index, shares) in self._layout.items():
            row[index] = blocks[levels] / shares if weighted else blocks[levels]
        return row

    def _strings(self, electrons: int, level: int) -> IntArray:
        """Rows of ascending orbitals, (strings, electrons); the external ones vary fastest."""
        if level > electrons:
            return np.zeros((0, max(electrons, 0)), np.int64)
        inner = combinations(range(self.active), electrons - level)
        rows = [a + b for a, b in product(inner, combinations(range(self.active, self.size), level))]
        return np.array(rows, np.int64).reshape(len(rows), electrons)

    def _make_string_removal(self, count: int, left: int, taken: int) -> IntArray:
        """Every split of a string into a remainder of level `left` and `count` orbitals of level `taken`.

        Gives four rows: the indices of the removed set, of the remainder and of the string, and the sign.
        """
        whole = {tuple(row): k for k, row in enumerate(self.strings(self.electrons, left + taken).tolist())}
        splits = [
            (i, j, whole[string], (-1) ** sum(p > q for p in removed for q in rest))
            for i, removed in enumerate(self.strings(count, taken).tolist())
            for j, rest in enumerate(self.strings(self.electrons - count, left).tolist())
            if (string := tuple(sorted(rest + removed))) in whole
        ]
        return np.array(splits, np.int64).reshape(-1, 4).T

    def _removal(self, counts: Pair, left: Pair) -> tuple[IntArray, sparse.csc_array]:
        """Taking `counts` alpha and beta electrons out, so that remainders of the levels `left` stay.

        Gives the removed orbitals (sets, electrons), alpha first, and the map from coordinates to the
        amplitudes (sets, remainders), flattened.
        """
        rests = [len(self.strings(self.electrons - m, k)) for m, k in zip(counts, left, strict=True)]
        orbitals, matrices = [], []
        for taken in (levels for levels in LEVELS if sum(left) + sum(levels) <= 2):
            first, second = map(self.strings, counts, taken)
            orbitals.append(np.hstack([np.repeat(first, len(second), 0), np.tile(second, (len(first), 1))]))
            alpha, beta = map(self._string_removal, counts, left, taken)
            alpha, shape = alpha[:, :, None], (len(first), len(second), *rests)
            index, shares = self._layout[left[0] + taken[0], left[1] + taken[1]]
            rows = ((alpha[0] * shape[1] + beta[0]) * shape[2] + alpha[1]) * shape[3] + beta[1]
            values = alpha[3] * beta[3] * shares[alpha[2], beta[2]]
            places = rows.ravel(), index[alpha[2], beta[2]].ravel()
            matrices.append(sparse.coo_array((values.ravel(), places), (np.prod(shape), self.dimension)))
        return np.vstack(orbitals), sparse.vstack(matrices).tocsc()

    def removals(
        self, counts: Pair, lefts: Sequence[Pair] = LEVELS
    ) -> Iterator[tuple[Pair, IntArray, sparse.csc_array]]:
        """The levels, removed orbitals and map of each `removal` that is possible."""
        for left in lefts:
            orbitals, removal = self.removal(counts, left)
            if removal.nnz:
                yield left, orbitals, removal

    def one_electron_terms(self, matrix: Array) -> list[OperatorTerm]:
        """sum h_pq E_pq. Here and below, a factor of 2 stands for the same term with the spins exchanged."""
        return [OperatorTerm(removal, 2 * matrix[p, p.T]) for _, p, removal in self.removals((1, 0))]

    def two_electron_terms(self, integrals: Array, spin_shift: float = 0) -> list[OperatorTerm]:
        """1/2 sum (pq|rs) a+_p a+_r a_s a_q + spin_shift (S^2 - electrons)."""
        terms = []
        for counts, lefts in (((1, 1), _STORED), ((2, 0), LEVELS)):
            for left, orbitals, removal in self.removals(counts, lefts):
                q, s = orbitals.T
                p, r = q[:, None], s[:, None]
                if counts == (2, 0):
                    matrix = 2 * (integrals[p, q, r, s] - integrals[p, s, r, q])
                else:
                    matrix = len(set(left)) * (integrals[p, q, r, s] - spin_shift * ((p == s) & (r == q)))
                terms.append(OperatorTerm(removal, matrix))
        return terms
