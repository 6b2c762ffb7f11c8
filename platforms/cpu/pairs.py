"""The real-space sums between sites and sources."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from ...units import Array, IntArray
from ..interface import MONOPOLE, PairLaw, Sources
from .compiler import kernel

Coefficients = tuple[float, ...]


@lru_cache(maxsize=16)
def _series(smooth: Coefficients) -> tuple[Coefficients, ...]:
    """(1/r d/dr)^n P for n = 0 ... 3, highest power first. As tuples, whose loops the compiler unrolls."""
    return tuple(tuple(float(c) for c in 2**n * polynomial.polyder(smooth, n)[::-1]) for n in range(4))


def pair_field(sites: Array, sources: Sources, law: PairLaw, components: int) -> Array:
    p0, p1, p2, _ = _series(law.smooth)
    arguments = sites, len(sources.particles), sources.positions, sources.weights, law.cutoff**2
    return _potential(*arguments, p0) if components == MONOPOLE else _field(*arguments, p0, p1, p2)


def pair_gradient(sites: Array, multipoles: Array, sources: Sources, law: PairLaw, out: Array) -> Array:
    _, p1, p2, p3 = _series(law.smooth)
    on_sources = np.zeros((3, len(sources.particles)))
    arguments = sites, multipoles, sources.positions, sources.weights, law.cutoff**2, on_sources
    monopoles = multipoles.shape[1] == MONOPOLE
    on_sites = _charge_gradient(*arguments, p1) if monopoles else _multipole_gradient(*arguments, p1, p2, p3)
    _scatter(sources.particles, on_sources, out)
    return on_sites


@kernel
def _horner(coefficients: Coefficients, t: float) -> float:
    value = coefficients[0]
    for n in range(1, len(coefficients)):
        value = value * t + coefficients[n]
    return value


@kernel
def _terms(r2: float, cutoff2: float, a: float, b: float, c: float) -> tuple[float, float, float]:
    """The Coulomb term, 1/r^2, and the weight of P. An excluded source may lie on the site itself."""
    inside = r2 < cutoff2
    coulomb = a if inside else c
    inverse = 1 / np.sqrt(r2 if coulomb != 0 else 1.0)
    return coulomb * inverse, inverse * inverse, b if inside else 0.0


@kernel
def _potential(
    sites: Array, count: int, at: Array, weights: Array, cutoff2: float, p0: Coefficients
) -> Array:
    field = np.empty((len(sites), 1))
    for s in range(len(sites)):
        w = weights[s % len(weights)]
        sx, sy, sz = sites[s, 0], sites[s, 1], sites[s, 2]
        potential = 0.0
        for j in range(count):
            r2 = (sx - at[0, j]) ** 2 + (sy - at[1, j]) ** 2 + (sz - at[2, j]) ** 2
            coulomb, _, smooth = _terms(r2, cutoff2, w[0, j], w[1, j], w[2, j])
            potential += coulomb - smooth * _horner(p0, r2)
        field[s, 0] = potential
    return field


@kernel
def _field(
    sites: Array,
    count: int,
    at: Array,
    weights: Array,
    cutoff2: float,
    p0: Coefficients,
    p1: Coefficients,
    p2: Coefficients,
) -> Array:
    field = np.empty((len(sites), 13))
    for s in range(len(sites)):
        w = weights[s % len(weights)]
        sx, sy, sz = sites[s, 0], sites[s, 1], sites[s, 2]
        potential = gx = gy = gz = xx = yy = zz = xy = xz = yz = 0.0
        for j in range(count):
            x, y, z = sx - at[0, j], sy - at[1, j], sz - at[2, j]
            r2 = x * x + y * y + z * z
            coulomb, inverse2, smooth = _terms(r2, cutoff2, w[0, j], w[1, j], w[2, j])
            b1 = -coulomb * inverse2 - smooth * _horner(p1, r2)
            b2 = 3 * coulomb * inverse2 * inverse2 - smooth * _horner(p2, r2)
            potential += coulomb - smooth * _horner(p0, r2)
            gx, gy, gz = gx + b1 * x, gy + b1 * y, gz + b1 * z
            xx, yy, zz = xx + b2 * x * x, yy + b2 * y * y, zz + b2 * z * z
            xy, xz, yz = xy + b2 * x * y, xz + b2 * x * z, yz + b2 * y * z
        for component, value in enumerate((potential, gx, gy, gz, xx, xy, xz, xy, yy, yz, xz, yz, zz)):
            field[s, component] = value
    return field


@kernel
def _charge_gradient(
    sites: Array,
    charges: Array,
    at: Array,
    weights: Array,
    cutoff2: float,
    on_sources: Array,
    p1: Coefficients,
) -> Array:
    on_sites = np.empty((len(sites), 3))
    for s in range(len(sites)):
        w = weights[s % len(weights)]
        sx, sy, sz, charge = sites[s, 0], sites[s, 1], sites[s, 2], charges[s, 0]
        gx = gy = gz = 0.0
        for j in range(on_sources.shape[1]):
            x, y, z = sx - at[0, j], sy - at[1, j], sz - at[2, j]
            r2 = x * x + y * y + z * z
            coulomb, inverse2, smooth = _terms(r2, cutoff2, w[0, j], w[1, j], w[2, j])
            radial = -charge * (coulomb * inverse2 + smooth * _horner(p1, r2))
            gx, gy, gz = gx + radial * x, gy + radial * y, gz + radial * z
            on_sources[0, j] -= radial * x
            on_sources[1, j] -= radial * y
            on_sources[2, j] -= radial * z
        on_sites[s, 0], on_sites[s, 1], on_sites[s, 2] = gx, gy, gz
    return on_sites


@kernel
def _multipole_gradient(
    sites: Array,
    multipoles: Array,
    at: Array,
    weights: Array,
    cutoff2: float,
    on_sources: Array,
    p1: Coefficients,
    p2: Coefficients,
    p3: Coefficients,
) -> Array:
    on_sites = np.empty((len(sites), 3))
    for s in range(len(sites)):
        w, m = weights[s % len(weights)], multipoles[s]
        sx, sy, sz = sites[s, 0], sites[s, 1], sites[s, 2]
        charge, mx, my, mz = m[0], m[1], m[2], m[3]
        xx, xy, xz, yy, yz, zz = m[4], m[5], m[6], m[8], m[9], m[12]
        gx = gy = gz = 0.0
        for j in range(on_sources.shape[1]):
            x, y, z = sx - at[0, j], sy - at[1, j], sz - at[2, j]
            r2 = x * x + y * y + z * z
            coulomb, inverse2, smooth = _terms(r2, cutoff2, w[0, j], w[1, j], w[2, j])
            b1 = -coulomb * inverse2 - smooth * _horner(p1, r2)
            b2 = 3 * coulomb * inverse2**2 - smooth * _horner(p2, r2)
            b3 = -15 * coulomb * inverse2**3 - smooth * _horner(p3, r2)
            tx, ty, tz = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
            radial = charge * b1 + b2 * (mx * x + my * y + mz * z) + b3 * (tx * x + ty * y + tz * z)
            fx = radial * x + b1 * mx + 2 * b2 * tx
            fy = radial * y + b1 * my + 2 * b2 * ty
            fz = radial * z + b1 * mz + 2 * b2 * tz
            gx, gy, gz = gx + fx, gy + fy, gz + fz
            on_sources[0, j] -= fx
            on_sources[1, j] -= fy
            on_sources[2, j] -= fz
        on_sites[s, 0], on_sites[s, 1], on_sites[s, 2] = gx, gy, gz
    return on_sites


@kernel
def _scatter(particles: IntArray, on_sources: Array, out: Array) -> None:
    for j in range(len(particles)):
        for x in range(3):
            out[particles[j], x] += on_sources[x, j]
