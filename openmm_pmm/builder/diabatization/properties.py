"""Diabatic states that need no chemical insight, and states followed from one geometry to the next.

Each function takes `ElectronicStates` and gives them rotated; `mixing` holds the rotation.
"""

import numpy as np
from scipy.linalg import polar

from ...platforms.signs import largest_positive, match_columns
from ...units import BOHR, EV, Array
from ..casscf.transport import carry
from ..methods.common.electronic_states import ElectronicStates, overlap_root
from .rotations import most_alike, most_diagonal

DEGENERATE = 1e-3 * EV
# Hoyer et al.'s weight of the quadrupole against the dipole, in atomic units.
_QUADRUPOLE_WEIGHT = 10


def align(states: ElectronicStates, previous: ElectronicStates, reorder: bool = False) -> ElectronicStates:
    """Adiabatic states with the signs of `previous`, and degenerate ones mixed to match it.

    They stay in the order of their energies, or with `reorder` keep their identity through crossings.
    """
    overlap = states.overlap(previous)
    groups = states.degenerate_groups(DEGENERATE)
    weights = np.vstack([np.tile(np.sum(overlap[group] ** 2, axis=0), (len(group), 1)) for group in groups])
    partners = match_columns(np.sqrt(weights))
    rotation = np.zeros_like(overlap)
    for group in groups:
        matched = np.sort(partners[group])
        rotation[np.ix_(group, matched if reorder else group)] = polar(overlap[np.ix_(group, matched)])[0]
    return states.rotated(rotation)


def diabatize_by_overlap(states: ElectronicStates, reference: ElectronicStates) -> ElectronicStates:
    """The mixtures that overlap most with the reference's states, in its order and signs."""
    return states.rotated(polar(states.overlap(reference))[0])


def retained(states: ElectronicStates, reference: ElectronicStates) -> Array:
    """The share (n,) of each reference state that `states` span. Far below 1, another state has come in."""
    return np.sum(states.overlap(reference) ** 2, axis=0)


def diabatize_by_properties(
    states: ElectronicStates, reference: ElectronicStates | None = None
) -> ElectronicStates:
    """Diabatic states from one-electron properties.

    Without a reference, the states' dipoles and second moments are made as different as possible (the DQ
    method: Hoyer et al., J. Chem. Phys. 141, 114104, 2014), and they come in the order of their energies.

    With one, the rotation is that under which all state and transition densities are most like the
    reference's, atom by atom in each atom's own frame. That fixes order and signs, at any orientation, and
    does not depend on the path between the two geometries.
    """
    if reference is None:
        moments = _QUADRUPOLE_WEIGHT**0.5 * np.einsum("ijxx->ij", states.quadrupoles()) / BOHR**2
        rotation = most_diagonal(np.array([*np.moveaxis(states.dipoles(), 2, 0) / BOHR, moments]))
        energies = np.diag(rotation.T @ states.hamiltonian @ rotation)
        return states.rotated(largest_positive(rotation[:, np.argsort(energies, kind="stable")]))
    n = len(states)
    own = _deviations(states, overlap_root(states.molecule))
    frames = carry(overlap_root(reference.molecule), reference.molecule.atom_coords(), states.molecule)
    likeness = (own @ _deviations(reference, frames).T).reshape(n, n, n, n).swapaxes(1, 2).reshape(n * n, -1)
    return states.rotated(most_alike(likeness, polar(states.overlap(reference))[0]))


def _deviations(states: ElectronicStates, transform: Array) -> Array:
    """The densities less their mean, which no rotation changes, as rows (n n, basis basis)."""
    mean = np.multiply.outer(np.eye(len(states)), np.trace(states.densities) / len(states))
    return (transform @ (states.densities - mean) @ transform.T).reshape(len(states) ** 2, -1)
