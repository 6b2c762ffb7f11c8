"""The Hamiltonian of a customcv force, as the evaluation of its forces found it.

The amplitudes move in this matrix, so a step does no electrostatics in Python and fetches no positions. It
differs from the Evaluator's by the error of OpenMM's PME, and by a multiple of the identity.
"""

import copy
from collections.abc import Sequence

import numpy as np
import openmm

from ...core.eigenstates import Eigenstates
from ...errors import SimulationError
from ...platforms.cpu.matrices import diagonalize
from ...platforms.customcv import components
from ..hopping.hop_rules import Eigensystem
from ..hopping.verlet import SplitVerlet

# A recorded matrix further than this from the Evaluator's, in kJ/mol, is evaluated anew.
_STALE = 0.1


class NativeLevels:
    """Reads what a `SplitVerlet` with the force's `probes` has recorded."""

    def __init__(self, verlet: SplitVerlet, probes: Sequence[str], states: int) -> None:
        self._verlet, self._probes = verlet, probes
        weights = np.reshape(list(components(states).values()), (-1, states**2))
        self._basis = np.linalg.pinv(weights)[:, :-1].reshape(states, states, -1)

    def last_step(self, context: openmm.Context) -> tuple[Eigensystem, float]:
        """The levels at the end of the last step, and the centre's kinetic energy during it."""
        kinetic, derivatives = self._verlet.recorded()
        if not np.isfinite(matrix := self._basis @ derivatives).all():
            raise SimulationError(
                f"step {context.getStepCount()}: the Hamiltonian holds NaN or infinity; "
                "minimise the energy first, or take a shorter step"
            )
        return Eigensystem(matrix, *diagonalize(matrix)), kinetic

    def resume(self, context: openmm.Context, states: Eigenstates, moved: bool) -> Eigensystem:
        """The levels where the Evaluator has found `states`; the recorded ones, if they belong there."""
        difference = self._basis @ self._verlet.recorded()[1] - states.hamiltonian.matrix
        difference -= difference[0, 0] * np.eye(len(difference))
        if moved or not np.abs(difference).max() < _STALE:
            derivatives = context.getState(parameterDerivatives=True).getEnergyParameterDerivatives()
            self._verlet.record([derivatives[probe] for probe in self._probes])
        return self.last_step(context)[0]


def with_levels(states: Eigenstates, levels: Eigensystem) -> Eigenstates:
    """The Evaluator's gradients with the force's own gaps and eigenvectors, so that a hop conserves its energy."""
    hamiltonian = copy.copy(states.hamiltonian)
    hamiltonian.matrix = levels.matrix
    return Eigenstates(hamiltonian)
