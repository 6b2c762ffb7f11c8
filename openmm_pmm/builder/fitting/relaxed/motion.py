"""Minima and thermal geometries on one fitted state, which cost nothing beside quantum chemistry."""

import numpy as np
from scipy.optimize import minimize

from ....model.analytic.expressions import Expression
from ....model.analytic.term_table import TermTable
from ....units import BOLTZMANN, Array

_STEP, _STEPS = 0.001, 100  # of a flight from one geometry to the next, in ps
_SCALE = 1e-3  # nm, so that the minimiser's first step is a small one


def minimum(energy: Expression, start: Array, spring: float = 0.0) -> Array:
    """The minimum (atoms, 3) downhill of `start`, with a spring that ties each atom there."""
    table = TermTable.from_expressions([energy])

    def evaluate(steps: Array) -> tuple[float, Array]:
        shift = _SCALE * steps.reshape(-1, 3)
        (value,), (gradient,) = table(start + shift)
        value += spring / 2 * np.sum(shift**2)
        return value, _SCALE * (gradient + spring * shift).ravel()

    options = {"maxiter": 3000, "ftol": 0, "gtol": 1e-5, "maxcor": 30}
    found = minimize(evaluate, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
    return start + _SCALE * found.x.reshape(-1, 3)


def thermal_geometries(
    energy: Expression, start: Array, masses: Array, count: int, seed: int, temperature: float = 300.0
) -> list[Array]:
    """Geometries along a trajectory from `start`, with all velocities drawn anew between one and the next."""
    table, rng, geometries = TermTable.from_expressions([energy]), np.random.default_rng(seed), [start]
    for flight in range(count):
        # At a minimum, half of the kinetic energy is yet to become potential energy.
        heat = BOLTZMANN * temperature * (1 if flight else 2)
        velocities = rng.normal(size=start.shape) * np.sqrt(heat / masses)[:, None]
        positions = geometries[-1]
        for _ in range(_STEPS):
            positions = positions + _STEP * velocities
            velocities -= _STEP * table(positions)[1][0] / masses[:, None]
        geometries.append(positions)
    return geometries[1:]
