import numpy as np
import openmm
import pytest
from native import OPENMM_PLATFORMS, analytic_model
from openmm import NonbondedForce
from systems import (
    PLATFORMS,
    TRICLINIC,
    central_differences,
    make_context,
    potential_energy,
    toy_model,
    toy_system,
)

from openmm_pmm import Evaluator, InputError, PMMForce, QuantumCenter


def add_force(toy, state=1, platform=None):
    force = PMMForce(toy.center, state, platform)
    force.addToSystem(toy.system)
    return force


# Each of our platforms; customcv, which is OpenMM's own code, on each of OpenMM's.
PAIRS = [
    *((platform, "Reference") for platform in PLATFORMS),
    *(pytest.param("customcv", *device.values, marks=device.marks) for device in OPENMM_PLATFORMS),
]


@pytest.mark.parametrize(
    ("platform", "kind", "flexible", "four_site"),
    [
        *((platform, "charges", True, False) for platform in PLATFORMS),
        *((platform, "atomic", True, True) for platform in PLATFORMS),
        *((platform, "quadrupole", False, False) for platform in PLATFORMS),
        ("customcv", "analytic", True, True),
    ],
)
def test_forces_equal_finite_differences_of_openmms_energy(platform, kind, flexible, four_site):
    model = analytic_model(-1, states=2) if kind == "analytic" else toy_model(kind, flexible, total=-1)
    toy = toy_system(model, box=TRICLINIC, ions=[1], four_site=four_site, waters=12)
    toy.nonbonded.setEwaldErrorTolerance(1e-3)
    force, particles = add_force(toy, 0, platform), [0, 3, 4, 5, 6]
    context = make_context(toy.system, toy.positions)
    for state in range(model.num_states):
        force.setActiveState(context, state)
        potential_energy(context, toy.positions)
        forces = context.getState(forces=True).getForces(asNumpy=True)._value
        slopes = central_differences(lambda x: potential_energy(context, x), toy.positions, particles, 1e-6)
        np.testing.assert_allclose(forces[particles], -slopes, atol=1e-3)


@pytest.mark.parametrize(("platform", "device"), PAIRS)
def test_the_energy_is_the_force_field_with_the_centre_exchanged(platform, device):
    toy = toy_system(analytic_model(states=2), NonbondedForce.NoCutoff)
    blank = openmm.XmlSerializer.clone(toy.system)
    blank.removeForce(1)
    for i in range(4):
        blank.getForce(0).setParticleParameters(i, 0, *toy.nonbonded.getParticleParameters(i)[1:])
    expected = (
        potential_energy(make_context(blank, toy.positions))
        + Evaluator(toy.center, blank)(toy.positions).energies[1]
    )
    add_force(toy, 1, platform)
    found = potential_energy(make_context(toy.system, toy.positions, platform=device))
    assert found == pytest.approx(expected, abs=1e-6 if device == "Reference" else 2e-3)  # single precision


@pytest.mark.parametrize("flexible", [True, False])
@pytest.mark.filterwarnings("ignore:the model's surface replaces")
def test_in_revision_1_a_surface_replaces_every_kind_of_internal_term_and_a_rigid_model_none(flexible):
    toy = toy_system(toy_model(flexible=flexible), NonbondedForce.NoCutoff, waters=1)
    terms = [
        (openmm.HarmonicAngleForce(), "addAngle", (2, 0, 3, 1.0, 100)),
        (openmm.PeriodicTorsionForce(), "addTorsion", (1, 2, 3, 0, 2, 1.0, 9)),
        (openmm.RBTorsionForce(), "addTorsion", (1, 2, 3, 0, 1, 2, 3, 4, 5, 6)),
        (openmm.CustomBondForce("a*r; a=3"), "addBond", (2, 3)),
        (openmm.CustomAngleForce("theta"), "addAngle", (1, 2, 3)),
        (openmm.CustomTorsionForce("9+theta"), "addTorsion", (0, 1, 2, 3)),
        (openmm.CustomCompoundBondForce(2, "distance(p1,p2)"), "addBond", ([0, 1],)),
        (openmm.CMAPTorsionForce(), "addTorsion", (0, 0, 1, 2, 3, 1, 2, 3, 0)),
        (openmm.CustomNonbondedForce("r"), "addInteractionGroup", ([0, 1], [2, 3])),
    ]
    for group, (term, method, arguments) in enumerate(terms, 1):
        getattr(term, method)(*arguments)
        term.setForceGroup(group)
        toy.system.addForce(term)
    terms[3][0].addBond(4, 5)
    terms[7][0].addMap(4, [7.0] * 16)
    for _ in toy.positions:
        terms[8][0].addParticle()
    toy.nonbonded.addException(2, 3, 0.1, 0.2, 0.3, True)
    toy.system.addConstraint(0, 2, 0.11)

    def energies():
        context = make_context(toy.system, toy.positions)
        return [context.getState(energy=True, groups={g}).getPotentialEnergy()._value for g in range(1, 10)]

    before = energies()
    PMMForce(toy.center, 1).addToSystem(toy.system, revision=1)
    assert all(before)
    assert energies() == pytest.approx(
        [0, 0, 0, 3 * 0.09572, 0, 0, 0, 0, 0] if flexible else before, abs=1e-5
    )
    assert toy.system.getNumConstraints() == (3 if flexible else 4)
    pairs = [toy.nonbonded.getExceptionParameters(i) for i in range(toy.nonbonded.getNumExceptions())]
    assert [row[4]._value for row in pairs if set(row[:2]) == {2, 3}] == [0 if flexible else 0.3]


