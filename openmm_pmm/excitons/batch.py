"""The lowest perturbed states of many centres of one model, from their stacked Hamiltonians."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevx

from ..core.center import QuantumCenter
from ..core.eigenstates import dipoles_between, matrix_elements
from ..core.environment import Environment
from ..core.fields.site_field import StackedField
from ..core.frame import Frame
from ..core.hamiltonian import HamiltonianStack
from ..core.placed_center import Embedding
from ..core.placement import BondWatch
from ..errors import SimulationError
from ..platforms.interface import Kernels
from ..platforms.signs import largest_positive
from ..units import Array, IntArray


class CenterStates(NamedTuple):
    """The lowest states of each centre; the first axis is the centre's.

    Attributes:
        origins, arms: the centre of mass (3,), and the atoms relative to it (atoms, 3).
        gaps: (states,) above the ground state.
        vectors: (diabatic states, states), each with its largest component positive.
        charges, dipoles: (states, atoms) and (states, 3), between the ground state and each state.
    """

    origins: Array
    arms: Array
    gaps: Array
    vectors: Array
    charges: Array
    dipoles: Array


class Transitions(NamedTuple):
    """Each centre's transitions from its ground state, as charges on its atoms and a dipole at its origin.

    Centres with fewer atoms or transitions than the largest leave the rest of their rows zero.

    Attributes:
        origins: the centres of mass (centres, 3).
        arms: the atoms relative to them (centres, atoms, 3).
        charges: (centres, transitions, atoms).
        dipoles: (centres, transitions, 3).
        sizes, counts: (centres,) how many atoms and transitions each has.
    """

    origins: Array
    arms: Array
    charges: Array
    dipoles: Array
    sizes: IntArray
    counts: IntArray


class CenterBatch:
    """Centres of one model, of which the lowest `count` states are wanted."""

    def __init__(
        self, centers: Sequence[QuantumCenter], environment: Environment, count: int, kernels: Kernels
    ) -> None:
        self.model, self.count, self._watch_bonds = centers[0].model, count, BondWatch(centers[0].model)
        self._embeddings = [Embedding(center, environment, kernels) for center in centers]
        self._field = StackedField(
            environment.method,
            [each.placement.special for each in self._embeddings],
            [each.scales[each.multipoles.varying] for each in self._embeddings],
        )

    def __call__(self, frame: Frame) -> CenterStates:
        stack = HamiltonianStack(self._embeddings, self._field, frame)
        self._watch_bonds(stack.atoms)
        if not (finite := np.isfinite(stack.matrix).all(axis=(1, 2))).all():
            particle = self._embeddings[finite.argmin()].placement.particles[0]
            raise SimulationError(
                f"the Hamiltonian of the centre at particle {particle} holds NaN or infinity: "
                "the surface has failed, or a charge lies on the centre"
            )
        levels, vectors = _lowest(stack.matrix, self.count)
        vectors = largest_positive(vectors)
        ground, charges = vectors[:, :, :1], np.zeros((len(vectors), self.count, self.model.num_atoms))
        if stack.charges is not None:
            charges = matrix_elements(ground, stack.charges, vectors)[:, :, 0].swapaxes(1, 2)
        origins, dipoles = stack.center_of_mass, dipoles_between(stack, ground, vectors)[:, 0]
        return CenterStates(
            origins, stack.atoms - origins[:, None], levels - levels[:, :1], vectors, charges, dipoles
        )


def _lowest(matrices: Array, count: int) -> tuple[Array, Array]:
    """The lowest eigenvalues (centres, count) and their vectors."""
    if 4 * count > matrices.shape[-1]:
        levels, vectors = np.linalg.eigh(matrices)
        return levels[:, :count], vectors[:, :, :count]
    found = [dsyevx(matrix, range="I", iu=count) for matrix in matrices]
    if any(info for *_, info in found):
        raise SimulationError("the diagonalisation of a centre's Hamiltonian did not converge")
    return np.array([part[0][:count] for part in found]), np.array([part[1] for part in found])
