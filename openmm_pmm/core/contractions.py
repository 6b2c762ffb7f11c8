"""The small sums that build the Hamiltonian and its gradient, compiled.

Each would be a line of NumPy. But OpenMM's step empties the processor's caches, and then such a line costs 20 to
50 microseconds.
"""

import numpy as np

from ..platforms.cpu.compiler import compiled
from ..units import Array, IntArray


@compiled
def with_mean(atoms: Array, weights: Array) -> Array:
    """The atoms, then their weighted mean."""
    sites = np.zeros((len(atoms) + 1, 3))
    for i in range(len(atoms)):
        for x in range(3):
            sites[i, x] = atoms[i, x]
            sites[-1, x] += weights[i] * atoms[i, x]
    return sites


@compiled
def perturbed(internal: Array, field: Array, multipoles: Array) -> Array:
    """D_ij + sum_sc field_sc multipoles_scij."""
    matrix = internal.copy()
    for s, c, i, j in np.ndindex(multipoles.shape):
        matrix[i, j] += field[s, c] * multipoles[s, c, i, j]
    return matrix


@compiled
def energy(charges: Array, field: Array) -> float:
    """sum_s charges_s field_s0, over the field's sites."""
    energy = 0.0
    for s in range(len(field)):
        energy += charges[s] * field[s, 0]
    return energy


@compiled
def traced(density: Array, gradient: Array) -> Array:
    """sum_ij density_ij gradient_ijax."""
    on_atoms = np.zeros(gradient.shape[2:])
    for i, j in np.ndindex(density.shape):
        weight = density[i, j]
        for a in range(len(on_atoms)):
            for x in range(3):
                on_atoms[a, x] += weight * gradient[i, j, a, x]
    return on_atoms


@compiled
def expected(density: Array, multipoles: Array, charges: Array) -> Array:
    """sum_ij density_ij multipoles_scij, plus fixed charges, which may have more sites."""
    expected = np.zeros((len(charges), multipoles.shape[1]))
    for s in range(len(charges)):
        expected[s, 0] = charges[s]
    for s, c, i, j in np.ndindex(multipoles.shape):
        expected[s, c] += density[i, j] * multipoles[s, c, i, j]
    return expected


@compiled
def add_to_atoms(on_sites: Array, sites: IntArray, weights: Array, on_atoms: Array) -> None:
    """Add a gradient on some sites. The atoms share that on the centre of mass by their weights."""
    for k in range(len(sites)):
        for x in range(3):
            if sites[k] < len(on_atoms):
                on_atoms[sites[k], x] += on_sites[k, x]
            else:
                for i in range(len(on_atoms)):
                    on_atoms[i, x] += weights[i] * on_sites[k, x]


@compiled
def transition_density(vectors: Array, first: int, second: int) -> Array:
    """The outer product of two columns."""
    density = np.empty(vectors.shape)
    for i, j in np.ndindex(vectors.shape):
        density[i, j] = vectors[i, first] * vectors[j, second]
    return density
