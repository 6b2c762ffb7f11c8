"""Matrices of atomic charges: natural populations, or a fit to the electrostatic potential."""

import numpy as np
from pyscf import gto
from pyscf.data import radii
from pyscf.dft.gen_grid import MakeAngularGrid

from ...checks import check_choice
from ...units import BOHR, Array
from ..level import CHARGE_SCHEMES
from ..methods.common.electronic_states import ElectronicStates
from .populations import natural_charges

# Singh and Kollman's shells, in van der Waals radii (J. Comput. Chem. 5, 129, 1984).
FIT_SHELLS = (1.4, 1.6, 1.8, 2.0)
_POINTS_PER_SHELL = 110
# A charge of 1 e costs as much as this RMS error of the potential, in e/nm. It keeps buried atoms' charges small.
_RESTRAINT = 0.005


def shell_points(states: ElectronicStates, shells: tuple[float, ...] = FIT_SHELLS) -> Array:
    """Points (m, 3) in nm on the molecule's van der Waals surface, scaled by each of `shells`."""
    positions = states.positions
    sizes = radii.VDW[[gto.charge(symbol) for symbol in states.symbols]] * BOHR
    directions = MakeAngularGrid(_POINTS_PER_SHELL)[:, :3]
    found = []
    for scale in shells:
        points = (positions[:, None] + scale * sizes[:, None, None] * directions).reshape(-1, 3)
        distances = np.linalg.norm(points[:, None] - positions, axis=-1)
        found.append(points[(distances > (1 - 1e-9) * scale * sizes).all(axis=1)])
    return np.vstack(found)


def esp_charges(states: ElectronicStates) -> Array:
    """Charges (atoms, n, n) that best give each element's potential, and sum to its exact charge.

    The fit is linear, so it commutes with a rotation of the states.
    """
    points, n = shell_points(states), len(states)
    design = 1 / np.linalg.norm(points[:, None] - states.positions, axis=-1)
    atoms = design.shape[1]
    matrix = np.ones((atoms + 1, atoms + 1))
    matrix[:atoms, :atoms] = design.T @ design / len(points) + _RESTRAINT**2 * np.eye(atoms)
    matrix[atoms, atoms] = 0
    targets = design.T @ states.potentials(points).reshape(len(points), -1) / len(points)
    totals = states.molecule.charge * np.eye(n).ravel()
    return np.linalg.solve(matrix, np.vstack([targets, totals]))[:atoms].reshape(atoms, n, n)


def charge_matrices(states: ElectronicStates, scheme: str = "natural") -> Array:
    """(atoms, n, n) in e, nuclei included. They sum to the net charge on the diagonal, and to zero off it."""
    check_choice("charges", scheme, CHARGE_SCHEMES, optional=True)
    if scheme == "esp":
        return esp_charges(states)
    charges = natural_charges(states.molecule, states.densities, states.reference_density)
    # What is left is rounding, from a nearly dependent basis.
    return charges - (charges.sum(axis=0) - states.molecule.charge * np.eye(len(states))) / len(charges)
