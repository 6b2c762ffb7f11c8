"""Carrying orbitals from one geometry of a molecule to another."""

import numpy as np
from pyscf import gto
from pyscf.data import radii
from pyscf.symm.sph import real_sph_vec
from scipy.linalg import block_diag, null_space
from scipy.sparse.csgraph import shortest_path

_BOND_SLACK = 1.3  # times the sum of the covalent radii
_FADE = 0.01  # weight of an atom in a local frame, for each further bond between


def local_rotations(numbers: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """How each atom's surroundings have turned between two geometries in bohr, (atoms, 3, 3).

    Bonded neighbours decide, and atoms further off only settle what those leave open. So the two
    sides of a twisted bond each keep their own frame.
    """
    reach = _BOND_SLACK * np.add.outer(radii.COVALENT[numbers], radii.COVALENT[numbers])
    before, after = old - old[:, None], new - new[:, None]
    bonds = shortest_path(np.linalg.norm(before, axis=-1) < reach, unweighted=True)
    weights = _FADE ** np.minimum(bonds, 4)
    correlation = np.einsum("ab,abi,abj->aij", weights, after, before)
    # The turn about a linear molecule's axis is open: the identity makes the smallest one win.
    left, _, right = np.linalg.svd(correlation + 1e-11 * np.eye(3))
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return left @ right


def carry(orbitals: np.ndarray, old: np.ndarray, molecule: gto.Mole) -> np.ndarray:
    """Orbitals (columns) of the geometry ``old``, moved and turned with each atom.

    The result is in the molecule's basis, and no longer exactly orthonormal.
    """
    numbers = np.array([gto.charge(symbol) for symbol in molecule.elements])
    rotations = local_rotations(numbers, old, molecule.atom_coords())
    momenta = [molecule.bas_angular(shell) for shell in range(molecule.nbas)]
    probes = np.random.default_rng(0).normal(size=(40, 3))
    fixed = [np.linalg.pinv(y.T) for y in real_sph_vec(probes, max(momenta), reorder_p=True)]
    turned = [real_sph_vec(probes @ r, max(momenta), reorder_p=True) for r in rotations]
    blocks = []
    for shell, momentum in enumerate(momenta):
        block = fixed[momentum] @ turned[molecule.bas_atom(shell)][momentum].T
        blocks += [block] * molecule.bas_nctr(shell)
    return block_diag(*blocks) @ orbitals


def orthonormalise(orbitals: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """The orthonormal orbitals nearest to these (Löwdin)."""
    values, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
    return orbitals @ (vectors / np.sqrt(values)) @ vectors.T


def complete(core: np.ndarray, active: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """A full orthonormal set (core, active, virtual) from rough core and active orbitals."""
    core = orthonormalise(core, overlap)
    active = orthonormalise(active - core @ (core.T @ overlap @ active), overlap)
    occupied = np.hstack([core, active])
    return np.hstack([occupied, orthonormalise(null_space(occupied.T @ overlap), overlap)])
