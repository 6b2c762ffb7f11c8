"""CASSCF whose orbitals are averaged over states of the next higher spin too. In atomic units.

An excited singlet pays twice the exchange integral of its open shells, so a small active space tends to trade
a pi orbital for a sigma one that overlaps less. The triplet gains what the singlet pays, and holds it in place.
"""

from dataclasses import dataclass
from functools import cache
from math import comb

import numpy as np

from ...errors import InputError
from ...units import Array
from . import ActiveSpace, Casscf, ConvergenceError, Solution
from .integrals import Integrals
from .optimiser import Wavefunction, optimise

LARGEST_TABLE = 100  # determinants


@dataclass(frozen=True)
class TabulatedSpace(ActiveSpace):
    """A small active space with its operators as matrices, which is much quicker than PySCF's routines.

    The last `higher` of the states that `solve` gives are the lowest of the next higher spin.
    """

    higher: int = 0

    def solve(self, one: Array, two: Array, count: int) -> tuple[Array, Array]:
        """The energies (count,) and states (count, determinants) of h_tu and (tu|vw)."""
        singles, doubles, bases = _tables(self)
        matrix = (singles @ one.ravel() + doubles @ two.ravel() / 2).reshape(len(bases[0]), -1)
        energies, states = [], []
        for basis, wanted in zip(bases, (count - self.higher, self.higher), strict=True):
            values, vectors = np.linalg.eigh(basis.T @ (matrix + matrix.T) @ basis / 2)
            energies.append(values[:wanted])
            states.append((basis @ vectors[:, :wanted]).T)
        return np.concatenate(energies), np.concatenate(states)

    def mean_densities(self, states: Array) -> tuple[Array, Array]:
        """The averages of <E_tu> and <E_tu E_vw - δ_uv E_tw>, with the symmetry of real integrals."""
        (singles, doubles, _), n = _tables(self), self.orbitals
        projector = (states.T @ states).ravel() / len(states)
        return (projector @ singles).reshape(n, n), (projector @ doubles).reshape(n, n, n, n)


@cache
def _tables(space: ActiveSpace) -> tuple[Array, Array, list[Array]]:
    """E_tu (d d, n^2) and E_tu E_vw - δ_uv E_tw (d d, n^4) over d determinants, and both spins' states."""
    n, units = space.orbitals, np.eye(space.shape[0] * space.shape[1])
    one = space.transition_densities(units)
    two = np.einsum("abtu,bcvw->actuvw", one, one, optimize=True) - np.einsum(
        "uv,actw->actuvw", np.eye(n), one
    )
    two = (two + two.swapaxes(2, 3)) / 2
    two = (two + two.swapaxes(4, 5)) / 2
    squares, vectors = np.linalg.eigh([space.apply_spin_squared(unit) for unit in units])
    spins = np.rint(np.sqrt(4 * squares + 1) - 1)
    return one.reshape(-1, n**2), two.reshape(-1, n**4), [vectors[:, spins == space.spin + k] for k in (0, 2)]


@dataclass(frozen=True)
class SpinAveragedCasscf(Casscf):
    """`Casscf` with the lowest `higher` states of the next higher spin in the average, at equal weights.

    The solution has only the states of the space's own spin. It is not stationary for their mean energy.
    """

    higher: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        space, (alpha, beta) = self.space, self.space.alpha_beta
        if comb(space.orbitals, alpha) * comb(space.orbitals, beta) > LARGEST_TABLE:
            raise InputError(
                f"states of higher spin can be averaged in up to {LARGEST_TABLE} determinants only"
            )
        available = ActiveSpace(space.electrons, space.orbitals, space.spin + 2).size if beta else 0
        if self.higher > available:
            raise InputError(
                f"the active space has {available} states of the next higher spin, not {self.higher}"
            )

    def _converge(self, integrals: Integrals, orbitals: Array) -> Solution:
        both = TabulatedSpace(self.space.electrons, self.space.orbitals, self.space.spin, self.higher)
        count = self.states + self.higher
        point, passes = optimise(integrals, both, count, orbitals, self.tolerance, self.max_iterations)
        if not np.linalg.norm(point.gradient) <= self.tolerance:
            raise ConvergenceError(
                f"CASSCF did not converge in {passes} iterations; try another active space"
            )
        return Solution(
            self.space, integrals, Wavefunction(integrals, self.space, self.states, point.orbitals), passes
        )
