"""Taylor expansions about data points and their symmetry images, blended with given weights."""

import math

import numpy as np

from ....units import Array, IntArray
from ..compiler import kernel
from .coordinates import TORSION, evaluate_coordinates, to_cartesian

Arrays = tuple[np.ndarray, ...]


@kernel
def _add_product(vector: Array, matrix: Array, out: Array) -> None:
    """Add vector @ matrix to `out`, four rows at a time to spare the memory traffic."""
    whole = len(vector) - len(vector) % 4
    for i in range(0, whole, 4):
        a, b, c, d = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        for j in range(len(out)):
            out[j] += a * matrix[i, j] + b * matrix[i + 1, j] + c * matrix[i + 2, j] + d * matrix[i + 3, j]
    for i in range(whole, len(vector)):
        a = vector[i]
        for j in range(len(out)):
            out[j] += a * matrix[i, j]


@kernel
def _blend(positions: Array, points: IntArray, weights: Array, arrays: Arrays) -> tuple[Array, Array]:
    """Each listed point's T (k, c) at positions (atoms, 3), and sum weight * dT/dx, (c, atoms, 3)."""
    kinds, atoms, centers, values, slopes, bases, curvatures = arrays
    components, m, f = values.shape[1], len(kinds), bases.shape[1]
    predictions = np.empty((len(points), components))
    if m == 0:
        for k in range(len(points)):
            for c in range(components):
                predictions[k, c] = values[points[k], c]
        return predictions, np.zeros((components, len(positions), 3))
    coordinates, wilson = evaluate_coordinates(kinds, atoms, positions)
    blended = np.zeros((components, m))
    change, chain, slope = np.empty(m), np.empty(m), np.empty(m)
    local, forces = np.empty(f), np.empty(components * f)
    for k in range(len(points)):
        p = points[k]
        basis = bases[p]
        for j in range(m):
            change[j], chain[j] = coordinates[j] - centers[p, j], weights[k]
            if kinds[j] == TORSION:
                change[j], chain[j] = math.sin(change[j]), weights[k] * math.cos(change[j])
        for i in range(f):
            projection = 0.0
            for j in range(m):
                projection += basis[i, j] * change[j]
            local[i] = projection
        for i in range(len(forces)):
            forces[i] = 0.0
        _add_product(local, curvatures[p], forces)
        for c in range(components):
            for j in range(m):
                slope[j] = slopes[p, c, j]
            _add_product(forces[c * f : (c + 1) * f], basis, slope)
            rise = 0.0
            for j in range(m):
                rise += (slopes[p, c, j] + slope[j]) * change[j]  # the trapezoid is exact for a parabola
                blended[c, j] += chain[j] * slope[j]
            predictions[k, c] = values[p, c] + rise / 2
    return predictions, to_cartesian(blended.T, atoms, wilson, len(positions))


@kernel
def blend_images(
    positions: Array,
    points: IntArray,
    operations: IntArray,
    weights: Array,
    group: Arrays,
    expansions: Arrays,
) -> tuple[Array, Array]:
    """Each image's prediction (k, c), and their gradient (c, 3 atoms) at fixed weights.

    For each operation it moves the molecule, blends that operation's points there, and moves the result back.
    """
    permutations, parities, site_orders, mixings = group
    pairs, moved = mixings.shape[1], np.empty(positions.shape)
    predictions = np.zeros((len(points), site_orders.shape[1] * pairs))
    gradient, stop = np.zeros((predictions.shape[1], positions.size)), 0
    while stop < len(points):
        start, o = stop, operations[stop]
        while stop < len(points) and operations[stop] == o:
            stop += 1
        for i, a in np.ndindex(positions.shape):
            moved[i, a] = parities[o] * positions[permutations[o, i], a]
        values, slopes = _blend(moved, points[start:stop], weights[start:stop], expansions)
        for site, old, new in np.ndindex(site_orders.shape[1], pairs, pairs):
            source, target = site * pairs + old, site_orders[o, site] * pairs + new
            factor = mixings[o, old, new]
            if factor != 0:
                for k in range(stop - start):
                    predictions[start + k, target] += factor * values[k, source]
                for i, a in np.ndindex(positions.shape):
                    slope = parities[o] * factor * slopes[source, i, a]
                    gradient[target, 3 * permutations[o, i] + a] += slope
    return predictions, gradient


@kernel
def weighted_matrices(
    predictions: Array, gradient: Array, weights: Array, slopes: Array, pair_index: IntArray
) -> tuple[Array, Array]:
    """sum w_k T_k as matrices (sites, n, n), and its gradient: that at fixed weights plus sum T_k dw_k/dx."""
    values, n = np.zeros(len(gradient)), len(pair_index)
    _add_product(weights, predictions, values)
    for c in range(len(gradient)):
        _add_product(predictions[:, c], slopes, gradient[c])
    pairs, size = n * (n + 1) // 2, gradient.shape[1]
    sites = len(values) // pairs
    matrices, gradients = np.empty((sites, n, n)), np.empty((sites, n, n, size))
    for site, i, j in np.ndindex(matrices.shape):
        c = site * pairs + pair_index[i, j]
        matrices[site, i, j] = values[c]
        for x in range(size):
            gradients[site, i, j, x] = gradient[c, x]
    return matrices, gradients.reshape(sites, n, n, size // 3, 3)
