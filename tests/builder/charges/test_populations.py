import numpy as np
import pytest
from pyscf import gto
from scipy.spatial.transform import Rotation

from openmm_pmm.builder.charges.populations import natural_charges, natural_orbitals

METHYLAMINE = """C; N 1 1.47; H 1 1.09 2 109.4712; H 1 1.09 2 109.4712 3 120; H 1 1.09 2 109.4712 3 240
H 2 1.01 1 109.4712 3 60; H 2 1.01 1 109.4712 3 300"""


def hartree_fock_charges(molecule):
    density = molecule.RHF().run(conv_tol=1e-11).make_rdm1()
    total = density.reshape(-1, molecule.nao, molecule.nao).sum(axis=0)
    return natural_charges(molecule, total[None, None], density)[:, 0, 0]


def test_methylamine_as_in_the_nbo_manual():
    charges = hartree_fock_charges(gto.M(atom=METHYLAMINE, basis="3-21g", verbose=0))
    assert charges[:2] == pytest.approx([-0.44079, -0.89715], abs=1e-5)


def test_orientation_does_not_matter_for_an_open_shell_in_a_general_contraction():
    positions = np.array([[0, 0, 0], [0.8, 0, 0.6], [-0.7, 0, 0.6]])
    first, second = (
        hartree_fock_charges(
            gto.M(atom=list(zip("OHH", p, strict=True)), basis="cc-pvdz", charge=1, spin=1, verbose=0)
        )
        for p in (positions, Rotation.from_rotvec([1, 2, 3]).apply(positions))
    )
    assert first.sum() == pytest.approx(1)
    assert first == pytest.approx(second, abs=1e-6)


def test_core_potential():
    molecule = gto.M(atom="H 0 0 0; I 0 0 1.6", basis="lanl2dz", ecp={"I": "lanl2dz"}, verbose=0)
    hydrogen, iodine = hartree_fock_charges(molecule)
    assert 0 < hydrogen < 0.2
    assert iodine == pytest.approx(-hydrogen)


def test_transition_charges_of_minimal_hydrogen():
    molecule = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)
    bonding, antibonding = molecule.RHF().run().mo_coeff.T
    ground, excited = 2 * np.outer(bonding, bonding), np.linalg.inv(molecule.intor("int1e_ovlp"))
    transition = 2**0.5 * np.outer(bonding, antibonding)
    charges = natural_charges(molecule, np.array([[ground, transition], [transition.T, excited]]), ground)
    assert np.abs(charges[0]) == pytest.approx(0.5**0.5 * (1 - np.eye(2)))
    assert charges[0] == pytest.approx(-charges[1])
    orbitals = natural_orbitals(molecule, ground)
    assert orbitals @ orbitals.T == pytest.approx(excited)
