"""Atomic charges, dipoles and quadrupoles that give the potential of every state and transition density.

The charges are fitted first and alone, so they are a usable model by themselves. Dipoles and quadrupoles are then
fitted to what the charges miss. Both fits are linear, so they commute with a rotation of the states.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.spatial.transform import Rotation

from ...geometry.elements import covalent_bonds
from ...geometry.symmetry import equivalent_atom_exchanges
from ...units import Array
from ..methods.common.electronic_states import ElectronicStates
from .surface_points import shell_points

# In van der Waals radii. The innermost is where the hydrogen of a hydrogen bond lies.
SHELLS = (1.25, 1.5, 1.8, 2.2)
# Dipoles and quadrupoles are counted in e times this length (nm) and its square, which makes them like charges.
_LENGTH = 0.1
# Each costs as much as an RMS error of the potential of this many e/nm: a unit charge on an atom, a unit dipole or
# quadrupole, and a unit error in the molecular dipole of the charges alone.
_CHARGE, _MULTIPOLE, _DIPOLE = 0.02, 0.015, 1.0
_EQUIVALENT = 100.0  # likewise for a difference between equivalent atoms of a force field
# A change of the potential as a methyl group turns counts this many times as much as an error.
_ROTOR = 0.15
# An orthonormal basis (5, 3, 3) of the symmetric tensors without a trace.
_TRACELESS = null_space(
    np.vstack([np.eye(3).ravel(), np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)])
).T.reshape(5, 3, 3)


class Multipoles(NamedTuple):
    """Charges (atoms, n, n), dipoles (atoms, n, n, 3) and quadrupoles (atoms, n, n, 3, 3), as in `Model`."""

    charges: Array
    dipoles: Array
    quadrupoles: Array


def fit_multipoles(states: ElectronicStates) -> Multipoles:
    """Multipoles whose sums are each element's exact charge, dipole and traceless quadrupole.

    A mild restraint keeps them small where the potential does not decide them, as on buried atoms. Another keeps
    the potential from changing as a methyl group turns by a third, so that they hold for a flexible molecule.
    """
    n, atoms = len(states), len(states.symbols)
    design, potentials, sums, moments = targets = _targets(states)
    turns, first = _ROTOR * _turning_changes(states, design), np.arange(9 * atoms) % 9 == 0
    charges = _fit_charges(*targets, turns[:, first])
    higher = _least_squares(
        [
            (design[:, ~first], potentials - design[:, first] @ charges),
            (turns[:, ~first], -turns[:, first] @ charges),
        ],
        [_MULTIPOLE * np.eye(8 * atoms)],
        (sums[1:, ~first], moments[1:] - sums[1:, first] @ charges),
    )
    higher = np.moveaxis(higher.reshape(atoms, 8, n, n), 1, -1)
    return Multipoles(
        charges.reshape(atoms, n, n),
        _LENGTH * higher[..., :3],
        _LENGTH**2 * np.tensordot(higher[..., 3:], _TRACELESS, 1),
    )


def force_field_charges(states: ElectronicStates) -> Array:
    """The ground state's charges (atoms,), equal on equivalent atoms, and with its dipole as far as that allows."""
    unit, bonds = np.eye(len(states.symbols)), covalent_bonds(states.symbols, states.positions)
    rows = [unit - unit[order] for order in equivalent_atom_exchanges(states.symbols, bonds)]
    charges = _fit_charges(*_targets(states), _EQUIVALENT * np.vstack([0 * unit, *rows]))
    ground = np.linalg.eigh(states.hamiltonian)[1][:, 0]
    return charges @ np.outer(ground, ground).ravel()


def _targets(states: ElectronicStates) -> tuple[Array, Array, Array, Array]:
    """The potentials of the unit multipoles and of the densities, and the molecular moments of both."""
    points = shell_points(states, SHELLS)
    design = _unit_potentials(states.positions, points) / np.sqrt(len(points))
    potentials = states.potentials(points).reshape(len(points), -1) / np.sqrt(len(points))
    return design, potentials, _unit_moments(states.positions - states.center_of_mass), _moments(states)


