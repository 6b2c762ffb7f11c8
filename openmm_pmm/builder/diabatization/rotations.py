"""The one rotation that makes several symmetric matrices most diagonal, or most like some others."""

from itertools import combinations

import numpy as np
from scipy.linalg import polar

from ...errors import SimulationError
from ...units import Array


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


def most_alike(likeness: Array, start: Array) -> Array:
    """The orthogonal R that maximises vec(R) likeness vec(R), by power iteration from two starts."""
    values, vectors = np.linalg.eigh(likeness)
    convex = likeness + (1e-9 - min(values[0], 0)) * np.eye(len(likeness))
    best, best_score = start, -np.inf
    for rotation in (start, polar(vectors[:, -1].reshape(start.shape))[0]):
        for _ in range(100_000):
            last, rotation = rotation, polar((convex @ rotation.ravel()).reshape(start.shape))[0]
            if np.abs(rotation - last).max() < 1e-11:
                break
        if (score := float(rotation.ravel() @ likeness @ rotation.ravel())) > best_score + 1e-6:
            best, best_score = rotation, score
    return best if np.vdot(best, start) >= 0 else -best


def matching_rotation(source: Array, target: Array) -> Array:
    """The orthogonal R that makes R^T source_k R most like target_k, for stacks of matrices (k, n, n)."""
    n = source.shape[-1]
    own, other = (stack - np.einsum("kii,ab->kab", stack, np.eye(n)) / n for stack in (source, target))
    scale = np.linalg.norm(own) * np.linalg.norm(other) + 1e-300
    return most_alike(np.einsum("kij,kab->iajb", own, other).reshape(n * n, -1) / scale, np.eye(n))
