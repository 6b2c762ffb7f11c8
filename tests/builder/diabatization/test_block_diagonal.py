from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, lo
from scipy.spatial.transform import Rotation

from openmm_pmm.builder.casscf import ActiveSpace, Casscf
from openmm_pmm.builder.diabatization.block_diagonal import TrackingError, block_diagonalise
from openmm_pmm.errors import InputError

METHOD = Casscf(ActiveSpace(2, 2), 2)


def iminium(twist, turn=(0, 0, 0)):
    """CH2NH2+, with the amino group turned by `twist` degrees and then the whole by a rotation vector."""
    x, y = 0.87 * np.cos(np.radians(twist)), 0.87 * np.sin(np.radians(twist))
    positions = [[0, 0, 0], [0, 0, 1.35], [0.95, 0, -0.5], [-0.95, 0, -0.5], [x, y, 1.87], [-x, -y, 1.87]]
    atoms = zip("CNHHHH", Rotation.from_rotvec(turn).apply(positions), strict=True)
    return gto.M(atom=list(atoms), basis="sto-3g", charge=1, verbose=0)


@pytest.fixture(scope="module")
def planar():
    solution = METHOD.solve(iminium(0))
    return solution, block_diagonalise(solution)


def test_the_matrix_has_the_adiabatic_energies(planar):
    solution, states = planar
    assert np.linalg.eigvalsh(states.hamiltonian) == pytest.approx(solution.energies, abs=1e-10)
    assert states.transform(np.diag(solution.energies)) == pytest.approx(states.hamiltonian)


def test_orbitals_are_as_compact_as_pyscf_makes_them(planar):
    solution, states = planar
    start = solution.orbitals.active @ Rotation.from_rotvec([0, 0, 0.5]).as_matrix()[:2, :2]
    boys = lo.Boys(solution.molecule, start)
    expected = boys.kernel(start)
    overlap = np.abs(expected.T @ solution.integrals.overlap @ states.reference.orbitals)
    assert overlap.max(axis=0) == pytest.approx(1, abs=1e-6)


def test_a_full_turn_of_the_double_bond(planar):
    """The coupling goes as the cosine, whether the states are tracked step by step or from the start."""
    solution, first = planar
    states, matrices = first, {}
    for twist in range(45, 361, 45):
        solution = METHOD.solve(iminium(twist, turn=(twist, 1, 2)), solution.orbitals)
        states = block_diagonalise(solution, states.reference)
        matrices[twist] = states.hamiltonian
        assert block_diagonalise(solution, first.reference).hamiltonian == pytest.approx(
            states.hamiltonian, abs=1e-8
        )
    coupling = first.hamiltonian[0, 1]
    assert abs(coupling) > 0.05
    assert 0.5 < matrices[45][0, 1] / coupling < 0.9
    assert matrices[90][0, 1] == pytest.approx(0, abs=1e-5)
    assert matrices[180] == pytest.approx(first.hamiltonian * [[1, -1], [-1, 1]], abs=1e-5)
    assert matrices[360] == pytest.approx(first.hamiltonian, abs=1e-5)


def test_order_and_signs_can_be_chosen(planar):
    solution, states = planar
    changed = block_diagonalise(solution, states.reference.rearranged([1, 0], [1, -1]))
    assert changed.hamiltonian == pytest.approx(states.hamiltonian[::-1, ::-1] * [[1, -1], [-1, 1]])


def test_other_active_orbitals_are_noticed(planar):
    solution, states = planar
    foreign = replace(states.reference, orbitals=solution.orbitals.core[:, -2:])
    with pytest.raises(TrackingError, match="lost"):
        block_diagonalise(solution, foreign)
    with pytest.raises(InputError, match="another molecule"):
        block_diagonalise(solution, replace(foreign, orbitals=foreign.orbitals[:5]))


def test_states_that_no_configuration_dominates():
    method = Casscf(ActiveSpace(4, 4), 2)

    def chain(stretch):
        atoms = [("H", (0.1 * i**2, 0, 0.7 * stretch * i)) for i in range(4)]
        return gto.M(atom=atoms, basis="sto-3g", verbose=0)

    first = method.solve(chain(1.0))
    states = block_diagonalise(first)
    assert states.state_overlap == pytest.approx(1)
    later = block_diagonalise(method.solve(chain(1.02), first.orbitals), states.reference)
    assert 0.99 < later.state_overlap < 1
    assert later.rotation * np.sign(later.rotation[:, :1] * states.rotation[:, :1]) == pytest.approx(
        states.rotation, abs=0.02
    )
