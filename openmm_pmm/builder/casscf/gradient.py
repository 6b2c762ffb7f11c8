"""The nuclear gradient of the state-averaged energy, which needs no response equations."""

from __future__ import annotations

import numpy as np
from pyscf import df
from pyscf.ao2mo.outcore import balance_partition
from pyscf.grad import rhf

from ...errors import InputError
from .solver import Solution


def mean_gradient(solution: Solution) -> np.ndarray:
    """The gradient of the mean of the energies, (atoms, 3) in hartree/bohr.

    It is also the gradient of the diabatic matrix's trace over the number of states.
    """
    molecule, point = solution.molecule, solution.wavefunction
    if solution.integrals.embedding is not None:
        raise InputError("the gradient is for a molecule in vacuum")
    density = np.trace(solution.densities()) / len(solution.energies)
    weighted = point.orbitals @ (point.lagrangian + point.lagrangian.T) @ point.orbitals.T
    by_function = np.einsum("xmn,mn->mx", molecule.intor("int1e_ipovlp"), weighted)
    core_derivative = rhf.Gradients(molecule.RHF()).hcore_generator(molecule)
    gradient = np.array([np.tensordot(core_derivative(atom), density, 2) for atom in range(molecule.natm)])
    orbital_part, auxiliary_part = _two_electron(solution)
    gradient += np.add.reduceat(by_function + orbital_part, molecule.aoslice_by_atom()[:, 2])
    gradient += np.add.reduceat(auxiliary_part, solution.integrals.auxiliary.aoslice_by_atom()[:, 2])
    return gradient + rhf.grad_nuc(molecule)


def _two_electron(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Σ Γ^P_μν (μν|P)' - ½ Σ Γ^PQ (P|Q)', by the orbital and by the auxiliary function that moves."""
    integrals, point, molecule = solution.integrals, solution.wavefunction, solution.molecule
    auxiliary, active = integrals.auxiliary, point.active
    occupied = point.orbitals[:, : active.stop]
    fitted = integrals.transformed(occupied, occupied).astype(float)
    core = np.diag(2.0 * (np.arange(active.stop) < active.start))
    valence = np.zeros_like(core)
    valence[active, active] = point.density
    contracted = np.zeros_like(fitted)
    for one, other in ((core, core + valence), (valence, core)):
        contracted += np.multiply.outer(np.tensordot(fitted, other, 2), one) - 0.5 * one @ fitted @ other
    contracted[:, active, active] += np.tensordot(fitted[:, active, active], point.pair_density, 2)
    contracted = (contracted + contracted.swapaxes(1, 2)) / 2
    inverse = integrals.inverse_factor
    two_index = inverse.T @ np.tensordot(contracted, fitted, ((1, 2), (1, 2))) @ inverse
    auxiliary_part = np.einsum("xpq,pq->px", auxiliary.intor("int2c2e_ip1"), two_index)
    contracted = np.tensordot(inverse.T, contracted, 1)
    orbital_part = np.zeros((molecule.nao, 3))
    offsets = auxiliary.ao_loc_nr()
    for first, last, _ in balance_partition(offsets, 48):
        shells = (0, molecule.nbas, 0, molecule.nbas, first, last)
        slopes = df.incore.aux_e2(molecule, auxiliary, "int3c2e_ip1", comp=3, shls_slice=shells)
        block = slice(offsets[first], offsets[last])
        moved = 2 * np.einsum("xmnp,pnm->pmx", slopes, occupied @ contracted[block] @ occupied.T)
        orbital_part -= moved.sum(axis=0)
        auxiliary_part[block] += moved.sum(axis=1)  # moving all three centres changes nothing
    return orbital_part, auxiliary_part
