from dataclasses import replace

import numpy as np
import openmm
import pytest
from openmm import NonbondedForce, unit
from systems import (
    GEOMETRY,
    SYMBOLS,
    central_differences,
    make_context,
    potential_energy,
    toy_model,
    toy_system,
)

from openmm_pmm import Evaluator, InputError, Model, PMMForce, PMMWarning, QuantumCenter
from openmm_pmm.core.environment import Environment
from openmm_pmm.units import BOHR, COULOMB, HARTREE


def test_two_levels_in_the_field_of_a_charge():
    gap, dipole, distance = 400.0, 0.05, 0.4
    dipoles = np.zeros((2, 2, 3))
    dipoles[0, 1, 2] = dipoles[1, 0, 2] = dipole
    center = QuantumCenter(Model(["Ar"], [[0, 0, 0]], np.diag([0, gap]), dipoles=dipoles), [0])
    states = Evaluator(center, Environment(np.array([0.0, 1.0])))([[0, 0, 0], [0, 0, -distance]])
    split = np.hypot(gap, 2 * dipole * COULOMB / distance**2)
    np.testing.assert_allclose(states.energies, [(gap - split) / 2, (gap + split) / 2])
    assert states.dipoles[0, 0, 2] == pytest.approx(
        dipole * np.sqrt(1 - (gap / split) ** 2)
    )  # along the field
    strength = 2 / 3 * split / HARTREE * (dipole * gap / split / BOHR) ** 2
    np.testing.assert_allclose(states.oscillator_strengths, [0, strength])


def test_charges_are_the_response_to_the_potential_and_give_the_dipoles():
    toy = toy_system(toy_model(total=-1), NonbondedForce.NoCutoff)
    states = Evaluator(toy.center, toy.system)(toy.positions * unit.nanometer)
    potential = states.hamiltonian.field(np.arange(4))[:, 0]
    np.testing.assert_allclose(
        states.energies - states.internal_energies, np.einsum("aii,a->i", states.charges, potential)
    )
    arms = toy.positions[:4] - np.average(toy.positions[:4], axis=0, weights=toy.center.model.masses)
    np.testing.assert_allclose(states.dipoles, np.einsum("aij,ax->ijx", states.charges, arms), atol=1e-12)


def test_results_do_not_change_with_the_callers_array():
    toy = toy_system(toy_model())
    evaluator = Evaluator(toy.center, toy.system)
    expected, states = evaluator(toy.positions).gradient(1), evaluator(toy.positions)
    toy.positions *= 1.01
    np.testing.assert_array_equal(states.gradient(1), expected)


def chain(charges, method):
    """A zigzag of eight carbons with bonded terms, and 1-4 pairs at 0.7."""
    system, nonbonded = openmm.System(), NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*2.5 * np.eye(3))
    nonbonded.setNonbondedMethod(method)
    nonbonded.setEwaldErrorTolerance(1e-6)
    bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    for i, charge in enumerate(charges):
        system.addParticle(12.011)
        nonbonded.addParticle(charge, 0.2, 0.1)
        if i > 0:
            bonds.addBond(i - 1, i, 0.15, 1e5)
        if i > 1:
            angles.addAngle(i - 2, i - 1, i, 1.9, 400)
    nonbonded.createExceptionsFromBonds([(i, i + 1) for i in range(7)], 0.7, 0.5)
    for force in (nonbonded, bonds, angles):
        system.addForce(force)
    return system


ZIGZAG = np.array([[0.125 * i, 0.08 * (i % 2), 0.004 * i**2] for i in range(8)])
CAPPED = np.vstack([ZIGZAG[:3], ZIGZAG[2] + 0.72 * (ZIGZAG[3] - ZIGZAG[2])])


@pytest.mark.parametrize(
    "method", [NonbondedForce.NoCutoff, NonbondedForce.CutoffPeriodic, NonbondedForce.PME]
)
@pytest.mark.parametrize("own", [[0.2, -0.3, 0.1], [0, 0, 0]], ids=["charged", "uncharged"])
def test_the_potential_follows_exclusions_and_scaled_pairs_across_a_boundary(method, own):
    charges, change = np.array([*own, 0.4, -0.2, 0.3, -0.6, 0.1]), np.array([0.3, -0.1, -0.2, 0, 0, 0, 0, 0])
    model = Model(["C"] * 3, ZIGZAG[:3], [[0]], change[:3].reshape(3, 1, 1))
    ours = Evaluator(QuantumCenter(model, range(3)), chain(charges, method))(ZIGZAG).energies[0]
    plus, minus = (
        potential_energy(make_context(chain(charges + sign * change, method), ZIGZAG)) for sign in (1, -1)
    )
    assert ours == pytest.approx((plus - minus) / 2, abs=0.005)


