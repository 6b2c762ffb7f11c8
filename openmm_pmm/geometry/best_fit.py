"""The mass-weighted best fit of a reference geometry onto a molecule, and its derivative."""

import numpy as np

from ..platforms.cpu.surfaces.best_fit import best_fit, best_fit_rotations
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
