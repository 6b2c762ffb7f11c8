"""Charge matrices whose elements follow the geometry as a whole."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..units import CHARGE, Array
from .checks import checked_array, symmetrized
from .records import Record
from .surface import Surface


@dataclass(frozen=True, eq=False)
class ScaledCharges(Record, kind="scaled-charges"):
    """A `ChargeSurface`, q^A_ij(X) = s_ij(X) q^A_ij, for transition charges that change sign with a torsion.

    Attributes:
        charges: (atoms, n, n) in e.
        scales: the dimensionless s (n, n) and its gradient, such as an `AnalyticSurface`. A diagonal of ones
            keeps the molecule's charge.
    """

    charges: Array
    scales: Surface

    def __post_init__(self) -> None:
        charges = checked_array(self.charges, CHARGE, "charges", (-1, -1, -1))
        if charges.shape[1] != charges.shape[2] or not callable(self.scales):
            raise InputError("ScaledCharges needs charges (atoms, n, n), and a surface that scales them")
        self._set(charges=symmetrized(charges, "the matrix of charges", 1))

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        scales, gradient = self.scales(positions)
        if scales.shape != self.charges.shape[1:]:
            raise InputError(f"the charges have {self.charges.shape[1]} states, their scales {len(scales)}")
        return self.charges * scales, self.charges[..., np.newaxis, np.newaxis] * gradient
