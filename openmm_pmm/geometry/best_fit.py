"""The mass-weighted best fit of a reference geometry onto a molecule, and its derivative."""

import numpy as np

from ..platforms.cpu.compiler import compiled
from ..units import Array

# A reference is linear if its second moment across the axis is below this fraction of that along it.
_LINEAR = 1e-9


class BestFit:
    """Finds the rotation R that minimises sum m |x - com - R y|^2, for a reference y about its own centre.

    A linear reference leaves the turn about its axis open: it gets the shortest rotation onto the new axis.
    """

    def __init__(self, geometry: Array, masses: Array) -> None:
        self.weights: Array = masses / masses.sum()
        self.reference: Array = geometry - self.weights @ geometry
        moments, axes = np.linalg.eigh(self.reference.T * self.weights @ self.reference)
        self.axis: Array = axes[:, 2].copy() if moments[1] <= _LINEAR * moments[2] else np.zeros(3)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """R (3, 3), and the response W (3, 3 atoms): moving the atoms by dx turns the frame by the vector W dx."""
        return best_fit(positions, self.reference, self.weights, self.axis)

    def rotations(self, stack: Array) -> Array:
        """R (k, 3, 3) for each of the geometries (k, atoms, 3)."""
        return best_fit_rotations(np.ascontiguousarray(stack), self.reference, self.weights, self.axis)

    def rmsd(self, positions: Array) -> float:
        """The mass-weighted RMS distance between the molecule and the fitted reference, in nm."""
        residual = positions - self.weights @ positions - self.reference @ self(positions)[0].T
        return float(np.sqrt(self.weights @ (residual**2).sum(axis=1)))


@compiled
def _fit_quaternion(moment: Array, axis: Array) -> Array:
    """The rotation's unit quaternion from sum m y x^T (Horn, J. Opt. Soc. Am. A 4, 629, 1987)."""
    horn = np.zeros((4, 4))
    trace = moment[0, 0] + moment[1, 1] + moment[2, 2]
    horn[0, 0] = trace
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        horn[0, a + 1] = horn[a + 1, 0] = moment[b, c] - moment[c, b]
        horn[a + 1, a + 1] = 2 * moment[a, a] - trace
        horn[b + 1, c + 1] = horn[c + 1, b + 1] = moment[b, c] + moment[c, b]
    vectors = np.linalg.eigh(horn)[1]
    quaternion = vectors[:, 3].copy()
    if axis[0] != 0 or axis[1] != 0 or axis[2] != 0:
        # The top eigenvalue is double; the shortest rotation is the one nearest to the identity.
        norm = np.hypot(vectors[0, 2], vectors[0, 3])
        if norm > 1e-12:
            for i in range(4):
                quaternion[i] = (vectors[0, 2] * vectors[i, 2] + vectors[0, 3] * vectors[i, 3]) / norm
    return quaternion


@compiled
def best_fit(positions: Array, reference: Array, weights: Array, axis: Array) -> tuple[Array, Array]:
    """`BestFit.__call__`, for use in compiled code."""
    atoms = len(weights)
    rotation, response = np.eye(3), np.zeros((3, 3 * atoms))
    moment = np.zeros((3, 3))
    size = 0.0
    for i in range(atoms):
        for a in range(3):
            for b in range(3):
                moment[a, b] += weights[i] * reference[i, a] * (positions[i, b] - positions[0, b])
                size += abs(moment[a, b])
    if size == 0 or not np.isfinite(size):
        return rotation, response

    q = _fit_quaternion(moment, axis)
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        rotation[a, a] = 1 - 2 * (q[b + 1] ** 2 + q[c + 1] ** 2)
        rotation[b, c] = 2 * (q[b + 1] * q[c + 1] - q[0] * q[a + 1])
        rotation[c, b] = 2 * (q[b + 1] * q[c + 1] + q[0] * q[a + 1])

    # With y turned, the fit keeps sum m y x x = 0. Varying that gives (tr A - A) w = sum m y x dx, A = sum m y x^T.
    stiffness = np.zeros((3, 3))
    for a in range(3):
        for b in range(3):
            for c in range(3):
                stiffness[a, b] -= rotation[a, c] * moment[c, b]
                stiffness[a, a] += rotation[b, c] * moment[c, b]
    # A linear molecule is not held about its axis. Nothing pushes it that way either, so any stiffness will do.
    trace, along = stiffness[0, 0] + stiffness[1, 1] + stiffness[2, 2], _turned(rotation, axis)
    for a in range(3):
        for b in range(3):
            stiffness[a, b] += trace * along[a] * along[b]
    cofactors, determinant = np.empty((3, 3)), 0.0
    for a in range(3):
        for w in range(3):
            b, c, u, v = (a + 1) % 3, (a + 2) % 3, (w + 1) % 3, (w + 2) % 3
            cofactors[a, w] = stiffness[b, u] * stiffness[c, v] - stiffness[b, v] * stiffness[c, u]
        determinant += stiffness[a, 0] * cofactors[a, 0]
    if determinant <= 0:  # a bent molecule that has become exactly linear has no orientation
        return rotation, response
    for i in range(atoms):
        y = _turned(rotation, reference[i])
        for a in range(3):
            b, c = (a + 1) % 3, (a + 2) % 3
            for w in range(3):
                response[w, 3 * i + a] = (
                    weights[i] * (cofactors[w, b] * y[c] - cofactors[w, c] * y[b]) / determinant
                )
    return rotation, response


@compiled
def best_fit_rotations(stack: Array, reference: Array, weights: Array, axis: Array) -> Array:
    """The rotations (k, 3, 3) onto geometries (k, atoms, 3)."""
    rotations = np.empty((len(stack), 3, 3))
    for k in range(len(stack)):
        rotations[k] = best_fit(stack[k], reference, weights, axis)[0]
    return rotations


@compiled
def _turned(r: Array, v: Array) -> tuple[float, float, float]:
    return (
        r[0, 0] * v[0] + r[0, 1] * v[1] + r[0, 2] * v[2],
        r[1, 0] * v[0] + r[1, 1] * v[1] + r[1, 2] * v[2],
        r[2, 0] * v[0] + r[2, 1] * v[1] + r[2, 2] * v[2],
    )
