from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, mcscf, qmmm
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from openmm_pmm.builder.casscf import ActiveSpace, Casscf, ConvergenceError, active_space
from openmm_pmm.builder.casscf.gradient import mean_gradient
from openmm_pmm.builder.casscf.optimiser import Wavefunction
from openmm_pmm.builder.embedding import PointCharges
from openmm_pmm.errors import InputError
from openmm_pmm.units import ANGSTROM

WATER = np.array([[0, 0, 0], [0.80, 0.05, 0.58], [-0.72, 0, 0.61]])
METHOD = Casscf(ActiveSpace(4, 3), 3)


def water(positions=WATER, spin=0, basis="6-31g"):
    atoms = list(zip("OHH", positions, strict=True))
    return gto.M(atom=atoms, basis=basis, spin=spin, charge=spin % 2, verbose=0)


@pytest.fixture(scope="module")
def solution():
    return METHOD.solve(water())


def pyscf_energies(field, space, count):
    method = mcscf.CASSCF(field.density_fit().run(), space.orbitals, space.alpha_beta)
    method = method.fix_spin_(ss=space.spin_squared, shift=1.0).state_average_([1 / count] * count)
    return method.run(conv_tol=1e-11).e_states


@pytest.mark.parametrize("space", [ActiveSpace(4, 3), ActiveSpace(3, 3, 1), ActiveSpace(4, 3, 2)])
def test_energies_are_those_of_pyscf(space):
    molecule = water(spin=space.spin)
    expected = pyscf_energies(molecule.RHF(), space, 2)
    assert Casscf(space, 2).solve(molecule).energies == pytest.approx(expected, abs=5e-6)


def test_embedding_is_that_of_pyscf(solution):
    positions, charges = np.array([[0.3, 0.5, -2.0], [2.0, 1.0, 2.0]]), np.array([0.4, -0.8])
    expected = pyscf_energies(qmmm.mm_charge(water().RHF(), positions, charges), METHOD.space, 3)
    embedded = METHOD.embed(solution, PointCharges(positions * ANGSTROM, charges))
    assert embedded.energies == pytest.approx(expected, abs=5e-6)
    assert METHOD.embed(embedded, None).energies == pytest.approx(solution.energies, abs=1e-6)


def test_single_precision_keeps_the_gaps(solution):
    rough = replace(METHOD, tolerance=1e-3).solve(water())
    assert rough.integrals.tensor.dtype == np.float32
    assert np.diff(rough.energies) == pytest.approx(np.diff(solution.energies), abs=2e-4)


def test_orbitals_follow_a_rigid_motion():
    first = METHOD.solve(water(basis="6-31g*"))
    moved = water(Rotation.from_rotvec([1, 2, -0.5]).apply(WATER) + 3, basis="6-31g*")
    second = replace(METHOD, tolerance=2e-6).solve(moved, first.orbitals)
    assert second.iterations == 1
    assert second.energies == pytest.approx(first.energies, abs=1e-8)


def test_mean_gradient_against_finite_differences(solution):
    step = np.random.default_rng(0).normal(0, 3e-4, (3, 3))
    ahead, behind = (METHOD.solve(water(WATER + s), solution.orbitals) for s in (step, -step))
    shift = ahead.molecule.atom_coords() - behind.molecule.atom_coords()
    expected = np.mean(ahead.energies - behind.energies)
    assert np.vdot(mean_gradient(solution), shift) == pytest.approx(expected, rel=1e-4)


def test_active_hessian_against_finite_differences(solution):
    # With all six states in the average, the energy does not depend on the CI vectors.
    arguments = solution.integrals, METHOD.space, 6
    point = Wavefunction(*arguments, solution.wavefunction.orbitals)
    rows = np.random.default_rng(0).normal(0, 1e-4, (3, 10))
    rotation = np.zeros((13, 13))
    rotation[np.delete(np.arange(13), point.active), point.active] = rows.T
    ends = [Wavefunction(*arguments, point.orbitals @ expm(s * (rotation - rotation.T))) for s in (1, -1)]
    expected = ends[0].energy + ends[1].energy - 2 * point.energy
    assert np.einsum("tq,tqus,us", rows, point.active_hessian(), rows) == pytest.approx(expected, rel=1e-4)


def test_large_spaces_give_the_same_pure_states(solution, monkeypatch):
    monkeypatch.setattr(active_space, "_DENSE_LIMIT", 0)
    iterative = METHOD.solve(water(), solution.orbitals)
    assert iterative.energies == pytest.approx(solution.energies, abs=1e-7)


@pytest.mark.parametrize("basis", ["sto-3g", "6-31g"])
def test_without_core_or_virtual_orbitals(basis):
    molecule = gto.M(atom="H 0 0 0; H 0 0 0.9", basis=basis, verbose=0)
    method = Casscf(ActiveSpace(2, 2), 2)
    warm = method.solve(molecule, method.solve(molecule).orbitals)
    assert warm.energies == pytest.approx(pyscf_energies(molecule.RHF(), method.space, 2), abs=5e-6)


def test_non_convergence_is_reported():
    with pytest.raises(ConvergenceError, match="did not converge in 2 iterations"):
        replace(METHOD, max_iterations=2).solve(water())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ActiveSpace(4, 3, 1), "no active space"),
        (lambda: ActiveSpace(8, 3), "no active space"),
        (lambda: Casscf(ActiveSpace(2, 2), 4), "have 3 states"),
        (lambda: Casscf(ActiveSpace(2, 2), 2, start=(4, 4)), "2 different"),
        (lambda: Casscf(ActiveSpace(2, 2), 2, start=(4, 40)).solve(water()), "outside the 13"),
        (lambda: Casscf(ActiveSpace(12, 7), 2).solve(water()), "has 10"),
        (lambda: METHOD.solve(water(spin=1)), "spin 1"),
    ],
)
def test_impossible_requests(make, message):
    with pytest.raises(InputError, match=message):
        make()
