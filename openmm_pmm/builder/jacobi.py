"""Making several symmetric matrices as diagonal as one rotation can."""

from itertools import combinations

import numpy as np

from ..errors import SimulationError
from ..units import Array


def most_diagonal(matrices: Array) -> Array:
    """The rotation (n, n) that maximises the squared diagonals of matrices (m, n, n), by Jacobi sweeps."""
    rotation = np.eye(matrices.shape[-1])
    for _ in range(1000):
        largest = 0.0
        for t, u in combinations(range(len(rotation)), 2):
            pair = rotation[:, [t, u]].T @ matrices @ rotation[:, [t, u]]
            apart, between = (pair[:, 0, 0] - pair[:, 1, 1]) / 2, pair[:, 0, 1]
            slope, curvature = 2 * apart @ between, apart @ apart - between @ between
            if np.hypot(slope, curvature) < 1e-10:  # nothing depends on this angle
                continue
            angle = np.arctan2(slope, curvature) / 4
            cos, sin = np.cos(angle), np.sin(angle)
            rotation[:, [t, u]] = rotation[:, [t, u]] @ [[cos, -sin], [sin, cos]]
            largest = max(largest, abs(float(angle)))
        if largest < 1e-11:
            return rotation
    raise SimulationError("the localisation of the orbitals or states did not converge")
