"""The cpu back end's sums in single precision, against the reference back end's in double."""

import numpy as np
import openmm
import pytest
from openmm import NonbondedForce
from systems import CUBIC, TRICLINIC, make_context, total_energy, toy_model, toy_system

from openmm_pmm import Evaluator, PMMForce, SurfaceHoppingIntegrator


def in_single(evaluator, positions):
    return evaluator.evaluate(evaluator.frame(positions, None, single=True))


@pytest.mark.parametrize("kind", ["charges", "atomic", "quadrupole"])
@pytest.mark.parametrize("box", [CUBIC, TRICLINIC], ids=["cubic", "triclinic"])
@pytest.mark.parametrize("boxes_away", [0, 1000])
def test_errors_are_far_below_those_of_pme(kind, box, boxes_away, rng):
    toy = toy_system(toy_model(kind, total=-1), box=box, ions=[1], waters=100)
    positions = toy.positions + rng.integers(-boxes_away, boxes_away + 1, toy.positions.shape) @ box
    ours = in_single(Evaluator(toy.center, toy.system, "cpu"), positions)
    exact = Evaluator(toy.center, toy.system, "reference")(positions)
    assert ours.hamiltonian.frame.charges.dtype == np.float32
    np.testing.assert_allclose(ours.energies, exact.energies, rtol=0, atol=1e-3)
    np.testing.assert_allclose(ours.gradient(1), exact.gradient(1), rtol=0, atol=1e-2)


@pytest.mark.parametrize("method", [NonbondedForce.NoCutoff, NonbondedForce.CutoffPeriodic])
def test_other_sums_stay_in_double_precision(method):
    toy = toy_system(toy_model(), method)
    evaluator = Evaluator(toy.center, toy.system, "cpu")
    assert (in_single(evaluator, toy.positions).energies == evaluator(toy.positions).energies).all()


def test_a_run_conserves_energy_as_in_double_precision_and_ends_in_it():
    toy = toy_system(toy_model(spacing=500.0), waters=20)
    toy.nonbonded.setEwaldErrorTolerance(1e-5)
    force = PMMForce(toy.center, 1)
    force.addToSystem(toy.system)

    def energies(platform):
        integrator = SurfaceHoppingIntegrator(force, 0.0005, method="none")
        integrator.setConstraintTolerance(1e-8)
        context = make_context(toy.system, toy.positions, integrator, platform)
        context.setVelocitiesToTemperature(300, 1)
        found = [integrator.step(20) or total_energy(context) for _ in range(5)]
        positions = context.getState(positions=True).getPositions(asNumpy=True)
        exact = Evaluator(toy.center, openmm.XmlSerializer.clone(toy.system), "reference")(positions)
        np.testing.assert_allclose(force.getEigenstates(context).energies, exact.energies, rtol=0, atol=1e-8)
        return np.subtract(found, found[0])

    np.testing.assert_allclose(energies("CPU"), energies("Reference"), rtol=0, atol=0.01)
