"""Cartesian gradients and Hessians from the fewest values at displaced geometries."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import qr

from ...units import Array

# The coordinates that move, each as (index into the flattened positions, number of steps).
Moves: TypeAlias = tuple[tuple[int, int], ...]


def displaced(positions: Array, moves: Moves, step: float) -> Array:
    """The positions (atoms, 3) after the moves."""
    result = positions.copy()
    for index, count in moves:
        result.flat[index] += count * step
    return result


def cartesian_derivatives(
    function: Callable[[Moves], Array],
    positions: Array,
    step: float,
    order: int,
    masses: Array,
    central: bool = True,
) -> list[Array]:
    """The value (...), gradient (..., atoms, 3) and Hessian (..., atoms, 3, atoms, 3), up to `order`.

    The function must not change when the molecule is shifted or turned. That gives the derivatives by six
    coordinates, preferably of heavy atoms, so only f = 3 atoms - 6 move. A gradient costs 2 f values, and a
    Hessian f (f - 1) more, or half of that without `central`, at an error of first order in the step.
    A pair of moves always comes after its first move alone.
    """
    value = function(())
    if order == 0:
        return [value]
    size, arms, axes = positions.size, positions - positions.mean(axis=0), np.eye(3)
    radius = np.sqrt((arms**2).sum(axis=1).mean())
    shifts = [np.tile(axis, len(positions)) for axis in axes]
    rigid = np.array([*shifts, *(np.cross(axis, arms).ravel() / radius for axis in axes)])
    held = qr(rigid * np.repeat(masses, 3) ** 0.25, pivoting=True)[2][: np.linalg.matrix_rank(rigid, 1e-6)]
    free = np.delete(np.arange(size), held).tolist()

    signs = (1, -1) if central else (1,)
    rises, bends = {}, np.zeros((*value.shape, len(free), len(free)))
    for a, i in enumerate(free):
        for sign in (1, -1):
            rises[i, sign] = function(((i, sign),)) - value
            for b, j in enumerate(free[:a] if order == 2 and sign in signs else ()):
                mixed = function(((i, sign), (j, sign))) - value - rises[i, sign] - rises[j, sign]
                bends[..., a, b] += mixed / len(signs)
                bends[..., b, a] = bends[..., a, b]
        bends[..., a, a] = rises[i, 1] + rises[i, -1]

    inverse = np.linalg.pinv(np.vstack([np.eye(size)[free], rigid]), 1e-7)
    by_free, by_rigid = np.hsplit(inverse, [len(free)])
    slopes = np.stack([rises[i, 1] - rises[i, -1] for i in free], axis=-1) / (2 * step)
    gradient = (slopes @ by_free.T).reshape(*value.shape, -1, 3)
    if order == 1:
        return [value, gradient]
    # Turning the molecule turns its gradient: H (n x r) = n x g.
    turned = [np.cross(axis, gradient).reshape(*value.shape, size) / radius for axis in axes]
    known = np.stack(turned, axis=-1) @ by_rigid[:, 3:].T
    mirrored = known.swapaxes(-1, -2) @ np.eye(size)[:, free] @ by_free.T
    hessian = by_free @ bends @ by_free.T / step**2 + known + mirrored
    return [value, gradient, hessian.reshape(*gradient.shape, -1, 3)]
