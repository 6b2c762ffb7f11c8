"""Clusters of water, and independent answers for their induced dipoles: a dense solve, and cppe."""

import numpy as np
from scipy.spatial.transform import Rotation

from openmm_pmm.units import BOHR, COULOMB

WATER = np.array([[0, 0, 0], [0.058588, 0.075695, 0], [0.058588, -0.075695, 0]])


def water_cluster(count, solute, seed=0):
    """Waters (3 count, 3) on a shaken grid, nearest to the origin and clear of the solute."""
    rng, half = np.random.default_rng(seed), int(count ** (1 / 3)) + 2
    grid = 0.31 * np.mgrid[-half : half + 1, -half : half + 1, -half : half + 1].reshape(3, -1).T
    grid = grid + rng.uniform(-0.01, 0.01, grid.shape)
    grid = grid[np.linalg.norm(grid[:, None] - solute, axis=-1).min(axis=1) > 0.3]
    middles = grid[np.argsort(np.linalg.norm(grid, axis=1))[:count]]
    turns = Rotation.random(count, rng).as_matrix()
    return (middles[:, None] + (WATER - WATER.mean(axis=0)) @ turns).reshape(-1, 3)


def field(source, sites):
    positions, charges = source
    r = sites[:, None] - positions
    return np.einsum("a,sax->sx", charges, r / np.linalg.norm(r, axis=-1, keepdims=True) ** 3)


def dense_interactions(fields, sites, polarizabilities, molecules, damping=None):
    """-E_i B E_j in kJ/mol, with B the inverse of the full matrix (Curutchet's eq 6)."""
    r = sites[:, None] - sites
    apart = np.not_equal.outer(molecules, molecules)
    d = np.where(apart, np.linalg.norm(r, axis=-1), 1.0)
    third = fifth = 1.0 * apart
    if damping:
        v = damping * d / np.outer(polarizabilities, polarizabilities) ** (1 / 6)
        third = apart * (1 - (1 + v + v**2 / 2) * np.exp(-v))
        fifth = apart * (1 - (1 + v + v**2 / 2 + v**3 / 6) * np.exp(-v))
    tensor = np.einsum("ab,abx,aby->axby", 3 * fifth / d**5, r, r) - np.einsum(
        "ab,xy->axby", third / d**3, np.eye(3)
    )
    matrix = np.diag(np.repeat(1 / polarizabilities, 3)) - tensor.reshape(sites.size, -1)
    fields = np.reshape(fields, (len(fields), -1))
    return -COULOMB * fields @ np.linalg.solve(matrix, fields.T)


def write_potential(path, sites, polarizabilities, molecules, charges=None):
    """cppe's input file, for molecules of equal size."""
    numbers = np.arange(1, len(sites) + 1)
    charges = np.zeros(len(sites)) if charges is None else charges
    lines = ["@COORDINATES", str(len(sites)), "AU"]
    lines += [f"X {x:.12f} {y:.12f} {z:.12f} {i}" for i, (x, y, z) in zip(numbers, sites / BOHR, strict=True)]
    lines += ["@MULTIPOLES", "ORDER 0", str(len(sites))]
    lines += [f"{i} {q:.12f}" for i, q in zip(numbers, charges, strict=True)]
    lines += ["@POLARIZABILITIES", "ORDER 1 1", str(len(sites))]
    volumes = polarizabilities / BOHR**3
    lines += [f"{i} {a:.12f} 0 0 {a:.12f} 0 {a:.12f}" for i, a in zip(numbers, volumes, strict=True)]
    lines += ["EXCLISTS", f"{len(sites)} {np.count_nonzero(molecules == molecules[0])}"]
    for i, label in zip(numbers, molecules, strict=True):
        lines.append(" ".join(map(str, [i, *numbers[(molecules == label) & (numbers != i)]])))
    path.write_text("\n".join(lines) + "\n")
    return str(path)


def cppe_dipoles(potentials, applied, options):
    """The dipoles (sites, 3) in e nm that cppe finds in a field (sites, 3) in e/nm^2."""
    import cppe

    solver = cppe.InducedMoments(potentials, options)
    return BOHR * solver.compute(BOHR**2 * applied.ravel(), True).reshape(-1, 3)
