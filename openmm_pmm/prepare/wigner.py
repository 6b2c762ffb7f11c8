"""Positions and velocities of a molecule's harmonic vibrations, from Wigner's distribution or Boltzmann's."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from ..errors import InputError
from ..geometry.rigid_motions import rigid_motions
from ..model.model import Model
from ..model.shepard.expansions import differentiate
from ..units import BOLTZMANN, HBAR, WAVENUMBER, Array

# Along softer modes, straight displacements of the full width would stretch bonds.
_SOFTEST = 200 * WAVENUMBER
_MOST_IMAGINARY = 100 * WAVENUMBER


class HarmonicSampler:
    """Samples the ground state of a model with a surface, about its geometry, which must be a minimum.

    In mass-weighted coordinates a mode of frequency w has <p^2> = w^2 <q^2> = hbar w / 2 coth(hbar w / 2kT)
    if `quantum`, and otherwise kT. Modes below 200 cm-1 are displaced as if they had that frequency.

    Args:
        masses: (atoms,) in Da, those of the System that will run; by default the model's.

    Attributes:
        frequencies: the quanta hbar w (modes,) in kJ/mol.
    """

    def __init__(
        self, model: Model, temperature: float, quantum: bool = True, masses: Sequence[float] | None = None
    ) -> None:
        if (surface := model.surface) is None:
            raise InputError("a rigid model has no vibrations to sample")
        self._model, self._masses = model, model.masses if masses is None else np.array(masses, float)
        if not self._masses.all():
            raise InputError(
                "an atom of the centre has no mass, so it is fixed and cannot be given vibrations"
            )

        def gradient(positions: Array) -> Array:
            matrix, slopes = surface(positions)
            ground = np.linalg.eigh(matrix)[1][:, 0]
            return np.einsum("i,j,ijax->ax", ground, ground, slopes).ravel()

        vibrations = null_space(rigid_motions(model.geometry, self._masses), rcond=1e-8)
        motions = vibrations / np.repeat(np.sqrt(self._masses), 3)[:, None]
        hessian = motions.T @ differentiate(gradient, model.geometry) @ motions
        squares, modes = np.linalg.eigh((hessian + hessian.T) / 2)
        self.frequencies: Array = HBAR * np.sign(squares) * np.sqrt(np.abs(squares))
        if self.frequencies[0] < -_MOST_IMAGINARY:
            raise InputError(
                "the geometry is not a minimum of the ground state: it has an imaginary frequency of "
                f"{-self.frequencies[0] / WAVENUMBER:.0f}i cm-1. Optimise it, from a slightly distorted one"
            )
        quanta = np.maximum(self.frequencies, _SOFTEST)
        energies = quanta / 2 / (np.tanh(quanta / (2 * BOLTZMANN * temperature)) if temperature > 0 else 1)
        energies = energies if quantum else BOLTZMANN * temperature
        self._speeds = (motions @ modes * np.sqrt(energies)).reshape(*model.geometry.shape, -1)
        self._widths = self._speeds * HBAR / quanta

    def __call__(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Positions in nm and velocities in nm/ps, both (atoms, 3)."""
        first, second = rng.normal(size=(2, len(self.frequencies)))
        return self._model.geometry + self._widths @ first, self._speeds @ second

    def placed(
        self, rng: np.random.Generator, center_of_mass: Array, rotation: Array, velocities: Array
    ) -> tuple[Array, Array]:
        """A sample at this place and orientation, which keeps the translation and rotation of `velocities`."""
        shape, vibration = self(rng)
        arms, roots = (shape - self._model.center_of_mass) @ rotation.T, np.sqrt(self._masses)[:, None]
        rigid = rigid_motions(arms, self._masses).T
        kept = rigid @ np.linalg.lstsq(rigid, (roots * velocities).ravel(), rcond=1e-8)[0]
        return center_of_mass + arms, kept.reshape(-1, 3) / roots + vibration @ rotation.T
