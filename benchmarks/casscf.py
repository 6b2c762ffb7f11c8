"""A hopping step of pHBI in a 4 nm box, beside one gradient of S1 by PySCF among the same charges.

The level is that of the shipped surface, SA3-CASSCF(4,3)/6-31G(d). PySCF starts from the converged orbitals of
the isolated molecule. Times are those of the processor, summed over threads.
"""

import time

import numpy as np
from pyscf import gto, mcscf, qmmm, scf
from scipy.linalg import null_space
from simulations import hopping

from openmm_pmm import load_model, solvate
from openmm_pmm.builder.casscf import ActiveSpace, Casscf
from openmm_pmm.core.environment import Environment
from openmm_pmm.units import ANGSTROM, NM

STEPS = 200


def starting_orbitals(molecule: gto.Mole) -> np.ndarray:
    found = Casscf(ActiveSpace(4, 3), states=3, tolerance=3e-3).solve(molecule).orbitals
    filled, overlap = np.hstack([found.core, found.active]), molecule.intor("int1e_ovlp")
    empty = null_space(filled.T @ overlap)
    return np.hstack([filled, empty @ np.linalg.inv(np.linalg.cholesky(empty.T @ overlap @ empty)).T])


def main() -> None:
    model = load_model("phbi")
    box = solvate(model, 4.0, seed=1)
    points, own = np.array(box.positions.value_in_unit(NM)) / ANGSTROM, list(box.center.atoms)
    atoms = list(zip(model.symbols, points[own], strict=True))
    molecule = gto.M(atom=atoms, basis="6-31g*", charge=-1, verbose=0, max_memory=8000)
    charges = np.delete(Environment.from_system(box.system).charges, own)
    orbitals = starting_orbitals(molecule)

    start = time.process_time()
    field = qmmm.mm_charge(scf.RHF(molecule), np.delete(points, own, axis=0), charges)
    casscf = mcscf.CASSCF(field, 3, 4).fix_spin_(ss=0).state_average_([1 / 3] * 3)
    casscf.kernel(orbitals)
    solved = time.process_time()
    gradient = casscf.nuc_grad_method()
    gradient.kernel(state=1)
    done = time.process_time()
    print(f"CASSCF {solved - start:.0f} s (converged: {casscf.converged})")
    print(f"gradient {done - solved:.0f} s (converged: {gradient.converged})")

    simulation = hopping(box)
    simulation.step(10)
    begun = time.process_time()
    simulation.step(STEPS)
    step = (time.process_time() - begun) / STEPS
    print(f"hopping step {1e3 * step:.1f} ms; the gradient alone is {(done - solved) / step:,.0f} of them")
    print(f"and with its CASSCF, {(done - start) / step:,.0f}")


if __name__ == "__main__":
    main()
