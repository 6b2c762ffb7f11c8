import numpy as np
import pytest
from pyscf import ao2mo, df, fci, gto

from openmm_pmm.builder.casscf import ActiveSpace, Casscf
from openmm_pmm.builder.casscf.perturbation import nevpt2


def by_determinants(solution):
    """The same effective Hamiltonian from the matrices of H and of Dyall's H0 over all determinants."""
    molecule, point = solution.molecule, solution.wavefunction
    n, active = molecule.nao, point.active
    turn = np.eye(n)
    for block in (point.core, point.virtual):
        turn[block, block] = np.linalg.eigh(point.fock[block, block])[1]
    orbitals = point.orbitals @ turn
    one = orbitals.T @ solution.integrals.core_hamiltonian @ orbitals
    two = ao2mo.restore(1, df.DF(molecule, solution.integrals.auxiliary.basis).ao2mo(orbitals), n)
    dyall_one, dyall_two = np.diag(np.diag(turn.T @ point.fock @ turn)), np.zeros_like(two)
    dyall_one[active, active] = point.inactive_fock[active, active]
    dyall_two[active, active, active, active] = two[active, active, active, active]

    def matrix(one, two):
        order, block = fci.direct_spin1.pspace(one, two, n, molecule.nelec, np=10**6)
        return block[np.ix_(np.argsort(order), np.argsort(order))]

    full, dyall = matrix(one, two), matrix(dyall_one, dyall_two)
    occupations = ActiveSpace(molecule.nelectron, n, molecule.spin).occupations()
    inside = (occupations[:, point.core] == 2).all(axis=1) & (occupations[:, point.virtual] == 0).all(axis=1)
    own = np.diag(point.states @ dyall[inside][:, inside] @ point.states.T)
    levels, modes = np.linalg.eigh(dyall[~inside][:, ~inside])
    couplings = point.states @ full[inside][:, ~inside] @ modes
    result = -couplings @ (couplings / (levels - own[:, None])).T
    return (result + result.T) / 2


@pytest.mark.parametrize(
    ("atoms", "space"), [(6, ActiveSpace(2, 2)), (7, ActiveSpace(3, 3, 1)), (6, ActiveSpace(4, 3))]
)
def test_equals_the_sum_over_all_determinants(atoms, space):
    positions = np.outer(np.arange(atoms), [0, 0, 1]) + np.random.default_rng(1).normal(0, 0.15, (atoms, 3))
    molecule = gto.M(atom=[("H", p) for p in positions], basis="sto-3g", spin=space.spin, verbose=0)
    solution = Casscf(space, 2).solve(molecule)
    expected = by_determinants(solution)
    assert abs(expected[0, 1]) > 1e-5
    assert nevpt2(solution) == pytest.approx(expected, abs=1e-9)
