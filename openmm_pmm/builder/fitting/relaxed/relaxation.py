"""The way down to an excited state's minimum.

Each step goes to the minimum of the surface fitted so far, corrected to the last computed gradient. That needs
fewer points than a general optimiser, and every point improves the fit.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ....errors import SimulationError
from ....geometry.internal_coordinates import TORSION, InternalCoordinates
from ....model.analytic.expressions import Expression, cosine, linear, total
from ....units import ANGSTROM, EV, Array
from .bonding import STIFFNESS, Bonding
from .fitted_states import FittedStates, evaluate
from .motion import minimum, thermal_geometries
from .points import Follower, Point

_MAX_STEPS = 25
# A path ends when the next step would change the gap and the state's energy by less than these, in kJ/mol.
_GAP_CHANGE, _ENERGY_CHANGE = 0.02 * EV, 0.002 * EV
# The spring that shortens a step, in kJ/mol/nm^2: at first, and at the least.
_FIRST_SPRING, _LEAST_SPRING = 1000.0, 100.0
_LONGEST_STEP, _NEAR = 0.35 * ANGSTROM, 0.1 * ANGSTROM
_BROKEN = 1.3  # times a bond's length
_SMALLEST_GAP = 1 / 3  # of the gap at the model's geometry
_LEAST_PURITY = 0.4


def _start(fitted: FittedStates, state: int, masses: Array) -> Array:
    """A geometry near the expected minimum but off any symmetric saddle, most of all at the excited atoms."""
    ground, reference, bonding = fitted.ground(), fitted.reference, fitted.bonding
    energy = ground + fitted.gap(state, ground).expression
    candidates = [thermal_geometries(ground, reference.positions, masses, 1, seed)[0] for seed in range(12)]
    forces = np.sum((reference.gradients[state] - reference.gradients[0]) ** 2, axis=1)
    weights, wags = forces[[wag.atoms[0] for wag in bonding.wags]], InternalCoordinates(bonding.wags)
    chosen = max(candidates, key=lambda positions: weights @ wags.values(positions) ** 2)
    return _step(energy, chosen, 10 * _FIRST_SPRING, _LONGEST_STEP / 2)


def _step(energy: Expression, start: Array, spring: float, longest: float = _LONGEST_STEP) -> Array:
    """`minimum`, with a stiffer spring if an atom would move too far."""
    positions = minimum(energy, start, spring)
    if np.linalg.norm(positions - start, axis=1).max() > longest:
        return _step(energy, start, 2 * spring, longest)
    return positions


def relax(fitted: FittedStates, state: int, follower: Follower, masses: Array) -> tuple[Follower, str]:
    """Add the points on a state's way down, and its minimum, to `fitted`.

    Returns:
        The follower at the minimum; and "", or why there is none, in which case nothing is added.
    """
    path: list[Point] = []
    positions, spring = _start(fitted, state, masses), _FIRST_SPRING
    for _ in range(_MAX_STEPS):
        try:
            point = (ahead := copy(follower))(positions, [0, state])
        except SimulationError as error:
            return follower, f"cannot be computed on its way down ({error})"
        if not path or point.energies[state] < path[-1].energies[state] + _ENERGY_CHANGE:
            if failure := _failure(fitted, point, state):
                return follower, failure
            follower, path, spring = ahead, [*path, point], max(spring / 2, _LEAST_SPRING)
        else:
            path, spring = [*path[:-1], point, path[-1]], 6 * spring
        best = path[-1]
        trial = replace(fitted, excited_points={**fitted.excited_points, state: path})
        gap = trial.gap(state, ground := trial.ground()).expression
        start, gradient = _interpolated(fitted.bonding, path, state)
        energy = _with_gradient(ground + gap, fitted.bonding, start, gradient)
        goal = minimum(energy, start, _LEAST_SPRING)
        gain = evaluate(energy, start)[0] - evaluate(energy, goal)[0]
        change = evaluate(gap, goal)[0] - evaluate(gap, best.positions)[0]
        if len(path) > 2 and gain < _ENERGY_CHANGE and abs(change) < _GAP_CHANGE:
            fitted.excited_points[state], fitted.minima[state] = path, best
            return follower, ""
        positions = _step(energy, start, spring)
    return follower, f"reaches no minimum in {_MAX_STEPS} steps"


def _interpolated(bonding: Bonding, path: list[Point], state: int) -> tuple[Array, Array]:
    """The positions between the last point and those near it where the gradient is least, and that gradient."""
    near = [p for p in path if np.abs(p.positions - path[-1].positions).max() < _NEAR]
    positions, gradients = np.array([p.positions for p in near]), np.array([p.gradients[state] for p in near])
    scaled = bonding.whitener(positions[-1]) @ gradients.reshape(len(near), -1).T
    weights = nnls(np.vstack([scaled, np.full(len(near), 100.0)]), np.append(np.zeros(len(scaled)), 100.0))[0]
    weights /= weights.sum()
    return np.tensordot(weights, positions, 1), np.tensordot(weights, gradients, 1)


def _with_gradient(energy: Expression, bonding: Bonding, positions: Array, gradient: Array) -> Expression:
    """The energy, tilted along the internal coordinates so that it has this gradient at these positions."""
    internal = bonding.internal
    scales = np.sqrt([STIFFNESS[kind] for kind in internal.kinds])
    slopes = np.nan_to_num(internal.wilson_matrix(positions)).reshape(len(internal), -1)
    missing = (gradient - evaluate(energy, positions)[1]).ravel()
    tilts = scales * np.linalg.lstsq(slopes.T * scales, missing, rcond=1e-4)[0]
    return energy + total(
        tilt * (cosine(c, 1, value + np.pi / 2) if c.kind == TORSION else linear(c, value))
        for c, value, tilt in zip(internal.coordinates, internal.values(positions), tilts, strict=True)
    )


def _failure(fitted: FittedStates, point: Point, state: int) -> str:
    bonding = fitted.bonding
    bonds = InternalCoordinates(bonding.stretches)
    ratios = bonds.values(point.positions) / bonds.values(bonding.geometry)
    if ratios.max() > _BROKEN:
        i, j = bonding.stretches[ratios.argmax()].atoms
        return f"dissociates: the bond {bonding.symbols[i]}{i + 1}-{bonding.symbols[j]}{j + 1} breaks"
    if point.gap(state) < _SMALLEST_GAP * fitted.reference.gap(state):
        return "runs into a crossing with the ground state"
    if point.purities[state] < _LEAST_PURITY:
        return "crosses another state and loses its character"
    return ""
