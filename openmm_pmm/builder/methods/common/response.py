"""Excited states by CIS, TDA and TDDFT."""

from typing import Any

import numpy as np
from scipy.linalg import polar

from ....units import HARTREE, Array
from ...level import Level
from .davidson import Roots, UnstableReferenceError, lowest_roots
from .electronic_states import ElectronicStates, basis_overlap
from .excitations import Channel, Excitations
from .molecule import frozen_orbitals
from .response_matrix import Orbitals, Reaction, ResponseMatrix


def response_states(
    field: Any,
    level: Level,
    guess: ElectronicStates | None = None,
    progress: bool = False,
    reaction: Reaction | None = None,
) -> ElectronicStates:
    """The states of a converged SCF object, with a polarizable environment's `reaction` if given.

    Densities between excited states are the unrelaxed ones: X_I^T X_J + Y_I^T Y_J among virtual orbitals,
    and minus X_I X_J^T + Y_I Y_J^T among occupied ones. Those from the ground state are X + Y.
    """
    molecule, frozen = field.mol, frozen_orbitals(field.mol, level)
    matrix = ResponseMatrix(field, frozen, level.method != "tddft", reaction)
    diagonal = matrix.diagonal()
    if level.states > 1:
        start = None if guess is None else _carried(guess, molecule, matrix)
        roots = lowest_roots(matrix, diagonal, level.states - 1, start, progress)
        if roots.values[0] < 0:
            raise UnstableReferenceError
    else:
        roots = Roots(np.zeros(0), np.zeros((0, len(diagonal))), np.zeros((0, len(diagonal))), None)
    x, y = (roots.plus + roots.minus) / 2, (roots.plus - roots.minus) / 2
    occupation = 2 / len(matrix.channels)

    ground = np.reshape(field.make_rdm1(), (-1, molecule.nao, molecule.nao)).sum(axis=0)
    densities = np.multiply.outer(np.eye(level.states), ground)
    for parts in zip(matrix.channels, matrix.split(x), matrix.split(y), strict=True):
        _add_densities(densities, *parts, occupation)

    # TDDFT has no wavefunctions; for overlaps its orthonormalised X stands in.
    singles = matrix.split(
        np.vstack([np.zeros(len(diagonal)), polar(x)[0] if len(x) else x]) / occupation**0.5
    )
    all_orbitals = np.reshape(field.mo_coeff, (len(singles), molecule.nao, -1))
    channels = tuple(
        Channel(
            np.hstack([every[:, :frozen], c.occupied]), c.virtual, np.pad(s, ((0, 0), (frozen, 0), (0, 0)))
        )
        for every, c, s in zip(all_orbitals, matrix.channels, singles, strict=True)
    )
    return ElectronicStates(
        molecule,
        np.diag(field.e_tot + np.append(0, roots.values)) * HARTREE,
        densities,
        Excitations(np.eye(level.states)[0], channels),
        ground,
        next_energy=None if roots.next_value is None else (field.e_tot + roots.next_value) * HARTREE,
        spin_squared=_spin_squared(*channels, field.get_ovlp()) if len(channels) == 2 else None,
    )


def _add_densities(densities: Array, orbitals: Orbitals, x: Array, y: Array, occupation: float) -> None:
    occupied, virtual = orbitals.occupied, orbitals.virtual
    for i in range(len(x)):
        row = virtual @ (x[i].T @ x + y[i].T @ y) @ virtual.T
        row -= occupied @ (x[i] @ x.swapaxes(1, 2) + y[i] @ y.swapaxes(1, 2)) @ occupied.T
        densities[i + 1, 1:] += (row + row.swapaxes(1, 2)) / 2
        transition = occupation**0.5 * occupied @ (x[i] + y[i]) @ virtual.T
        densities[[0, i + 1], [i + 1, 0]] += (transition + transition.T) / 2


def _carried(guess: ElectronicStates, molecule: Any, matrix: ResponseMatrix) -> Array | None:
    """Another geometry's amplitudes in this one's orbitals."""
    if not isinstance(guess.wavefunctions, Excitations) or len(guess) < 2:
        return None
    metric = basis_overlap(guess.molecule, molecule)
    blocks = [
        (old.occupied.T @ metric @ new.occupied).T @ old.singles[1:] @ (old.virtual.T @ metric @ new.virtual)
        for old, new in zip(guess.wavefunctions.channels, matrix.channels, strict=True)
    ]
    return np.hstack([block.reshape(len(block), block[0].size) for block in blocks])


def _spin_squared(alpha: Channel, beta: Channel, overlap: Array) -> Array:
    """<S^2> of each state of single excitations from an unrestricted determinant."""
    oo, ov = alpha.occupied.T @ overlap @ beta.occupied, alpha.occupied.T @ overlap @ beta.virtual
    vo, vv = alpha.virtual.T @ overlap @ beta.occupied, alpha.virtual.T @ overlap @ beta.virtual
    a, b = alpha.singles, beta.singles
    paired = np.sum(oo**2) + 2 * np.sum(a * (oo @ b @ vv.T), axis=(1, 2))
    for sign, products in ((1, a @ vo), (1, b @ ov.T), (-1, oo.T @ a), (-1, oo @ b)):
        paired += sign * np.sum(products**2, axis=(1, 2))
    projection = (oo.shape[0] - oo.shape[1]) / 2
    return projection * (projection + 1) + oo.shape[1] - paired
