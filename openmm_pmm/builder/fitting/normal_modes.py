"""Normal modes from the mean field's analytic Hessian."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from ...geometry.elements import standard_mass
from ...geometry.rigid_motions import rigid_motions
from ...units import BOHR, HARTREE, HBAR, Array
from ..level import Level
from ..methods.common.mean_field import converge, make_mean_field
from ..methods.common.molecule import make_molecule

# A molecule is meant to be linear if no atom lies further from its axis, in nm.
_OFF_AXIS = 5e-4


def straightened(positions: Array) -> Array:
    """A nearly linear geometry made exactly linear, so that it has both of its bends; any other unchanged."""
    center = positions.mean(axis=0)
    axis = np.linalg.svd(positions - center)[2][0]
    line = center + np.outer((positions - center) @ axis, axis)
    return line if np.linalg.norm(line - positions, axis=1).max() < _OFF_AXIS else positions


def normal_modes(symbols: Sequence[str], positions: Array, level: Level) -> tuple[Array, Array]:
    """The quanta hw (modes,) in kJ/mol, negative if imaginary, and mass-weighted modes (3 atoms, modes)."""
    mf = converge(make_mean_field(make_molecule(symbols, positions, level), level))
    hessian = mf.Hessian().kernel().swapaxes(1, 2).reshape(positions.size, -1) * HARTREE / BOHR**2
    masses = np.array([standard_mass(symbol) for symbol in symbols])
    internal = null_space(rigid_motions(positions, masses), rcond=1e-8)
    displacements = internal / np.repeat(np.sqrt(masses), 3)[:, None]
    squares, vectors = np.linalg.eigh(displacements.T @ (hessian + hessian.T) @ displacements / 2)
    return HBAR * np.sign(squares) * np.sqrt(np.abs(squares)), internal @ vectors
