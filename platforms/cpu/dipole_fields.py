"""Compiled sums over polarizable sites. Vectors are (3, sites), and the Coulomb constant is left out."""

import math

import numpy as np

from ...units import Array
from .compiler import kernel

_BLOCK = 128
# Work rows for one block of sites. They share one array at fixed offsets, so that the compiler sees that they
# do not overlap: the separation, the two radial factors, and then six rows (dipole, field) for each problem.
_X, _Y, _Z, _THIRD, _FIFTH = range(0, 5 * _BLOCK, _BLOCK)
_MX, _MY, _MZ, _EX, _EY, _EZ = range(0, 6 * _BLOCK, _BLOCK)
# exp(-v) is this Taylor series at v / 32, squared five times: the library's exponential is not vectorised.
_EXP = tuple((-1 / 32) ** n / math.factorial(n) for n in range(10, -1, -1))
_UNDAMPED = 40.0


@kernel
def thole_factors(v: float) -> tuple[float, float]:
    """The factors on the r^-3 and r^-5 terms of the dipole tensor, at v = a r / (alpha_i alpha_j)^(1/6).

    The exponential form of van Duijnen and Swart, J. Phys. Chem. A 102, 2399 (1998).
    """
    v = v if v < _UNDAMPED else _UNDAMPED
    decay = 0.0
    for n in range(len(_EXP)):
        decay = decay * v + _EXP[n]
    for _ in range(5):
        decay *= decay
    third = 1 - (1 + v + v * v / 2) * decay
    return third, third - v * v * v / 6 * decay


@kernel
def dipole_fields(at: Array, labels: Array, thole: Array, dipoles: Array) -> Array:
    """The fields (m, 3, sites) of m sets of dipoles (m, 3, sites), each from the sites with other labels.

    `thole` holds sqrt(a) / alpha^(1/6) of each site, or nothing. Each pair is visited once for all sets.
    The arrays are all in single or all in double precision, and so is the arithmetic.
    """
    count, sets = at.shape[1], len(dipoles)
    real, fields = at.dtype.type, np.zeros_like(dipoles)
    zero, one = real(0), real(1)
    pair, block = np.zeros(5 * _BLOCK, at.dtype), np.zeros((sets, 6 * _BLOCK), at.dtype)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        xs, ys, zs = at[0, start:], at[1, start:], at[2, start:]
        block_labels, block_thole = labels[start:], thole[start:]
        for k in range(sets):
            for axis in range(3):
                for j in range(size):
                    block[k, axis * _BLOCK + j] = dipoles[k, axis, start + j]
                    block[k, _EX + axis * _BLOCK + j] = 0.0
        for i in range(start + size):
            x, y, z, label = at[0, i], at[1, i], at[2, i], labels[i]
            share = one if i < start else real(0.5)  # within the block a pair is met from both ends
            for j in range(size):
                dx, dy, dz = x - xs[j], y - ys[j], z - zs[j]
                apart = block_labels[j] != label
                inverse = one / np.sqrt(dx * dx + dy * dy + dz * dz if apart else one)
                third = (share if apart else zero) * inverse * inverse * inverse
                pair[_X + j], pair[_Y + j], pair[_Z + j] = dx * inverse, dy * inverse, dz * inverse
                pair[_THIRD + j], pair[_FIFTH + j] = third, real(3) * third
            if len(thole):
                scale = thole[i]
                for j in range(size):
                    r = (x - xs[j]) * pair[_X + j] + (y - ys[j]) * pair[_Y + j] + (z - zs[j]) * pair[_Z + j]
                    third, fifth = thole_factors(r * scale * block_thole[j])
                    pair[_THIRD + j] *= third
                    pair[_FIFTH + j] *= fifth
            for k in range(sets):
                rows = block[k]
                mx, my, mz = dipoles[k, 0, i], dipoles[k, 1, i], dipoles[k, 2, i]
                ex = ey = ez = zero
                for j in range(size):
                    ux, uy, uz = pair[_X + j], pair[_Y + j], pair[_Z + j]
                    third, fifth = pair[_THIRD + j], pair[_FIFTH + j]
                    jx, jy, jz = rows[_MX + j], rows[_MY + j], rows[_MZ + j]
                    along = fifth * (ux * jx + uy * jy + uz * jz)
                    ex += along * ux - third * jx
                    ey += along * uy - third * jy
                    ez += along * uz - third * jz
                    along = fifth * (ux * mx + uy * my + uz * mz)
                    rows[_EX + j] += along * ux - third * mx
                    rows[_EY + j] += along * uy - third * my
                    rows[_EZ + j] += along * uz - third * mz
                fields[k, 0, i] += ex
                fields[k, 1, i] += ey
                fields[k, 2, i] += ez
        for k in range(sets):
            for axis in range(3):
                for j in range(size):
                    fields[k, axis, start + j] += block[k, _EX + axis * _BLOCK + j]
    return fields


@kernel
def charge_field(at: Array, labels: Array, sources: Array, source_labels: Array, charges: Array) -> Array:
    """The field (3, sites) of the charges at `sources` (n, 3), each on the sites with other labels."""
    field = np.zeros(at.shape)
    for i in range(len(charges)):
        x, y, z, label, charge = sources[i, 0], sources[i, 1], sources[i, 2], source_labels[i], charges[i]
        for j in range(at.shape[1]):
            dx, dy, dz = at[0, j] - x, at[1, j] - y, at[2, j] - z
            r2 = dx * dx + dy * dy + dz * dz
            radial = charge / (r2 * np.sqrt(r2)) if labels[j] != label else 0.0
            field[0, j] += radial * dx
            field[1, j] += radial * dy
            field[2, j] += radial * dz
    return field
