"""A molecule in a uniform electric field, through the same Evaluator as any other environment."""

from typing import Any

import numpy as np

from ...checks import checked_array
from ...core.center import QuantumCenter
from ...core.eigenstates import Eigenstates
from ...core.environment import Environment
from ...core.evaluator import Evaluator
from ...model.model import Model
from ...units import CHARGE, COULOMB, KJ_MOL, NM, Array

FIELD_UNIT = KJ_MOL / NM / CHARGE

# Two opposite charges this far from the molecule, in nm, make this field; a weaker one puts them further off.
_DISTANCE, _PROBE = 3e3, 1e3


class UniformField:
    """The eigenstates of H = D(X) - mu(X) . F, where the potential is zero at the centre of mass.

    The field is that of two opposite charges some micrometres away, so `mu` is the dipole of the model's
    expansion. Over a nanometre the field is uniform to a few parts in ten million.

    >>> dipoles = np.fliplr(np.eye(2))[:, :, None] * [0, 0, 1]
    >>> model = Model(["H"], [[0, 0, 0]], np.diag([0, 6]), dipoles=dipoles)
    >>> UniformField(model)([0, 0, 4]).energies.round(6)
    array([-2.,  8.])
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        charge = _PROBE * _DISTANCE**2 / (2 * COULOMB)
        environment = Environment(np.append(np.zeros(model.num_atoms), [charge, -charge]))
        self._evaluator = Evaluator(QuantumCenter(model, range(model.num_atoms)), environment, "reference")

    def __call__(self, field: Any, positions: Array | None = None) -> Eigenstates:
        """For a field (3,) in kJ/mol/nm/e, at positions (atoms, 3) in nm; by default the model's geometry.

        Gradients have two rows more than the model has atoms, for the field's sources.
        """
        field = checked_array(field, FIELD_UNIT, "the field", (3,))
        atoms = self.model.geometry if positions is None else positions
        center = np.average(atoms, axis=0, weights=self.model.masses)
        if strength := np.linalg.norm(field):
            sources = np.outer([-1, 1], field / strength) * _DISTANCE * np.sqrt(_PROBE / strength)
        else:
            sources = np.full((2, 3), 1e3 * _DISTANCE)  # in one place they cancel
        return self._evaluator(np.vstack([atoms, center + sources]))

    def dipoles(self, positions: Array | None = None) -> Array:
        """mu = -dH/dF (3, n, n) in e nm, in the diabatic basis."""
        slopes = []
        for axis in np.eye(3):
            hamiltonian = self(_PROBE * axis, positions).hamiltonian
            shift = hamiltonian.shift(hamiltonian.embedding.multipoles.common)
            slopes.append(hamiltonian.matrix - hamiltonian.internal + shift * np.eye(self.model.num_states))
        return -np.array(slopes) / _PROBE
