"""Several PMMForces in one System: each centre feels the others' reference charges."""

import numpy as np
import pytest
from dimers import GAP, X, Z
from dimers import rods as uncharged_rods
from systems import central_differences, make_context, potential_energy

from openmm_pmm import InputError, Model, QuantumCenter
from openmm_pmm.dynamics.force import PMMForce
from openmm_pmm.units import COULOMB

CHARGES = np.diag([0.1, 0.5])
POLAR = Model("NN", [[-0.05, 0, 0], [0.05, 0, 0]], np.diag([0, GAP]), [-CHARGES, CHARGES])


def dimer(box=None):
    case = uncharged_rods([0 * X, 0.45 * Z], [X, X], [POLAR] * 2, box)
    for particle in range(4):
        case.nonbonded.setParticleParameters(particle, 0.1 * (-1) ** (particle + 1), 0.3, 0)
    case.forces = [PMMForce(center, state=k) for k, center in enumerate(case.centers)]
    for force in case.forces:
        force.addToSystem(case.system)
    return case


def test_each_has_its_own_state_and_only_the_product_of_two_changes_is_missing():
    case = dimer()
    context, unit_pair = (
        make_context(case.system, case.positions),
        2 * COULOMB * (1 / 0.45 - 1 / np.hypot(0.45, 0.1)),
    )
    assert [force.getActiveState(context) for force in case.forces] == [0, 1]
    for states in (0, 0), (1, 0), (0, 1), (1, 1):
        for force, state in zip(case.forces, states, strict=True):
            force.setActiveState(context, state)
        first, second = np.diag(CHARGES)[list(states)]
        exact = GAP * sum(states) + unit_pair * first * second
        assert potential_energy(context) == pytest.approx(exact - unit_pair * (first - 0.1) * (second - 0.1))


def test_forces_are_the_gradient_with_both_excited():
    case = dimer(2 * np.eye(3))
    case.nonbonded.setEwaldErrorTolerance(1e-5)
    context = make_context(case.system, case.positions)
    case.forces[0].setActiveState(context, 1)
    forces = context.getState(forces=True).getForces(asNumpy=True)._value
    slopes = central_differences(lambda x: potential_energy(context, x), case.positions, [1, 2])
    assert forces[[1, 2]] == pytest.approx(-slopes, abs=1e-4)


def test_shared_atoms_are_refused():
    with pytest.raises(InputError, match="share atoms"):
        PMMForce(QuantumCenter(POLAR, [1, 2])).addToSystem(dimer().system)
