"""The rotation that best fits a centred reference y onto a molecule x, and its derivative."""

import numpy as np

from ....units import Array
from ..compiler import compiled
from .coordinates import Triple, cross, dot, row


@compiled
def _moment(positions: Array, reference: Array, weights: Array) -> Array:
    """sum m y x^T."""
    moment = np.zeros((3, 3))
    for i in range(len(weights)):
        for a in range(3):
            for b in range(3):
                moment[a, b] += weights[i] * reference[i, a] * (positions[i, b] - positions[0, b])
    return moment


@compiled(fastmath=False)
def horn_rotation(moment: Array, axis: Array) -> Array:
    """The best rotation from sum m y x^T, by its quaternion (Horn, J. Opt. Soc. Am. A 4, 629, 1987).

    `axis` is that of a linear reference, and otherwise zero. A moment that is zero or not finite gives the identity.
    """
    rotation, horn = np.eye(3), np.zeros((4, 4))
    if not 0 < np.abs(moment).sum() < np.inf:
        return rotation
    horn[0, 0] = trace = moment[0, 0] + moment[1, 1] + moment[2, 2]
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        horn[0, a + 1] = horn[a + 1, 0] = moment[b, c] - moment[c, b]
        horn[a + 1, a + 1] = 2 * moment[a, a] - trace
        horn[b + 1, c + 1] = horn[c + 1, b + 1] = moment[b, c] + moment[c, b]
    vectors = np.linalg.eigh(horn)[1]
    q, norm = vectors[:, 3].copy(), np.hypot(vectors[0, 2], vectors[0, 3])
    if dot(axis, axis) > 0 and norm > 1e-12:
        # The top eigenvalue is double; the shortest rotation is the one nearest to the identity.
        for i in range(4):
            q[i] = (vectors[0, 2] * vectors[i, 2] + vectors[0, 3] * vectors[i, 3]) / norm
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        rotation[a, a] = 1 - 2 * (q[b + 1] ** 2 + q[c + 1] ** 2)
        rotation[b, c] = 2 * (q[b + 1] * q[c + 1] - q[0] * q[a + 1])
        rotation[c, b] = 2 * (q[b + 1] * q[c + 1] + q[0] * q[a + 1])
    return rotation


@compiled
def _rotated(rotation: Array, vector: Triple | Array) -> Triple:
    return dot(row(rotation, 0), vector), dot(row(rotation, 1), vector), dot(row(rotation, 2), vector)


@compiled
def best_fit(positions: Array, reference: Array, weights: Array, axis: Array) -> tuple[Array, Array]:
    """The rotation (3, 3), and the response (3, 3 atoms) of its rotation vector to the atoms' moves."""
    moment, response = _moment(positions, reference, weights), np.zeros((3, 3 * len(weights)))
    rotation = horn_rotation(moment, axis)
    # With y rotated, the fit keeps sum m y x x = 0. Varying that gives (tr A - A) w = sum m y x dx, A = sum m y x^T.
    stiffness = np.zeros((3, 3))
    for a in range(3):
        for b in range(3):
            for c in range(3):
                stiffness[a, b] -= rotation[a, c] * moment[c, b]
                stiffness[a, a] += rotation[b, c] * moment[c, b]
    # A linear molecule is not held about its axis. Nothing pushes it that way either, so any stiffness will do.
    trace, along = stiffness[0, 0] + stiffness[1, 1] + stiffness[2, 2], _rotated(rotation, axis)
    for a in range(3):
        for b in range(3):
            stiffness[a, b] += trace * along[a] * along[b]
    r, s, t = row(stiffness, 0), row(stiffness, 1), row(stiffness, 2)
    cofactors = cross(s, t), cross(t, r), cross(r, s)
    determinant = dot(r, cofactors[0])
    if determinant > 0:  # a bent molecule that has become exactly linear has no orientation
        for i in range(len(weights)):
            y = _rotated(rotation, row(reference, i))
            for w in range(3):
                for a, value in enumerate(cross(cofactors[w], y)):
                    response[w, 3 * i + a] = weights[i] * value / determinant
    return rotation, response


@compiled
def best_fit_rotations(stack: Array, reference: Array, weights: Array, axis: Array) -> Array:
    """The rotations (k, 3, 3) onto geometries (k, atoms, 3)."""
    rotations = np.empty((len(stack), 3, 3))
    for k in range(len(stack)):
        rotation = horn_rotation(_moment(stack[k], reference, weights), axis)
        for a, b in np.ndindex(3, 3):
            rotations[k, a, b] = rotation[a, b]
    return rotations


@compiled
def local_fits(positions: Array, references: Array, weights: Array, axes: Array) -> tuple[Array, Array]:
    """`best_fit` for each row of weights (fits, atoms), of which most are zero."""
    rotations, responses = np.empty((len(weights), 3, 3)), np.zeros((len(weights), 3, positions.size))
    for k in range(len(weights)):
        group = np.flatnonzero(weights[k])
        rotation, response = best_fit(positions[group], references[k][group], weights[k][group], axes[k])
        for a, b in np.ndindex(3, 3):
            rotations[k, a, b] = rotation[a, b]
            for i in range(len(group)):
                responses[k, a, 3 * group[i] + b] = response[a, 3 * i + b]
    return rotations, responses
