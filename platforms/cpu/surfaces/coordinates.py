"""Internal coordinates and their Cartesian derivatives."""

import math

import numpy as np

from ....units import Array, IntArray
from ..compiler import compiled

DISTANCE, INVERSE_DISTANCE, ANGLE, TORSION, OUT_OF_PLANE = range(5)
# Keeps derivatives finite where three atoms are collinear and an angle has no direction.
_TINY = 1e-30

Triple = tuple[float, float, float]


@compiled
def _difference(positions: Array, i: int, j: int) -> Triple:
    a, b = row(positions, i), row(positions, j)
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def row(matrix: Array, i: int) -> Triple:
    """A row of three numbers, as a tuple that stays in registers."""
    return matrix[i, 0], matrix[i, 1], matrix[i, 2]


@compiled
def dot(a: Triple, b: Triple) -> float:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Triple, b: Triple) -> Triple:
    """The vector product."""
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@compiled(error_model="numpy")
def evaluate_coordinates(kinds: IntArray, atoms: IntArray, positions: Array) -> tuple[Array, Array]:
    """The coordinates' values (m,) and derivatives (m, 4, 3).

    The torsion's derivative is that of Blondel and Karplus, J. Comput. Chem. 17, 1132 (1996).
    """
    values = np.empty(len(kinds))
    slopes = np.zeros((len(kinds), 4, 3))
    for c in range(len(kinds)):
        i, j, k, m = atoms[c, 0], atoms[c, 1], atoms[c, 2], atoms[c, 3]
        a = _difference(positions, i, j)
        aa = dot(a, a)
        if kinds[c] == DISTANCE or kinds[c] == INVERSE_DISTANCE:
            r = math.sqrt(aa)
            values[c] = r if kinds[c] == DISTANCE else 1.0 / r
            scale = 1.0 / r if kinds[c] == DISTANCE else -1.0 / (r * aa)
            for x in range(3):
                slopes[c, 0, x] = scale * a[x]
                slopes[c, 1, x] = -scale * a[x]
        elif kinds[c] == ANGLE:
            b = _difference(positions, k, j)
            normal = cross(a, b)
            area = math.sqrt(dot(normal, normal) + _TINY)
            values[c] = math.atan2(area, dot(a, b))
            u, v = cross(a, normal), cross(normal, b)
            scale_u, scale_v = 1.0 / (aa * area), 1.0 / (dot(b, b) * area)
            for x in range(3):
                slopes[c, 0, x] = scale_u * u[x]
                slopes[c, 2, x] = scale_v * v[x]
                slopes[c, 1, x] = -slopes[c, 0, x] - slopes[c, 2, x]
        elif kinds[c] == TORSION:
            axis, b = _difference(positions, j, k), _difference(positions, m, k)
            u, v = cross(a, axis), cross(b, axis)
            length = math.sqrt(dot(axis, axis))
            values[c] = math.atan2(dot(cross(v, u), axis) / length, dot(u, v))
            scale_u, scale_v = -length / (dot(u, u) + _TINY), length / (dot(v, v) + _TINY)
            along_a, along_b = dot(a, axis) / length**2, dot(b, axis) / length**2
            for x in range(3):
                first, last = scale_u * u[x], scale_v * v[x]
                shared = along_a * first + along_b * last
                slopes[c, 0, x] = first
                slopes[c, 1, x] = -first - shared
                slopes[c, 2, x] = shared - last
                slopes[c, 3, x] = last
        else:
            a = _difference(positions, j, i)
            b, d = _difference(positions, k, i), _difference(positions, m, i)
            bb, dd = dot(b, b), dot(d, d)
            scale = 1.0 / math.sqrt(aa * bb * dd)
            u, v, w = cross(b, d), cross(d, a), cross(a, b)
            value = scale * dot(a, u)
            values[c] = value
            for x in range(3):
                slopes[c, 1, x] = scale * u[x] - value * a[x] / aa
                slopes[c, 2, x] = scale * v[x] - value * b[x] / bb
                slopes[c, 3, x] = scale * w[x] - value * d[x] / dd
                slopes[c, 0, x] = -slopes[c, 1, x] - slopes[c, 2, x] - slopes[c, 3, x]
    return values, slopes


@compiled
def to_cartesian(slopes: Array, atoms: IntArray, derivatives: Array, count: int) -> Array:
    """The chain rule, from slopes (m, c) by the coordinates to gradients (c, count, 3) by the atoms' positions."""
    gradients = np.zeros((slopes.shape[1], count, 3))
    for k in range(len(atoms)):
        for slot in range(4):
            if atoms[k, slot] >= 0:
                x, y, z = derivatives[k, slot, 0], derivatives[k, slot, 1], derivatives[k, slot, 2]
                atom = np.uint64(atoms[k, slot])
                for c in range(len(gradients)):
                    slope = slopes[k, c]
                    if slope != 0.0:
                        gradients[c, atom, 0] += slope * x
                        gradients[c, atom, 1] += slope * y
                        gradients[c, atom, 2] += slope * z
    return gradients
