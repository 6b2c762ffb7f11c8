"""Bayesian linear regression of diabatic matrices on features."""

import numpy as np
from features import ELEMENTS
from scipy.linalg import cho_factor, cho_solve

from openmm_pmm.model.analytic import expressions as ex
from openmm_pmm.model.analytic.surface import AnalyticSurface
from openmm_pmm.model.analytic.term_table import TermTable

_UPPER = np.triu_indices(3)
# The matrix through which each element's features enter.
UNITS = {"common": np.eye(3)}
for _element, _i, _j in zip(ELEMENTS[1:], *_UPPER, strict=True):
    UNITS[_element] = np.zeros((3, 3))
    UNITS[_element][_i, _j] = UNITS[_element][_j, _i] = 1

# A point's error is weighed in its own eigenvectors, where its six parts matter differently: the mean of S0
# and S1, their gap, S2 above that mean, and three elements that only mix states. Each has its assumed noise
# in kJ/mol. The last entry is for the components of a gradient, in kJ/mol/nm.
_PARTS = np.array(
    [
        np.diag([0.5, 0.5, 0]),
        np.diag([-1, 1, 0]),
        np.diag([-0.5, -0.5, 1]),
        *(UNITS[name] / 2 for name in ("PI", "PB", "IB")),
    ]
)
NOISE = np.array([4.0, 4.0, 12.0, 6.0, 14.0, 10.0, 120.0])


class Regression:
    """The most probable coefficients of `features`, given each point's matrix and the error left in it.

    `errors` are matrices (points, 3, 3), and `gradient_errors` those of the mean energy, or None.
    """

    def __init__(self, features, positions, matrices, errors, gradient_errors, noise=NOISE):
        self.features = features
        self.units = np.array([UNITS[f.element] for f in features])
        table = TermTable.from_expressions([f.size * f.expression for f in features])
        self.values = np.empty((len(positions), len(features)))
        rows, targets, owners = [], [], []
        for k, (x, matrix, error) in enumerate(zip(positions, matrices, errors, strict=True)):
            self.values[k], gradients = table(x)
            vectors = np.linalg.eigh(matrix)[1]
            parts = (vectors @ _PARTS @ vectors.T).reshape(6, 9) / noise[:6, None]
            rows.append(parts @ self.units.reshape(-1, 9).T * self.values[k])
            targets.append(parts @ error.ravel())
            if gradient_errors[k] is not None:
                shares = np.trace(self.units, axis1=1, axis2=2) / 3
                rows.append(gradients.reshape(len(features), -1).T * shares / noise[6])
                targets.append(gradient_errors[k].ravel() / noise[6])
            owners += [k] * (6 if gradient_errors[k] is None else 6 + x.size)
        self.rows, self.targets, self.owners = np.vstack(rows), np.hstack(targets), np.array(owners)
        self.normal = self.rows.T @ self.rows
        self.scales = np.ones(len(features))

    def learn_scales(self, rounds=4):
        """Scale each family's expected size to the data's evidence (MacKay, Neural Comput. 4, 415, 1992)."""
        families = np.unique(
            [f"{f.family} {f.element == 'common'}" for f in self.features], return_inverse=True
        )[1]
        for _ in range(rounds):
            covariance = np.linalg.inv(self.normal + np.diag(self.scales**-2))
            coefficients = covariance @ (self.targets @ self.rows)
            determined = 1 - np.diag(covariance) / self.scales**2
            # Three imagined coefficients of the expected size keep a family with little data near it.
            variances = (np.bincount(families, coefficients**2) + 3) / (np.bincount(families, determined) + 3)
            self.scales = np.sqrt(variances)[families]

    def solve(self, without=()):
        """The coefficients, in units of each feature's size, with the points `without` left out."""
        left_out = np.isin(self.owners, without)
        normal = self.normal - self.rows[left_out].T @ self.rows[left_out] + np.diag(self.scales**-2)
        return cho_solve(cho_factor(normal), (self.targets * ~left_out) @ self.rows)

    def matrices(self, coefficients):
        """The fitted terms' matrices at the points."""
        return np.tensordot(self.values * coefficients, self.units, 1)

    def surface(self, coefficients, start=None):
        """The fitted terms as a surface, added to the analytic surface `start`."""
        matrix, common = start.to_matrix() if start else (np.zeros((3, 3)).tolist(), 0.0)
        sums = {
            name: [term]
            for name, term in zip(
                ELEMENTS, [common, *(matrix[i][j] for i, j in np.transpose(_UPPER))], strict=True
            )
        }
        for feature, coefficient in zip(self.features, coefficients, strict=True):
            sums[feature.element].append(coefficient * feature.size * feature.expression)
        common, pp, pi, pb, ii, ib, bb = (ex.total(sums[name]) for name in ELEMENTS)
        return AnalyticSurface.from_matrix([[pp, pi, pb], [pi, ii, ib], [pb, ib, bb]], common)
