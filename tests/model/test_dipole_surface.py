"""Dipoles that depend on geometry, in a stored model of formaldehyde at CIS/3-21G."""

from dataclasses import replace

import numpy as np
import openmm
import pytest
from scipy.spatial.transform import Rotation

from openmm_pmm import Evaluator, InputError, PMMForce, isolate, load_model
from openmm_pmm.excitons import ExcitonEvaluator


@pytest.fixture
def model(samples):
    return load_model(samples / "relaxed-v1.h5")


def folded(model):
    """The carbon atom 0.1 angstrom out of the plane."""
    normal = np.linalg.svd(model.geometry - model.geometry.mean(axis=0))[2][2]
    return model.geometry + np.outer([0.01, 0, 0, 0], normal)


def test_a_forbidden_transition_gets_a_dipole_that_turns_with_the_molecule(model):
    gas, turn = isolate(model), Rotation.from_rotvec([0.3, -1.0, 2.0])
    evaluator = Evaluator(gas.center, gas.system)
    dipole = evaluator(folded(model)).dipoles[0, 1]
    assert np.linalg.norm(evaluator(model.geometry).dipoles[0, 1]) < 1e-6
    assert np.linalg.norm(dipole) > 1e-3
    assert evaluator(turn.apply(folded(model))).dipoles[0, 1] == pytest.approx(turn.apply(dipole), abs=1e-10)


def test_excitons_have_the_same_intensity(model):
    gas = isolate(model)
    expected = Evaluator(gas.center, gas.system)(folded(model)).oscillator_strengths[1]
    excitons = ExcitonEvaluator([gas.center], gas.system)(folded(model))
    assert excitons.oscillator_strengths[0] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::openmm_pmm.PMMWarning")
def test_openmms_own_forces_give_the_same_surface(model):
    gas = isolate(model)
    PMMForce(gas.center, state=1, backend="customcv").addToSystem(gas.system)
    context = openmm.Context(
        gas.system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName("Reference")
    )
    context.setPositions(folded(model))
    forces = context.getState(getForces=True).getForces(asNumpy=True)
    assert np.asarray(forces) == pytest.approx(-model.hamiltonian(folded(model))[1][1, 1], abs=0.05)


def test_a_surface_for_other_states_is_refused(model):
    smaller = replace(model.dipole_surface, coefficients=model.dipole_surface.coefficients[:, :1, :1])
    with pytest.raises(InputError, match="dipole surface"):
        replace(model, dipole_surface=smaller)