@pytest.mark.parametrize(("platform", "device"), [("cpu", "CPU"), ("customcv", "CPU")])
def test_minimiser_thermostat_and_barostat(platform, device):
    model = analytic_model(states=2) if platform == "customcv" else toy_model()
    toy = toy_system(model, box=2.2 * np.eye(3), waters=30, four_site=True)
    toy.nonbonded.setEwaldErrorTolerance(1e-3)
    barostat = openmm.MonteCarloBarostat(1000, 300, 2)
    barostat.setRandomNumberSeed(1)
    toy.system.addForce(barostat)
    force, integrator = add_force(toy, 1, platform), openmm.LangevinMiddleIntegrator(300, 5, 0.0005)
    integrator.setRandomNumberSeed(1)
    context = make_context(toy.system, toy.positions, integrator, device)
    start = potential_energy(context)
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=10)
    assert potential_energy(context) < start - 10
    integrator.step(40)
    state = context.getState(positions=True)
    assert state.getPeriodicBoxVolume()._value < 2.2**3 - 0.1
    expected = Evaluator(toy.center, toy.system)(state.getPositions(), state.getPeriodicBoxVectors()).energies
    np.testing.assert_allclose(force.getEigenstates(context).energies, expected, atol=1e-9)


def test_a_serialised_system_gives_the_same_energy_and_keeps_its_force():
    toy = toy_system(toy_model("atomic"), waters=5)
    force = PMMForce(toy.center, 2)
    force.setForceGroup(5)
    force.addToSystem(toy.system)
    expected, xml = (
        potential_energy(make_context(toy.system, toy.positions)),
        openmm.XmlSerializer.serialize(toy.system),
    )
    toy.system = None
    copy = openmm.XmlSerializer.deserialize(xml)
    context = make_context(copy, toy.positions)
    assert potential_energy(context) == expected
    assert PMMForce.fromSystem(copy).getForceGroup() == 5
    assert PMMForce.fromSystem(copy).getActiveState(context) == force.getActiveState(context) == 2


def test_misuse_is_named_and_leaves_the_system_alone():
    toy = toy_system(toy_model(), waters=1)
    with pytest.raises(InputError, match="state 3 is out of range: the model has 3 states, 0 to 2"):
        PMMForce(toy.center, 3)
    with pytest.raises(InputError, match="unknown backend 'gpu'"):
        PMMForce(toy.center, platform="gpu")
    early = make_context(toy.system, toy.positions)
    force = add_force(toy)
    with pytest.raises(InputError, match="not in this Context's System"):
        force.getEigenstates(early)
    for again in (force, PMMForce(QuantumCenter(toy_model(), [0, 4, 5, 6]))):
        with pytest.raises(InputError, match="added twice"):
            again.addToSystem(toy.system)
    assert toy.system.getNumForces() == 3
    with pytest.raises(InputError, match="state -1 is out of range"):
        force.setActiveState(make_context(toy.system, toy.positions), -1)
