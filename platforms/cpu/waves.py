"""The reciprocal-space sums over all particles.

exp(i k . r) is a product of three factors, one for each box vector. These are tabulated for a block of
particles at a time, which stays in the first-level cache, so memory does not grow with particles times waves.
"""

import math

import numpy as np

from ...units import Array, IntArray
from ..interface import ComplexArray, Waves
from .compiler import kernel

_BLOCK = 128
# The gradient's work rows: over one column, sum_c A_c z^c and sum_c c A_c z^c; then the slopes along the three
# phases. They share one array at fixed offsets, so that the compiler sees that they do not overlap.
_SUM_RE, _SUM_IM, _SLOPE_RE, _SLOPE_IM, _ALONG_A, _ALONG_B, _ALONG_C = range(0, 7 * _BLOCK, _BLOCK)
# Taylor series in t^2 of cos t and sin t / t, highest power first: exact to rounding for |t| < pi/4.
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))


def structure_factors(positions: Array, charges: Array, waves: Waves) -> ComplexArray:
    return _structure_factors(positions, charges, waves.inverse, waves.columns)


def wave_gradient(
    positions: Array, charges: Array, waves: Waves, amplitudes: ComplexArray, out: Array
) -> None:
    _wave_gradient(positions, charges, waves.inverse, waves.columns, amplitudes, out)


@kernel
def _new_table(columns: IntArray) -> Array:
    """Room for cos and sin (2) of each multiple of the three phases of a block."""
    top = 1
    for column in range(len(columns)):
        for axis in range(3):
            top = max(top, abs(columns[column, axis]))
    return np.zeros((3, top + 1, 2, _BLOCK))


@kernel
def _fill_table(positions: Array, charges: Array, start: int, inverse: Array, table: Array) -> None:
    """Tabulate the block from `start`, with the charges as a factor of the first axis; zero past the end."""
    size = min(_BLOCK, len(charges) - start)
    block, charge = positions[start:], charges[start:]
    for axis in range(3):
        ux, uy, uz = inverse[0, axis], inverse[1, axis], inverse[2, axis]
        zeroth, step = table[axis, 0], np.zeros((2, _BLOCK))
        for j in range(size):
            step[0, j] = block[j, 0] * ux + block[j, 1] * uy + block[j, 2] * uz
            zeroth[0, j] = charge[j] if axis == 0 else 1.0
        for j in range(size, _BLOCK):
            zeroth[0, j] = 0.0
        for j in range(_BLOCK):
            # A quarter of the angle, doubled twice: the library's sine is not vectorised.
            t = (step[0, j] - np.rint(step[0, j])) * (np.pi / 2)
            cos = sin = 0.0
            for n in range(len(_COS)):
                cos, sin = cos * t * t + _COS[n], sin * t * t + _SIN[n]
            cos, sin = cos * cos - (sin * t) ** 2, 2 * cos * sin * t
            step[0, j], step[1, j] = cos * cos - sin * sin, 2 * cos * sin
        for n in range(1, table.shape[1]):
            last, this = table[axis, n - 1], table[axis, n]
            for j in range(_BLOCK):
                cos, sin = last[0, j], last[1, j]
                this[0, j] = cos * step[0, j] - sin * step[1, j]
                this[1, j] = sin * step[0, j] + cos * step[1, j]


@kernel
def _structure_factors(positions: Array, charges: Array, inverse: Array, columns: IntArray) -> ComplexArray:
    total = 0
    for column in range(len(columns)):
        total += 2 * columns[column, 2] + 1
    factors = np.zeros(total, np.complex128)
    table, plane = _new_table(columns), np.empty((2, _BLOCK))
    for start in range(0, len(charges), _BLOCK):
        _fill_table(positions, charges, start, inverse, table)
        first = 0
        for column in range(len(columns)):
            a, b, top = columns[column, 0], abs(columns[column, 1]), columns[column, 2]
            sign = -1.0 if columns[column, 1] < 0 else 1.0
            real = imag = 0.0
            for j in range(_BLOCK):
                xc, xs, yc, ys = (
                    table[0, a, 0, j],
                    table[0, a, 1, j],
                    table[1, b, 0, j],
                    sign * table[1, b, 1, j],
                )
                re, im = xc * yc - xs * ys, xs * yc + xc * ys
                plane[0, j], plane[1, j] = re, im
                real, imag = real + re, imag + im
            factors[first + top] += complex(real, imag)
            for c in range(1, top + 1):
                # Four real sums give the waves at both c and -c.
                rc = rs = ic = is_ = 0.0
                for j in range(_BLOCK):
                    re, im, cos, sin = plane[0, j], plane[1, j], table[2, c, 0, j], table[2, c, 1, j]
                    rc, rs, ic, is_ = rc + re * cos, rs + re * sin, ic + im * cos, is_ + im * sin
                factors[first + top + c] += complex(rc - is_, ic + rs)
                factors[first + top - c] += complex(rc + is_, ic - rs)
            first += 2 * top + 1
    return factors


@kernel
def _wave_gradient(
    positions: Array, charges: Array, inverse: Array, columns: IntArray, amplitudes: ComplexArray, out: Array
) -> None:
    table, work = _new_table(columns), np.empty(7 * _BLOCK)
    for start in range(0, len(charges), _BLOCK):
        _fill_table(positions, charges, start, inverse, table)
        for j in range(3 * _BLOCK):
            work[_ALONG_A + j] = 0.0
        first = 0
        for column in range(len(columns)):
            a, signed, top = columns[column, 0], columns[column, 1], columns[column, 2]
            b, sign = abs(signed), -1.0 if signed < 0 else 1.0
            middle = amplitudes[first + top]
            for j in range(_BLOCK):
                work[_SUM_RE + j], work[_SUM_IM + j] = middle.real, middle.imag
                work[_SLOPE_RE + j] = work[_SLOPE_IM + j] = 0.0
            for c in range(1, top + 1):
                even = amplitudes[first + top + c] + amplitudes[first + top - c]
                odd = amplitudes[first + top + c] - amplitudes[first + top - c]
                er, ei, dr, di = even.real, even.imag, odd.real, odd.imag
                cer, cei, cdr, cdi = c * er, c * ei, c * dr, c * di
                for j in range(_BLOCK):
                    cos, sin = table[2, c, 0, j], table[2, c, 1, j]
                    work[_SUM_RE + j] += er * cos - di * sin
                    work[_SUM_IM + j] += ei * cos + dr * sin
                    work[_SLOPE_RE + j] += cdr * cos - cei * sin
                    work[_SLOPE_IM + j] += cdi * cos + cer * sin
            for j in range(_BLOCK):
                xc, xs, yc, ys = (
                    table[0, a, 0, j],
                    table[0, a, 1, j],
                    table[1, b, 0, j],
                    sign * table[1, b, 1, j],
                )
                re, im = xc * yc - xs * ys, xs * yc + xc * ys
                value = re * work[_SUM_IM + j] + im * work[_SUM_RE + j]
                work[_ALONG_A + j] += a * value
                work[_ALONG_B + j] += signed * value
                work[_ALONG_C + j] += re * work[_SLOPE_IM + j] + im * work[_SLOPE_RE + j]
            first += 2 * top + 1
        for j in range(min(_BLOCK, len(charges) - start)):
            ga, gb, gc = work[_ALONG_A + j], work[_ALONG_B + j], work[_ALONG_C + j]
            for x in range(3):
                out[start + j, x] -= (
                    2 * np.pi * (inverse[x, 0] * ga + inverse[x, 1] * gb + inverse[x, 2] * gc)
                )
