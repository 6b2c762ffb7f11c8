"""The minimum of one state, and how a uniform field moves it."""

from typing import Any

import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import minimize

from ...checks import checked_array
from ...errors import InputError, SimulationError
from ...geometry.rigid_motions import rigid_motions
from ...units import HBAR, NM, WAVENUMBER, Array
from .uniform_field import UniformField

# In mass-weighted coordinates, nm sqrt(Da): the step of the Hessian, and the step that ends a search.
_STEP, _CONVERGED = 1e-5, 1e-11
_SOFTEST_MODE = 1 * WAVENUMBER
_MAX_STEPS = 200


def internal_modes(positions: Array, masses: Array, within: Array | None = None) -> Array:
    """Displacements (modes, atoms, 3), orthonormal when mass-weighted, without a shift or a turn.

    They span all such motions (Eckart's conditions), or what is left of the displacements `within`.
    """
    roots = np.sqrt(masses)[:, None]
    basis = null_space(rigid_motions(positions, masses), rcond=1e-8)
    if within is not None:
        chosen = orth((roots * within).reshape(len(within), -1).T)
        directions, sizes, _ = np.linalg.svd(basis.T @ chosen, full_matrices=False)
        basis = basis @ directions[:, sizes > 1e-6]
    return basis.T.reshape(-1, *positions.shape) / roots


class Relaxation:
    """A state's minimum next to the model's geometry. The molecule keeps its place and its orientation.

    Args:
        molecule: a model with a surface.
        state: the adiabatic state.
        modes: the displacements (m, atoms, 3) that relax, of any length; by default all.

    Attributes:
        geometry: (atoms, 3) in nm, the minimum without a field.
    """

    def __init__(self, molecule: UniformField, state: int, modes: Any = None) -> None:
        model, no_field = molecule.model, np.zeros(3)
        self._molecule, self._state = molecule, state
        within = None if modes is None else checked_array(modes, NM, "modes", (-1, model.num_atoms, 3))
        self.geometry = model.geometry
        self._modes = internal_modes(self.geometry, model.masses, within)
        if not len(self._modes):
            raise InputError("nothing can relax: the modes only shift or turn the molecule")
        self.geometry = self._descend()
        self._modes = internal_modes(self.geometry, model.masses, within)
        self._compliance = np.linalg.inv(self._hessian())
        self.geometry = self(no_field)

    def _energy(self, positions: Array, field: Array) -> tuple[float, Array]:
        states = self._molecule(field, positions)
        gradient = states.gradient(self._state)[: len(positions)]
        return states.energies[self._state], np.tensordot(self._modes, gradient, 2)

    def _displaced(self, amplitudes: Array) -> Array:
        return self.geometry + np.tensordot(amplitudes, self._modes, 1)

    def _descend(self) -> Array:
        # In this unit a stretch has a curvature near 1, so that the first steps are of a sensible size.
        unit = 2e-3

        def scaled(amplitudes: Array) -> tuple[float, Array]:
            energy, gradient = self._energy(self._displaced(unit * amplitudes), np.zeros(3))
            return energy, unit * gradient

        return self._displaced(unit * minimize(scaled, np.zeros(len(self._modes)), jac=True, method="BFGS").x)

    def _hessian(self) -> Array:
        ahead, behind = (
            np.array([self._energy(self.geometry + step * mode, np.zeros(3))[1] for mode in self._modes])
            for step in (_STEP, -_STEP)
        )
        hessian = (ahead - behind + (ahead - behind).T) / (4 * _STEP)
        lowest = np.linalg.eigvalsh(hessian)[0]
        if lowest < (_SOFTEST_MODE / HBAR) ** 2:
            found = f"{HBAR * np.sqrt(abs(lowest)) / WAVENUMBER:.0f}{'i' if lowest < 0 else ''} cm-1"
            raise InputError(
                f"state {self._state} has no minimum next to the model's geometry (its lowest vibration is "
                f"at {found}): keep the nuclei fixed, or choose the modes that relax"
            )
        return hessian

    def __call__(self, field: Array) -> Array:
        """The minimum (atoms, 3) in a field (3,), by Newton steps with the Hessian of the unperturbed one."""
        amplitudes, last = np.zeros(len(self._modes)), np.inf
        for _ in range(_MAX_STEPS):
            step = self._compliance @ self._energy(self._displaced(amplitudes), field)[1]
            amplitudes -= step
            size = float(np.linalg.norm(step))
            if size < _CONVERGED or last <= size < 1e3 * _CONVERGED:  # the second is the floor of rounding
                return self._displaced(amplitudes)
            if size > 2 * last:
                break
            last = float(size)
        raise SimulationError(
            f"the nuclei of state {self._state} find no minimum: the field is too strong for its softest "
            "mode, or the state meets an intersection. Use a weaker field, or keep the nuclei fixed"
        )
