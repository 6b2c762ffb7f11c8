"""A two-state toy of CH2NH2+ in closed form, with that ion's symmetry, as data for interpolations."""

import numpy as np

from openmm_pmm.geometry.symmetry import SymmetryOperation
from openmm_pmm.model.shepard.data_point import DataPoint
from openmm_pmm.model.shepard.expansions import default_coordinates

SYMBOLS = ("C", "N", "H", "H", "H", "H")
GEOMETRY = np.array(
    [[0, 0, 0], [0, 0, 0.128], [0.094, 0, -0.054], [-0.094, 0, -0.054], [0.086, 0, 0.181], [-0.086, 0, 0.181]]
)
BONDS = [(0, 1), (0, 2), (0, 3), (1, 4), (1, 5)]
COORDINATES = default_coordinates(BONDS, GEOMETRY)
SYMMETRY = (
    SymmetryOperation([0, 1, 3, 2, 4, 5], [1, -1]),
    SymmetryOperation([0, 1, 2, 3, 5, 4], [1, -1]),
    SymmetryOperation(range(6), [1, 1], mirror=True),
)


def _length(vector):
    return np.sqrt((vector**2).sum(axis=-1))


def matrix(x):
    """D (..., 2, 2) of positions (..., 6, 3), which may be complex."""
    x = np.moveaxis(x, -2, 0)
    stretch = _length(x[0] - x[1]) - 0.128
    common = 0
    for i, j in BONDS:
        common = (
            common
            + 400 * (1 - np.exp(-20 * (_length(x[i] - x[j]) - _length(GEOMETRY[i] - GEOMETRY[j])))) ** 2
        )
    for i, j in [(2, 3), (4, 5), (1, 2), (1, 3), (0, 4), (0, 5)]:
        common = common + 3e4 * (_length(x[i] - x[j]) - _length(GEOMETRY[i] - GEOMETRY[j])) ** 2
    carbon, nitrogen = np.cross(x[2] - x[0], x[3] - x[0]), np.cross(x[4] - x[1], x[5] - x[1])
    coupling = (
        -200 * np.exp(-10 * stretch) * (carbon * nitrogen).sum(-1) / _length(carbon) / _length(nitrogen)
    )
    rows = [[common - 500 * stretch, coupling], [coupling, common + 40 - 2000 * stretch]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def charges(x):
    """q (..., 6, 2, 2): bond charges that flow with each bond's length."""
    result = np.zeros((*x.shape[:-2], 6, 2, 2), x.dtype)
    result[..., 0, 0, 0] = result[..., 1, 1, 1] = 1
    for i, j in BONDS:
        flow = _length(x[..., i, :] - x[..., j, :])[..., None, None] * np.diag([2.0, 1.5])
        if j == 1:
            flow = flow + matrix(x) * (1 - np.eye(2)) / 1000
        result[..., i, :, :] -= flow
        result[..., j, :, :] += flow
    return result


def gradient(x, function=matrix):
    """The derivative (..., 6, 3), exact to rounding by a complex step."""
    slopes = function(x + 1e-20j * np.eye(18).reshape(18, 6, 3)).imag / 1e-20
    return np.moveaxis(slopes, 0, -1).reshape(*slopes.shape[1:], 6, 3)


def surface(x):
    return matrix(x), gradient(x)


def point(x, order=2):
    hessian = None
    if order == 2:
        steps = 1e-6 * np.eye(18).reshape(18, 6, 3)
        hessian = (
            np.stack([gradient(x + s) - gradient(x - s) for s in steps], -1).reshape(2, 2, 6, 3, 6, 3) / 2e-6
        )
    slopes = (gradient(x), gradient(x, charges)) if order else (None, None)
    return DataPoint(x, matrix(x), slopes[0], hessian, charges(x), slopes[1])


def twisted(angle):
    x = GEOMETRY.copy()
    x[4:, :2] = x[4:, :1] * [np.cos(angle), np.sin(angle)]
    return x


def geometries(rng, count, twist=np.pi, noise=0.004):
    return [twisted(rng.uniform(-twist, twist)) + rng.normal(0, noise, (6, 3)) for _ in range(count)]
