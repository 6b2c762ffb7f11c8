"""Coulomb couplings between the transitions of many centres, at their nearest images."""

from typing import NamedTuple

from ..platforms.cpu.couplings import coulomb_couplings
from ..units import Array, IntArray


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


def direct_couplings(transitions: Transitions, apart: Array) -> Array:
    """The couplings (all transitions, all transitions) in kJ/mol, zero within a centre."""
    _, arms, charges, dipoles, sizes, counts = transitions
    return coulomb_couplings(apart, arms, charges, dipoles, sizes if charges.any() else 0 * sizes, counts)
