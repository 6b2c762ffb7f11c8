"""The adiabatic states of one centre in one frame."""

from functools import cached_property

import numpy as np

from ..errors import SimulationError
from ..platforms.cpu.compiler import compiled
from ..units import Array, oscillator_strengths
from .contractions import transition_density
from .hamiltonian import Hamiltonian


@compiled
def diagonalize(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns, each with its largest component positive."""
    values, columns = np.linalg.eigh(matrix)
    vectors = np.empty(matrix.shape)
    for j in range(len(values)):
        largest = 0.0
        for i in range(len(values)):
            if abs(columns[i, j]) > abs(largest) + 1e-9:
                largest = columns[i, j]
        for i in range(len(values)):
            vectors[i, j] = columns[i, j] if largest > 0 else -columns[i, j]
    return values, vectors


class Eigenstates:
    """The eigenstates of H = D + electrostatics, in OpenMM's units. Properties are computed when first used.

    It keeps its frame, for the gradients: store the arrays that you need, not many of these objects.

    Attributes:
        vectors: (n, n); column i is state i in the diabatic basis.
        levels: `energies` less a shift common to all states; all that gaps and hopping need.
        hamiltonian: the matrix, and the field behind it.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        try:
            self.levels, self.vectors = diagonalize(hamiltonian.matrix)
        except np.linalg.LinAlgError:
            raise SimulationError(
                "the Hamiltonian holds NaN or infinity: the surface has failed, or a charge lies on the centre"
            ) from None

    @cached_property
    def energies(self) -> Array:
        """The eigenvalues (n,) of H, ascending, in kJ/mol."""
        return self.levels + self.hamiltonian.shift(self.hamiltonian.embedding.multipoles.common)

    @property
    def gaps(self) -> Array:
        """The energies (n,) above state 0, in kJ/mol."""
        return self.levels - self.levels[0]

    @property
    def internal_energies(self) -> Array:
        """The part <i|D|i> (n,) of each energy that is the molecule's own; the rest is electrostatic."""
        return np.einsum("ai,ab,bi->i", self.vectors, self.hamiltonian.internal, self.vectors)

    @property
    def positions(self) -> Array:
        """The model's atoms (atoms, 3) in nm, whole across the box and with their caps."""
        return self.hamiltonian.atoms

    @property
    def rotation(self) -> Array:
        """The matrix (3, 3) that turns a vector of the model's frame into this frame."""
        return self.hamiltonian.orientation[0]

    @cached_property
    def charges(self) -> Array | None:
        """The atomic charges (atoms, n, n) between the eigenstates, in e; None if the model has none."""
        diabatic = self.hamiltonian.charges[0]
        return None if diabatic is None else self.vectors.T @ diabatic @ self.vectors

    @cached_property
    def dipoles(self) -> Array:
        """The dipoles (n, n, 3) between the eigenstates, about the centre of mass, in e nm.

        They are the model's molecular dipoles, turned; or if it has none, those of its atomic multipoles.
        """
        model = self.hamiltonian.embedding.model
        if (molecular := model.moments(1, False)) is not None:
            diabatic = molecular @ self.rotation.T
        else:
            diabatic = np.zeros((model.num_states, model.num_states, 3))
            if (charges := self.hamiltonian.charges[0]) is not None:
                diabatic += charges.T @ (self.positions - self.hamiltonian.center_of_mass)
            if (atomic := model.moments(1, True)) is not None:
                diabatic += atomic.sum(axis=0) @ self.rotation.T
        return (self.vectors.T @ diabatic.T @ self.vectors).T

    @property
    def oscillator_strengths(self) -> Array:
        """f = 2/3 (E_i - E_0) |mu_0i|^2 in atomic units, (n,); zero for state 0."""
        return oscillator_strengths(self.gaps, self.dipoles[0])

    def _density(self, i: int, j: int) -> Array:
        check = self.hamiltonian.embedding.model.check_state
        return transition_density(self.vectors, check(i), check(j))

    def gradient(self, i: int) -> Array:
        """The gradient of `energies[i]` (all particles, 3), in kJ/mol/nm. Virtual sites keep their own share."""
        return self.hamiltonian.gradient(self._density(i, i), self.hamiltonian.embedding.multipoles.common)

    def interstate_gradient(self, i: int, j: int) -> Array:
        """<i|grad H|j> (all particles, 3) for i != j: the coupling times the gap, finite at an intersection."""
        return self.hamiltonian.gradient(self._density(i, j))

    def coupling(self, i: int, j: int) -> Array:
        """<i|grad j> = <i|grad H|j> / (E_j - E_i) (all particles, 3), in 1/nm; zero for i = j."""
        numerator = self.interstate_gradient(i, j)
        if i == j or not numerator.any():
            return np.zeros_like(numerator)
        if self.levels[i] == self.levels[j]:
            raise SimulationError(
                f"the coupling of states {i} and {j} is infinite, since they are degenerate"
            )
        return numerator / (self.levels[j] - self.levels[i])

    def correction(self, i: int) -> tuple[float, Array]:
        """E_i - sum q_ref phi and its gradient: what turns the force field's energy into that of state i."""
        fixed = self.hamiltonian.embedding.multipoles.correction
        gradient = self.hamiltonian.gradient(self._density(i, i), fixed)
        energy = self.levels[int(i)] + self.hamiltonian.shift(fixed)
        if len(self.hamiltonian.embedding.site_charges):
            of_sites, slopes = self.hamiltonian.virtual_site_energy
            return energy - of_sites, gradient - slopes
        return energy, gradient
