"""Nuclear gradients of CASSCF in vacuum, (atoms, 3) in hartree/bohr."""

from dataclasses import replace

import numpy as np
from pyscf import df, mcscf, scf
from pyscf.ao2mo.outcore import balance_partition
from pyscf.df.grad import casscf, sacasscf
from pyscf.grad import rhf
from scipy.linalg import cholesky, lapack

from ...errors import InputError
from .optimiser import Wavefunction
from .solver import ConvergenceError, Solution


def state_gradient(solution: Solution, state: int, higher_spin: int = 0) -> np.ndarray:
    """The gradient of one state's energy, by PySCF. `higher_spin` is that of the `Casscf` that was solved."""
    if len(solution.energies) + higher_spin == 1:
        return mean_gradient(solution)
    gradients = sacasscf.Gradients(_as_pyscf(solution, higher_spin)).set(max_cycle=200)
    gradient = gradients.kernel(state=state)
    if not gradients.converged:
        raise ConvergenceError(f"the response equations for the gradient of state {state} did not converge")
    return gradient


def _as_pyscf(solution: Solution, higher_spin: int = 0) -> mcscf.mc1step.CASSCF:
    """PySCF's object for the same orbitals, with all the states that they average over."""
    space, count = replace(solution.space, higher_spin=higher_spin), len(solution.energies) + higher_spin
    point = Wavefunction(solution.integrals, space, count, solution.wavefunction.orbitals)
    mf = scf.RHF(solution.molecule).density_fit(solution.integrals.auxiliary.basis)
    mc, vectors = mcscf.CASSCF(mf, space.orbitals, space.alpha_beta), point.states.reshape(-1, *space.shape)
    if count > 1:
        mc.state_average_([1 / count] * count).fcisolver.e_states = point.energies
    return mc.set(mo_coeff=point.orbitals, ci=list(vectors) if count > 1 else vectors[0], converged=True)


def mean_gradient(solution: Solution) -> np.ndarray:
    """The gradient of the mean of the energies, which is also that of the diabatic matrix's mean diagonal.

    It needs no response equations, and is over three times faster than PySCF's (docs/beside-pyscf.md).
    """
    molecule, point = solution.molecule, solution.wavefunction
    if solution.integrals.embedding is not None:
        raise InputError("the gradient is for a molecule in vacuum")
    try:
        factor = cholesky(solution.integrals.auxiliary.intor("int2c2e", hermi=1), lower=True)
    except np.linalg.LinAlgError:  # diffuse fitting functions can be linearly dependent to rounding
        return casscf.Gradients(_as_pyscf(solution)).kernel()
    density = np.trace(solution.densities()) / len(solution.energies)
    weighted = point.orbitals @ (point.lagrangian + point.lagrangian.T) @ point.orbitals.T
    by_function = np.einsum("xmn,mn->mx", molecule.intor("int1e_ipovlp"), weighted)
    core_derivative = rhf.Gradients(molecule.RHF()).hcore_generator(molecule)
    gradient = np.array([np.tensordot(core_derivative(atom), density, 2) for atom in range(molecule.natm)])
    orbital_part, auxiliary_part = _two_electron(solution, lapack.dtrtri(factor, lower=1)[0])
    gradient += np.add.reduceat(by_function + orbital_part, molecule.aoslice_by_atom()[:, 2])
    gradient += np.add.reduceat(auxiliary_part, solution.integrals.auxiliary.aoslice_by_atom()[:, 2])
    return gradient + rhf.grad_nuc(molecule)


def _two_electron(solution: Solution, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
