"""Exchanges of equivalent atoms and the mirror, with what they do to the diabatic states."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from openmm import unit

from ..checks import checked_array
from ..errors import InputError
from ..storage.records import Record
from ..units import Array

MAX_OPERATIONS = 1024


@dataclass(frozen=True, eq=False)
class SymmetryOperation(Record, kind="symmetry-operation"):
    """The statement D(X') = U D(X) U^T for every geometry X, where X' = X[permutation], mirrored or not.

    Charge matrices follow their atoms: q_A(X') = U q_permutation[A](X) U^T.

    Attributes:
        permutation: (atoms,), zero-based.
        states: the orthogonal matrix U (n, n), or its diagonal: the sign that each state takes.
        mirror: whether X' is also reflected.

    >>> SymmetryOperation([0, 2, 1], states=[1, -1]).transform(np.array([[0.0, 2.0], [2.0, 5.0]])).tolist()
    [[0.0, -2.0], [-2.0, 5.0]]
    """

    permutation: Any
    states: Any
    mirror: bool = False

    def __post_init__(self) -> None:
        permutation = np.asarray(self.permutation)
        if permutation.ndim != 1 or sorted(permutation.tolist()) != list(range(len(permutation))):
            raise InputError(f"a permutation lists each atom once, counted from 0; found {self.permutation}")
        states = checked_array(self.states, unit.dimensionless, "an operation's states", (-1,), (-1, -1))
        states = np.diag(states) if states.ndim == 1 else states
        if len(states) != states.shape[1] or not np.allclose(states @ states.T, np.eye(len(states))):
            raise InputError("an operation's states must be signs, +1 or -1, or an orthogonal matrix")
        self._set(permutation=permutation.astype(np.int64), states=states, mirror=bool(self.mirror))

    def move(self, positions: Array) -> Array:
        """X' (atoms, 3) of X. The mirror is the inversion, which differs from any other by a rotation."""
        return positions[self.permutation] * (-1.0 if self.mirror else 1.0)

    def transform(self, matrices: Array) -> Array:
        """U M U^T for matrices (..., n, n)."""
        return self.states @ matrices @ self.states.T

    def then(self, other: "SymmetryOperation") -> "SymmetryOperation":
        """This operation followed by another."""
        return SymmetryOperation(
            self.permutation[other.permutation], other.states @ self.states, self.mirror != other.mirror
        )


def complete_group(
    generators: Sequence[SymmetryOperation], atoms: int, states: int
) -> tuple[SymmetryOperation, ...]:
    """All products of the generators, the identity first."""
    for generator in generators:
        if (len(generator.permutation), len(generator.states)) != (atoms, states):
            raise InputError(
                f"a symmetry operation has {len(generator.permutation)} atoms and {len(generator.states)} "
                f"states, but the data have {atoms} and {states}"
            )
    group = [SymmetryOperation(np.arange(atoms), np.ones(states))]
    known = {(group[0].permutation.tobytes(), False): group[0]}
    for member in group:
        for product in map(member.then, generators):
            twin = known.setdefault((product.permutation.tobytes(), product.mirror), product)
            if twin is product:
                group.append(product)
            # U and -U are the same statement.
            elif not any(np.allclose(twin.states, sign * product.states, atol=1e-6) for sign in (1, -1)):
                raise InputError(
                    "the symmetry operations contradict each other: two of their products move the atoms "
                    f"alike ({product.permutation.tolist()}), but change the states differently"
                )
        if len(group) > MAX_OPERATIONS:
            raise InputError(f"the symmetry operations generate more than {MAX_OPERATIONS}; leave some out")
    return tuple(group)


def equivalent_atom_exchanges(symbols: Sequence[str], bonds: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Permutations that generate all those which keep every element and every bond.

    >>> equivalent_atom_exchanges("OHH", [(0, 1), (0, 2)])
    [[0, 2, 1]]
    """
    count = len(symbols)
    bonded = np.zeros((count, count), bool)
    for i, j in bonds:
        bonded[i, j] = bonded[j, i] = True
    colors = np.unique(list(symbols), return_inverse=True)[1]
    for _ in range(count):  # atoms keep one colour only while their neighbours' colours agree
        neighbors = np.sort(np.where(bonded, colors, -1), axis=1)
        colors = np.unique(np.column_stack([colors, neighbors]), axis=0, return_inverse=True)[1].ravel()

    def completed(images: dict[int, int]) -> list[int] | None:
        atoms, targets = list(images), list(images.values())
        if (bonded[atoms[-1], atoms] != bonded[targets[-1], targets]).any():
            return None
        if len(images) == count:
            return [images[atom] for atom in range(count)]
        atom = max(set(range(count)) - set(atoms), key=lambda free: bonded[free, atoms].sum())
        for target in np.flatnonzero(colors == colors[atom]).tolist():
            if target not in targets and (found := completed(images | {atom: target})):
                return found
        return None

    # One exchange for each image that an atom can have while all atoms before it stay in place.
    trials = (
        completed({fixed: fixed for fixed in range(atom)} | {atom: target})
        for atom in range(count)
        for target in range(atom + 1, count)
        if colors[atom] == colors[target]
    )
    return [permutation for permutation in trials if permutation is not None]
