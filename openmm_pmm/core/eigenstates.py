"""The adiabatic states of one centre in one frame."""

from functools import cached_property

import numpy as np

from ..errors import InputError, SimulationError
from ..platforms.cpu.small_arrays import transition_density
from ..units import Array, oscillator_strengths
from .hamiltonian import Hamiltonian, HamiltonianStack


def matrix_elements(bras: Array, operators: Array, kets: Array) -> Array:
    """<bra|operator|ket> (..., m, p, q), from columns (..., n, p) and (..., n, q) and operators (..., m, n, n)."""
    return bras.conj().swapaxes(-1, -2)[..., None, :, :] @ operators @ kets[..., None, :, :]


def dipoles_between(hamiltonian: Hamiltonian | HamiltonianStack, bras: Array, kets: Array) -> Array:
    """The dipoles (..., p, q, 3) between states, about the centre of mass, in e nm.

    They are the model's molecular dipoles, rotated; or if it has none, those of its atomic multipoles. A dipole
    surface adds their change with geometry.
    """
    model = hamiltonian.embedding.model
    molecular, atomic = model.moments(1, False), model.moments(1, True)
    rows = np.zeros((*bras.shape[:-2], 3, bras.shape[-1] * kets.shape[-1]), bras.dtype)
    if molecular is None and atomic is not None and (local_frames := hamiltonian.embedding.local_frames):
        for k in np.ndindex(bras.shape[:-2]):
            dipoles = np.einsum("axy,aijy->xij", local_frames(hamiltonian.atoms[k])[0][:-1], atomic)
            rows[k] += matrix_elements(bras[k], dipoles, kets[k]).reshape(3, -1)
    elif (rigid := atomic.sum(axis=0) if molecular is None and atomic is not None else molecular) is not None:
        elements = matrix_elements(bras, np.ascontiguousarray(rigid.T), kets)
        rows += hamiltonian.rotation @ elements.reshape(rows.shape)
    if molecular is None and hamiltonian.charges is not None:
        arms = hamiltonian.atoms - hamiltonian.center_of_mass[..., None, :]
        rows += arms.swapaxes(-1, -2) @ matrix_elements(bras, hamiltonian.charges, kets).reshape(
            *arms.shape[:-1], -1
        )
    if model.dipole_surface is not None:
        for k in np.ndindex(bras.shape[:-2]):
            change = np.ascontiguousarray(model.dipole_surface(hamiltonian.atoms[k]).T)
            rows[k] += hamiltonian.rotation[k] @ matrix_elements(bras[k], change, kets[k]).reshape(3, -1)
    return rows.swapaxes(-1, -2).reshape(*bras.shape[:-2], bras.shape[-1], kets.shape[-1], 3)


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
            self.levels, self.vectors = hamiltonian.frame.kernels.diagonalize(hamiltonian.matrix)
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
        return self.hamiltonian.rotation

    @cached_property
    def charges(self) -> Array | None:
        """The atomic charges (atoms, n, n) between the eigenstates, in e; None if the model has none."""
        diabatic = self.hamiltonian.charges
        return None if diabatic is None else matrix_elements(self.vectors, diabatic, self.vectors)

    @cached_property
    def dipoles(self) -> Array:
        """The dipoles (n, n, 3) between the eigenstates, about the centre of mass, in e nm."""
        return dipoles_between(self.hamiltonian, self.vectors, self.vectors)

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
        if self.hamiltonian.frame.sources:
            raise InputError(
                "a force field knows only the System's charges, so a correction takes no other source"
            )
        fixed = self.hamiltonian.embedding.multipoles.correction
        gradient = self.hamiltonian.gradient(self._density(i, i), fixed)
        energy = self.levels[int(i)] + self.hamiltonian.shift(fixed)
        if len(self.hamiltonian.embedding.site_charges):
            of_sites, slopes = self.hamiltonian.virtual_site_energy
            return energy - of_sites, gradient - slopes
        return energy, gradient