@pytest.mark.parametrize("kind", ["atomic", "quadrupole"])
def test_a_cap_lies_on_the_cut_bond_and_hands_on_its_force(kind, rng):
    flexible = toy_model(kind)
    surface = replace(flexible.hamiltonian, geometry=CAPPED)
    model = replace(flexible, symbols=["C", "C", "C", "H"], geometry=CAPPED, hamiltonian=surface)
    system = chain([0.2, -0.3, 0.1, 0.4, -0.2, 0.3, -0.6, 0.1], NonbondedForce.PME)
    force = PMMForce(QuantumCenter(model, [0, 1, 2, None]), 1)
    force.addToSystem(system)
    positions = ZIGZAG + rng.normal(0, 0.005, (8, 3))
    context = make_context(system, positions)
    bond, cap = positions[3] - positions[2], force.getEigenstates(context).positions[3]
    np.testing.assert_allclose(
        cap - positions[2], bond * np.linalg.norm(CAPPED[3] - CAPPED[2]) / np.linalg.norm(bond)
    )
    assert [system.getForce(1).getBondParameters(i)[3]._value for i in range(3)] == [0, 0, 1e5]
    assert [system.getForce(2).getAngleParameters(i)[4]._value for i in range(3)] == [0, 0, 400]
    forces = context.getState(forces=True).getForces(asNumpy=True)._value
    slopes = central_differences(lambda x: potential_energy(context, x), positions, range(5), 1e-6)
    np.testing.assert_allclose(forces[:5], -slopes, atol=1e-3)


def test_bad_centres_are_named():
    toy = toy_system(model := toy_model(), waters=2)
    for atoms, message in [
        (range(3), r"the model has 4 atoms \(C O H H\), but 3 were given"),
        ([0, 1, 2, 2], "particle 2 .* twice"),
        ([0, 1, 2, -1], "from 0, found -1"),
        ([0, 1, 2, 3.5], "whole numbers"),
        ([0, 1, 2, 10], "particle 10 .* out of range: the System has 10"),
        ([1, 0, 2, 3], "atom 1 of the model is C, but particle 1 .* mass of O"),
        ([0, 1, 2, 4], "atom 4 of the model is H, but particle 4 .* mass of O"),
    ]:
        with pytest.raises(InputError, match=message):
            Evaluator(QuantumCenter(model, atoms), toy.system)
    with pytest.raises(InputError, match="cap 3 needs a bond"):
        Evaluator(QuantumCenter(model, [0, 1, 2, None]), Environment(np.zeros(5)))


def test_repartitioned_hydrogen_masses_keep_their_elements():
    toy = toy_system(toy_model(), waters=2)
    expected = Evaluator(toy.center, toy.system)(toy.positions).energies
    toy.system.getForce(1).setBondParameters(2, 0, 2, 0.11, 0)  # no bonds from the oxygen to the hydrogens
    toy.system.getForce(1).setBondParameters(4, 0, 3, 0.11, 0)
    for particle, mass in {0: 12.011 - 4.032, 2: 3.024, 3: 3.024}.items():
        toy.system.setParticleMass(particle, mass)
    np.testing.assert_array_equal(Evaluator(toy.center, toy.system)(toy.positions).energies, expected)


def test_bad_frames_and_states_are_named():
    toy = toy_system(toy_model(), waters=2)
    evaluator = Evaluator(toy.center, toy.system)
    with pytest.warns(PMMWarning, match="positions in nm"):
        evaluator(toy.positions * 3)
    with pytest.raises(InputError, match=r"10 particles, but the positions have the shape \(4, 3\)"):
        evaluator(GEOMETRY)
    with pytest.raises(InputError, match="three independent vectors"):
        evaluator(toy.positions, np.ones((3, 3)))
    with pytest.raises(InputError, match="state 3 is out of range"):
        evaluator(toy.positions).gradient(3)
    toy.positions[7, 1] = np.nan
    with pytest.raises(InputError, match="particle 7 .* NaN"):
        evaluator(toy.positions)


def custom_coulomb():
    force = openmm.CustomNonbondedForce("k*q1*q2/r; k=139")
    force.addPerParticleParameter("q")
    return force


def nested_charges():
    force = openmm.CustomCVForce("e")
    force.addCollectiveVariable("e", NonbondedForce())
    return force


@pytest.mark.parametrize(
    "make",
    [
        openmm.AmoebaMultipoleForce,
        openmm.DrudeForce,
        openmm.GBSAOBCForce,
        openmm.CustomGBForce,
        NonbondedForce,
        custom_coulomb,
        nested_charges,
        lambda: openmm.CustomBondForce("138.935456*a/r"),
    ],
)
def test_unsupported_forces_are_refused_by_name(make):
    toy = toy_system(Model(SYMBOLS, GEOMETRY, np.eye(2)), waters=0)
    name = type(force := make()).__name__
    toy.system.addForce(force)
    with pytest.raises(InputError, match=f"{name}s? is not supported"):
        Evaluator(toy.center, toy.system)
