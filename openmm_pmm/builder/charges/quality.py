"""How well a model's multipoles stand for the densities that they came from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...model.model import EXPANSIONS, Model
from ...units import COULOMB, DEBYE, Array
from ..methods.common.electronic_states import ElectronicStates
from .schemes import shell_points

# In van der Waals radii: where the first solvent shell lies, and apart from the points of the fit.
_TEST_SHELLS = (1.5, 1.9, 2.3)


@dataclass(frozen=True)
class Quality:
    """Sizes and errors for each element [i, j]; for excited states [i, i], of the difference from [0, 0].

    Attributes:
        potential: the RMS potential (n, n) on shells around the molecule, in kJ/mol/e.
        potential_errors: its RMS error (n, n), by expansion.
        dipole, dipole_error: the length (n, n) of the dipole and of what the charges miss of it, in e nm.
    """

    potential: Array
    potential_errors: Mapping[str, Array]
    dipole: Array
    dipole_error: Array

    def __str__(self) -> str:
        n = len(self.potential)
        rows, columns = np.indices((n, n))
        groups = {
            "state 0": (rows == 0) & (columns == 0),
            "others less state 0": (rows == columns) & (rows > 0),
            "transitions from 0": (rows == 0) & (columns > 0),
            "other transitions": (rows > 0) & (columns > rows),
        }
        potentials = {"size": self.potential, **self.potential_errors}
        dipoles = {"size": self.dipole / DEBYE, "charges": self.dipole_error / DEBYE}
        lines = []
        for title, table in (
            ("Potential around the molecule: RMS size, and error of each expansion (kJ/mol/e)", potentials),
            ("Dipoles: RMS size, and error of the charges (debye)", dipoles),
        ):
            lines += [title, " " * 22 + "".join(f"{name:>16}" for name in table)]
            lines += [
                f"  {name:<20}" + "".join(f"{np.sqrt(np.mean(v[chosen] ** 2)):16.3f}" for v in table.values())
                for name, chosen in groups.items()
                if chosen.any()
            ]
        return "\n".join(lines)


def assess(model: Model, states: ElectronicStates) -> Quality:
    """Compare a model's charges and moments with the exact potential and dipoles of its states."""
    points = shell_points(states, _TEST_SHELLS)
    exact = np.moveaxis(states.potentials(points), 0, 2)
    approximations = _potentials(model, points)

    def squares(values: Array) -> Array:
        shifted = values.copy()
        shifted[range(1, len(values)), range(1, len(values))] -= values[0, 0]
        return np.sum(shifted**2, axis=2)

    def rms(values: Array) -> Array:
        return COULOMB * np.sqrt(squares(values) / len(points))

    return Quality(
        rms(exact),
        {name: rms(approximations[name] - exact) for name in EXPANSIONS},
        np.sqrt(squares(model.dipole_matrix)),
        np.sqrt(squares(model.dipole_matrix - model.atomic_dipole_matrix)),
    )


def _potentials(model: Model, points: Array) -> dict[str, Array]:
    """(n, n, points) in e/nm, for each expansion."""
    assert model.charges is not None and model.quadrupoles is not None
    arms = points - model.center_of_mass
    r = np.linalg.norm(arms, axis=1)
    charges = np.tensordot(
        model.charges, 1 / np.linalg.norm(model.geometry[:, None] - points, axis=-1), (0, 0)
    )
    dipole = (
        np.multiply.outer(model.charge * np.eye(model.num_states), 1 / r)
        + model.dipole_matrix @ arms.T / r**3
    )
    shape = (3 * np.einsum("px,py->xyp", arms, arms) - np.multiply.outer(np.eye(3), r**2)) / (2 * r**5)
    return {
        "charges": charges,
        "charges+dipole": charges + (model.dipole_matrix - model.atomic_dipole_matrix) @ arms.T / r**3,
        "dipole": dipole,
        "quadrupole": dipole + np.tensordot(model.quadrupoles, shape, 2),
    }
