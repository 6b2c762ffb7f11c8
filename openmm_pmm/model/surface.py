"""The protocols for what depends on a molecule's geometry, and the sum of surfaces."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..errors import InputError
from ..storage.records import Record
from ..units import Array


@runtime_checkable
class Surface(Protocol):
    """The isolated molecule's diabatic Hamiltonian D(X), with all of its internal energy.

    Any callable of this form will do. To go into a serialised System it must be picklable.
    """

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """From positions (atoms, 3) in nm: D (n, n) in kJ/mol, and its gradient (n, n, atoms, 3)."""
        ...


class ChargeSurface(Protocol):
    """Diabatic charge matrices that depend on geometry."""

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """From positions (atoms, 3) in nm: charges (atoms, n, n), and their gradient (atoms, n, n, atoms, 3)."""
        ...


@dataclass(frozen=True, eq=False)
class SumSurface(Record, kind="sum"):
    """D = D_1 + D_2 + ...: a base with its corrections, as in the dual-level scheme."""

    terms: tuple[Surface, ...]

    def __post_init__(self) -> None:
        self._set(terms=tuple(self.terms))
        if not self.terms or not all(callable(term) for term in self.terms):
            raise InputError("a SumSurface needs one or more surfaces")

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        matrix, gradient = self.terms[0](positions)
        for term in self.terms[1:]:
            term_matrix, term_gradient = term(positions)
            if term_matrix.shape != matrix.shape:
                raise InputError(f"cannot add surfaces of {len(matrix)} and {len(term_matrix)} states")
            matrix, gradient = matrix + term_matrix, gradient + term_gradient
        return matrix, gradient
