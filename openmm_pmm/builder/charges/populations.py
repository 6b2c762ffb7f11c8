"""Natural populations of state and transition densities (Park and Rhee 2014, eqs 21-23)."""

from collections.abc import Iterator

import numpy as np
from pyscf import gto
from pyscf.gto.ecp import core_configuration
from pyscf.lo.nao import AOSHELL
from scipy.linalg import eigh, polar

from ...errors import InputError
from ..methods.common.electronic_states import overlap_root

_LEAST_WEIGHT = 1e-6  # electrons; keeps the weighted orthogonalisation of empty orbitals well defined


def natural_orbitals(molecule: gto.Mole, density: np.ndarray) -> np.ndarray:
    """The natural atomic orbitals T of a spin-summed density (basis, basis), as columns.

    They are orthonormal, and orbital k belongs to the atom of basis function k. The steps are those of Reed,
    Weinstock and Weinhold, J. Chem. Phys. 83, 735 (1985). PySCF's own variant treats inner and valence shells
    apart, and its charges lie further from those of the NBO program.
    """
    if molecule.cart:
        raise InputError("natural populations need spherical basis functions, not Cartesian ones")
    # In Löwdin's orthonormal basis, overlaps are plain dot products.
    root = overlap_root(molecule)
    orbitals, density = root.copy(), root @ density @ root
    shells = list(_shells(molecule))
    minimal = np.concatenate([functions[:count].ravel() for functions, count in shells])
    rydberg = np.setdiff1d(np.arange(molecule.nao), minimal)

    weights = _make_natural(orbitals, density, [functions for functions, _ in shells])
    orbitals[:, minimal] = polar(orbitals[:, minimal] * weights[minimal])[0]
    if len(rydberg):
        orbitals[:, rydberg] -= orbitals[:, minimal] @ (orbitals[:, minimal].T @ orbitals[:, rydberg])
        weights = _make_natural(orbitals, density, [f[count:] for f, count in shells if len(f) > count])
        orbitals[:, rydberg] = polar(orbitals[:, rydberg] * weights[rydberg])[0]
    return np.linalg.solve(root, orbitals)


def _shells(molecule: gto.Mole) -> Iterator[tuple[np.ndarray, int]]:
    """For each atom and l: its basis functions (radial, 2l + 1), and how many rows the free atom occupies."""
    offsets = molecule.ao_loc_nr()
    for atom, symbol in enumerate(molecule.elements):
        own = molecule.atom_shell_ids(atom)
        occupied = AOSHELL[gto.charge(symbol)][1]  # such as "2s1p0d0f"
        replaced = core_configuration(molecule.atom_nelec_core(atom), atom_symbol=symbol)
        for momentum in sorted({molecule.bas_angular(shell) for shell in own}):
            ranges = [range(offsets[s], offsets[s + 1]) for s in own if molecule.bas_angular(s) == momentum]
            count = int(occupied[2 * momentum]) - replaced[momentum] if momentum < 4 else 0
            yield np.concatenate(ranges).reshape(-1, 2 * momentum + 1), count


def _make_natural(orbitals: np.ndarray, density: np.ndarray, shells: list[np.ndarray]) -> np.ndarray:
    """Diagonalise each shell's spherically averaged density, in place; give the occupations, descending."""
    weights = np.zeros(len(density))
    for functions in shells:
        block = orbitals[:, functions]
        overlap = np.einsum("prm,psm->rs", block, block)
        values, mixing = eigh(np.einsum("prm,psm->rs", block, np.tensordot(density, block, 1)), overlap)
        block = np.einsum("prm,rs->psm", block, mixing[:, ::-1])
        orbitals[:, functions] = block * np.sqrt(functions.shape[1])
        weights[functions] = values[::-1, None]
    return np.maximum(weights, _LEAST_WEIGHT)


def natural_charges(molecule: gto.Mole, densities: np.ndarray, reference_density: np.ndarray) -> np.ndarray:
    """The charge matrices q^A_ij = Z_A δ_ij - Σ_{μ on A} (Tᵀ S P_ij S T)_μμ in e, (atoms, n, n).

    `densities` P is (n, n, basis, basis), summed over spin, with the core in its diagonal blocks.
    One set of orbitals T serves all states: that of `reference_density`, which is the
    Hartree-Fock density in the paper.
    """
    if reference_density.ndim == 3:
        reference_density = reference_density.sum(axis=0)
    projector = molecule.intor_symmetric("int1e_ovlp") @ natural_orbitals(molecule, reference_density)
    populations = np.einsum("ijmk,mk->kij", densities @ projector, projector)
    electrons = np.add.reduceat(populations, molecule.aoslice_by_atom()[:, 2])
    return np.multiply.outer(molecule.atom_charges(), np.eye(len(densities))) - electrons
