"""Whether a model's parts agree with each other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..model.consistency import contradicting_dipoles, missing_excited_dipoles
from ..model.model import CHARGE_TOLERANCE, Model
from ..units import DEBYE

_STEP = 1e-6  # nm
# A relative error of the gradient, and a change of the matrix in kJ/mol, beyond rounding.
_GRADIENT_TOLERANCE, _TURNING_TOLERANCE = 1e-4, 1e-3


class Check(NamedTuple):
    """What was found, and whether that is as it should be."""

    passed: bool
    finding: str


def _multipoles(model: Model) -> Iterator[Check]:
    if model.charges is not None:
        error = np.abs(model.charges.sum(axis=0) - model.charge * np.eye(model.num_states)).max()
        yield Check(
            error <= CHARGE_TOLERANCE, f"the charge matrices sum to the net charge within {error:.1e} e"
        )
        if (given := model.moments(1, False)) is not None:
            implied = model.atomic_dipole_matrix
            doubt = contradicting_dipoles(
                np.einsum("iix->ix", given), np.einsum("iix->ix", implied), "the charges"
            )
            error = np.linalg.norm(given - implied, axis=-1).max() / DEBYE
            yield Check(
                doubt is None, doubt or f"the atoms' multipoles miss at most {error:.2f} D of any dipole"
            )
    if model.charges is None and not model.dipole_matrix.any():
        yield Check(False, "there are neither charges nor dipoles, so the states do not feel an environment")
    elif model.num_states > 2:
        doubt = missing_excited_dipoles(model.dipole_matrix)
        yield Check(doubt is None, doubt or "the environment can mix the excited states")
    if model.force_field is not None:
        total = model.force_field.charges.sum()
        yield Check(
            abs(total - model.charge) <= CHARGE_TOLERANCE, f"the force field's charges sum to {total:.3f} e"
        )


def _surface(model: Model) -> Iterator[Check]:
    rng = np.random.default_rng(0)
    positions = model.geometry + rng.normal(0, 0.001, model.geometry.shape)
    matrix, gradient = model.hamiltonian(positions)
    direction = rng.normal(size=positions.shape)
    ahead, behind = (model.hamiltonian(positions + sign * _STEP * direction)[0] for sign in (1, -1))
    slope = np.tensordot(gradient, direction, 2)
    error = np.abs((ahead - behind) / (2 * _STEP) - slope).max() / max(np.abs(slope).max(), 1)
    yield Check(
        error <= _GRADIENT_TOLERANCE, f"the surface's gradient equals a finite difference within {error:.0e}"
    )
    change = np.abs(model.hamiltonian(Rotation.random(None, rng).apply(positions) + 1)[0] - matrix).max()
    yield Check(
        change <= _TURNING_TOLERANCE, f"turning and moving the molecule changes it by {change:.0e} kJ/mol"
    )


def check_model(model: Model) -> list[Check]:
    """The checks that apply to this model."""
    return [*_multipoles(model), *([] if model.is_rigid else _surface(model))]