def _fit_charges(design: Array, potentials: Array, sums: Array, moments: Array, restraint: Array) -> Array:
    """(atoms, n n). The dipole is no constraint, since charges in a plane cannot make one across it."""
    design, sums = design[:, ::9], sums[:, ::9]
    return _least_squares(
        [(design, potentials), (_DIPOLE * sums[1:4], _DIPOLE * moments[1:4])],
        [_CHARGE * np.eye(design.shape[1]), restraint],
        (sums[:1], moments[:1]),
    )


def _least_squares(
    fits: list[tuple[Array, Array]], restraints: list[Array], exact: tuple[Array, Array]
) -> Array:
    """The columns x that bring each A x of `fits` near its b and each restraint near zero, with C x = d `exact`."""
    normal = sum(rows.T @ rows for rows in [*(rows for rows, _ in fits), *restraints])
    system = np.block([[normal, exact[0].T], [exact[0], np.zeros((len(exact[0]),) * 2)]])
    targets = np.vstack([sum(rows.T @ values for rows, values in fits), exact[1]])
    return np.linalg.solve(system, targets)[: exact[0].shape[1]]


def _unit_potentials(positions: Array, points: Array) -> Array:
    """(points, 9 atoms): the potential in e/nm of each atom's unit charge, three dipoles and five quadrupoles."""
    arms = points[:, None] - positions
    r = np.linalg.norm(arms, axis=2, keepdims=True)
    quadrupoles = 1.5 * _LENGTH**2 * np.einsum("kxy,pax,pay->pak", _TRACELESS, arms, arms) / r**5
    return np.concatenate([1 / r, _LENGTH * arms / r**3, quadrupoles], axis=2).reshape(len(points), -1)


def _unit_moments(arms: Array) -> Array:
    """(9, 9 atoms): the molecule's moments that each unit multipole makes."""
    blocks = np.tile(np.eye(9), (len(arms), 1, 1))
    blocks[:, 1:4, 0] = arms = arms / _LENGTH
    blocks[:, 4:, 0] = np.einsum("kxy,ax,ay->ak", _TRACELESS, arms, arms)
    blocks[:, 4:, 1:4] = 2 * np.einsum("kxy,ax->aky", _TRACELESS, arms)
    return np.hstack(list(blocks))


def _moments(states: ElectronicStates) -> Array:
    """(9, n n): the exact ones."""
    charge = states.molecule.charge * np.eye(len(states))[..., None]
    quadrupoles = np.einsum("ijxy,kxy->ijk", states.quadrupoles(), _TRACELESS) / _LENGTH**2
    return np.concatenate([charge, states.dipoles() / _LENGTH, quadrupoles], axis=2).reshape(-1, 9).T


def _turning_changes(states: ElectronicStates, design: Array) -> Array:
    """Rows (m, 9 atoms) whose norm is the change of the potential when each methyl group turns by a third."""
    blocks, rows = np.split(design, len(states.symbols), axis=1), [np.zeros((0, design.shape[1]))]
    for center, anchor, ends in _methyl_groups(states.symbols, states.positions):
        before, after = [anchor, *ends], [anchor, *ends[1:], ends[0]]
        arms = states.positions - states.positions[center]
        rotation = Rotation.align_vectors(arms[after], arms[before])[0].as_matrix()
        tensors = np.einsum("kxy,xa,yb,lab->kl", _TRACELESS, rotation, rotation, _TRACELESS)
        changes = [0 * block for block in blocks]
        for atom, image in zip([center, *ends], [center, *after[1:]], strict=True):
            changes[atom] = blocks[image] @ block_diag(1, rotation, tensors) - blocks[atom]
        rows.append(np.linalg.qr(np.hstack(changes))[1])
    return np.vstack(rows)


def _methyl_groups(symbols: tuple[str, ...], positions: Array) -> Iterator[tuple[int, int, list[int]]]:
    """Each atom with three like end atoms and one other neighbour (CH3, CF3, NH3+): it, that one, and the three."""
    bonds = covalent_bonds(symbols, positions)
    neighbors = [[i + j - atom for i, j in bonds if atom in (i, j)] for atom in range(len(symbols))]
    for center, around in enumerate(neighbors):
        for symbol in {symbols[atom] for atom in around} if len(around) == 4 else ():
            ends = [atom for atom in around if symbols[atom] == symbol and len(neighbors[atom]) == 1]
            if len(ends) == 3:
                yield center, sum(around) - sum(ends), ends
