"""Natural populations of state and transition densities (Park and Rhee 2014, eqs 21-23)."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np
from pyscf import gto
from pyscf.lo import nao


def natural_orbitals(molecule: gto.Mole, density: np.ndarray) -> np.ndarray:
    """The natural atomic orbitals T of a spin-summed density (basis, basis), as columns.

    They are orthonormal, and orbital k belongs to the atom of basis function k (Reed, Weinstock
    and Weinhold, J. Chem. Phys. 83, 735, 1985).
    """
    # Restoring the natural character mixes orbitals within an atom, which leaves its population alone.
    return nao.nao(molecule, SimpleNamespace(make_rdm1=lambda: density), restore=False)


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
