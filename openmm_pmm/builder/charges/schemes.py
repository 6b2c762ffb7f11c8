"""Matrices of atomic charges: natural populations, or a fit to the electrostatic potential."""

from typing import Any

import numpy as np

from ...checks import check_choice
from ...units import Array
from ..level import MULTIPOLE_SCHEMES
from ..methods.common.electronic_states import ElectronicStates
from .multipoles import fit_multipoles
from .populations import natural_charges
from .surface_points import shell_points

# A charge of 1 e costs as much as this RMS error of the potential, in e/nm. It keeps buried atoms' charges small.
_RESTRAINT = 0.005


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
    check_choice("charges", scheme, MULTIPOLE_SCHEMES, optional=True)
    if scheme == "multipoles":
        return fit_multipoles(states).charges
    if scheme == "esp":
        return esp_charges(states)
    charges = natural_charges(states.molecule, states.densities, states.reference_density)
    # What is left is rounding, from a nearly dependent basis.
    return charges - (charges.sum(axis=0) - states.molecule.charge * np.eye(len(states))) / len(charges)


def model_multipoles(states: ElectronicStates, scheme: str) -> dict[str, Any]:
    """The arguments of `Model` through which the states feel their environment."""
    if scheme == "multipoles":
        return {
            **fit_multipoles(states)._asdict(),
            "molecular_dipoles": states.dipoles(),
            "local_frames": True,
        }
    charges = charge_matrices(states, scheme)
    return {"charges": charges, "dipoles": states.dipoles(), "quadrupoles": states.quadrupoles()}
