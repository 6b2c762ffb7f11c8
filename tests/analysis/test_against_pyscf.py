"""PMM against PySCF with the same point charges inside its Hamiltonian."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci, gto, qmmm, scf
from scipy.spatial.transform import Rotation

from openmm_pmm import Evaluator, Model, QuantumCenter
from openmm_pmm.analysis.polarizability.tensors import polarizability
from openmm_pmm.builder import Level, solve_states
from openmm_pmm.core.environment import Environment
from openmm_pmm.units import BOHR, HARTREE

GEOMETRY = np.array([[0, 0, 0], [0, 0, 0.08]])


@pytest.fixture(scope="module")
def model():
    """HeH+ with all ten singlets of its basis, so that the expansion is the only approximation."""
    states = solve_states(["He", "H"], GEOMETRY, Level("cisd", "6-31G", 10, charge=1))
    moments = states.dipoles(), states.quadrupoles()
    return Model(states.symbols, states.positions, states.hamiltonian, None, *moments, charge=1)


def direct(positions, sites, charges):
    molecule = gto.M(
        atom=list(zip(["He", "H"], positions / BOHR, strict=True)),
        unit="bohr",
        charge=1,
        basis="6-31G",
        verbose=0,
    )
    field = qmmm.mm_charge(scf.RHF(molecule), sites / BOHR, charges, unit="bohr").run(chkfile=None)
    return HARTREE * np.array(fci.FCI(field, singlet=True).kernel(nroots=2)[0])


@pytest.mark.parametrize(("expansion", "power"), [("dipole", 3), ("quadrupole", 4)])
def test_the_error_is_that_of_the_first_term_left_out(model, expansion, power):
    atoms = Rotation.from_rotvec([0.4, -1, 2]).apply(GEOMETRY - model.center_of_mass)
    center = QuantumCenter(replace(model, expansion=expansion), [0, 1])
    evaluate, errors = Evaluator(center, Environment(np.array([0, 0, -2.0]))), []
    for distance in (1.5, 3.0):
        site = distance * atoms[1:] / np.linalg.norm(atoms[1])
        errors.append(evaluate(np.vstack([atoms, site])).energies[:2] - direct(atoms, site, [-2.0]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx([power, power], abs=0.15)


def test_polarizabilities_are_those_of_a_finite_field(model):
    field, distance = 2e-3, 300.0  # atomic units
    sites = model.center_of_mass + np.outer([-1, 1], [0, 0, distance * BOHR])
    up, none, down = (
        direct(GEOMETRY, sites, f * distance**2 / 2 * np.array([1, -1])) for f in (field, 0, -field)
    )
    exact = -(up - 2 * none + down) / HARTREE / field**2
    assert [polarizability(model, i).dipole_route[2, 2] / BOHR**3 for i in (0, 1)] == pytest.approx(
        exact, rel=1e-3
    )
