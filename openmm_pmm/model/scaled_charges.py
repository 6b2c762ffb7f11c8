"""Charge matrices whose elements follow the geometry as a whole."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from ..checks import checked_array, symmetrized
from ..errors import InputError
from ..storage.hdf5 import digest
from ..storage.records import Record, holds_foreign_code
from ..units import CHARGE, Array
from .analytic.surface import AnalyticSurface
from .surface import Surface

# The name of the attachment that holds a model's own charges, scaled so that they follow its couplings.
TURNING_CHARGES = "turning charges"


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

    @property
    def moving_elements(self) -> np.ndarray:
        """A mask (n, n) of the elements that may change: all that hold charge, less those with a constant formula."""
        moving = np.asarray(self.charges.any(axis=0))
        if isinstance(self.scales, AnalyticSurface):
            moving &= [[any(scale.terms.keys()) for scale in row] for row in self.scales.elements()]
        return moving


def are_turning_charges(surface: object, attachments: Mapping[str, Record]) -> TypeGuard[ScaledCharges]:
    """Whether a model's charge surface is the one that it carries as its attachment "turning charges"."""
    attached = attachments.get(TURNING_CHARGES)
    if not isinstance(surface, ScaledCharges) or not isinstance(attached, ScaledCharges):
        return False
    if surface is attached:
        return True
    return not holds_foreign_code((surface, attached)) and digest(surface) == digest(attached)
