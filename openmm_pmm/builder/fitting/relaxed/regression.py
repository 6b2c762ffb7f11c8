"""A linear fit of expressions to energies and gradients, with a prior guess for each coefficient."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from ....model.analytic.expressions import Expression, total
from ....model.analytic.term_table import TermTable
from ....units import Array
from .bonding import Bonding


class Feature(NamedTuple):
    """An expression whose coefficient is expected within `width` of `mean`, and is never below `least`."""

    expression: Expression
    width: float
    mean: float = 0.0
    least: float = -np.inf


class Target(NamedTuple):
    """What a fit should give at some positions, and how closely.

    The gradient's tolerance is for each component after `Bonding.whitener`, in (kJ/mol)^(1/2).
    """

    positions: Array
    energy: float
    energy_tolerance: float
    gradient: Array | None = None
    gradient_tolerance: float = 1.0


class Fit:
    """The likeliest `coefficients` of some features, if the expression `fixed` is added to their sum."""

    def __init__(
        self,
        bonding: Bonding,
        features: Sequence[Feature],
        targets: Sequence[Target],
        fixed: Expression | None = None,
    ) -> None:
        self._expressions = [feature.expression for feature in features]
        self._table = TermTable.from_expressions([fixed or total([]), *self._expressions])
        self._widths, means, least = np.array([feature[1:] for feature in features]).T
        design = np.vstack([self._rows(bonding, target) for target in targets])
        self._matrix = np.vstack([design[:, 1:] * self._widths, np.eye(len(features))])
        misses = np.append(-design[:, 0] - design[:, 1:] @ means, np.zeros(len(features)))
        bounds = (least - means) / self._widths, np.inf
        self.coefficients = means + self._widths * lsq_linear(self._matrix, misses, bounds, method="bvls").x

    def _rows(self, bonding: Bonding, target: Target) -> Array:
        values, gradients = self._table(target.positions)
        values[0] -= target.energy
        if target.gradient is None:
            return values[None] / target.energy_tolerance
        gradients[0] -= target.gradient
        slopes = bonding.whitener(target.positions) @ gradients.reshape(len(values), -1).T
        return np.vstack([values / target.energy_tolerance, slopes / target.gradient_tolerance])

    @cached_property
    def expression(self) -> Expression:
        """The sum of the features, each with its coefficient."""
        return total(term * c for term, c in zip(self._expressions, self.coefficients, strict=True))

    def uncertainties(self, geometries: Sequence[Array]) -> Array:
        """The standard deviation of `expression` at each geometry, which grows away from the targets."""
        values = np.array([self._table(positions)[0][1:] for positions in geometries]) * self._widths
        return np.linalg.norm(solve_triangular(np.linalg.qr(self._matrix, "r"), values.T, "T"), axis=0)
