"""A virtual site on the centre is the centre's: the model replaces its charge."""

import pickle
from dataclasses import replace

import numpy as np
import openmm
import pytest
from native import analytic_model
from openmm import NonbondedForce, app
from systems import TRICLINIC, central_differences, make_context, potential_energy, toy_model, toy_system

from openmm_pmm import (
    Evaluator,
    Model,
    PMMForce,
    PMMWarning,
    QuantumCenter,
    load_model,
    match_center,
)
from openmm_pmm.builder.check.snapshots import SnapshotCutter
from openmm_pmm.core.center_matching import without_sites
from openmm_pmm.core.environment import Environment
from openmm_pmm.core.virtual_sites import guess_site_parents
from openmm_pmm.excitons import ExcitonEvaluator

pytestmark = pytest.mark.filterwarnings(
    "error::openmm_pmm.PMMWarning", "ignore:virtual site .* belongs to the centre"
)

METHODS = [NonbondedForce.NoCutoff, NonbondedForce.CutoffPeriodic, NonbondedForce.PME]


def add_site(toy, site, charge, donor=1):
    """A site that takes its charge from an atom. It is excluded from the centre and from other sites."""
    particle = toy.system.addParticle(0)
    toy.system.setVirtualSite(particle, site)
    toy.nonbonded.addParticle(charge, 0.1, 0)
    own, *rest = toy.nonbonded.getParticleParameters(donor)
    toy.nonbonded.setParticleParameters(donor, own._value - charge, *rest)
    for other in (*range(4), *filter(toy.system.isVirtualSite, range(particle))):
        toy.nonbonded.addException(particle, other, 0, 0.1, 0)
    context = make_context(toy.system, np.vstack([toy.positions, np.zeros(3)]))
    context.computeVirtualSites()
    toy.positions = context.getState(positions=True).getPositions(asNumpy=True)._value
    return particle


def with_sites(model, method, **options):
    """The toy System with a site of each class on the centre, and one that stands on another."""
    toy = toy_system(model, method, waters=8, **options)
    axes = [1, 0, 0], [-1, 1, 0], [0, -1, 1]
    toy.sites = [
        add_site(toy, openmm.TwoParticleAverageSite(0, 1, -0.3, 1.3), -0.2),
        add_site(toy, openmm.ThreeParticleAverageSite(0, 2, 3, 0.6, 0.2, 0.2), 0.15),
        add_site(toy, openmm.OutOfPlaneSite(0, 2, 3, 0.1, 0.1, 3.0), -0.1),
        add_site(toy, openmm.LocalCoordinatesSite([1, 0, 2], *axes, openmm.Vec3(-0.02, 0.03, 0.01)), -0.25),
    ]
    toy.sites.append(add_site(toy, openmm.TwoParticleAverageSite(*toy.sites[2:], 0.7, 0.3), 0.1))
    return toy


def scaled(system, particles, factor=0):
    system = openmm.XmlSerializer.clone(system)
    nonbonded = next(force for force in system.getForces() if isinstance(force, NonbondedForce))
    for particle in particles:
        charge, *rest = nonbonded.getParticleParameters(particle)
        nonbonded.setParticleParameters(particle, factor * charge, *rest)
    return system


def energy_and_forces(system, positions):
    state = make_context(system, positions).getState(energy=True, forces=True)
    return state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize(
    ("platform", "kind", "flexible"),
    [("cpu", "atomic", True), ("reference", "dipole", False), ("customcv", "analytic", True)],
)
def test_the_force_is_that_of_a_system_whose_sites_have_no_charge(method, platform, kind, flexible):
    toy = with_sites(analytic_model(states=2) if kind == "analytic" else toy_model(kind, flexible), method)
    toy.nonbonded.addException(toy.sites[0], 4, 0.5 * -0.2 * -0.834, 0.1, 0)  # as a 1-4 pair across a cut
    by_hand = scaled(toy.system, toy.sites)
    by_hand.getForce(0).addException(toy.sites[0], 4, 0, 0.1, 0, True)
    for system in (toy.system, by_hand):
        PMMForce(toy.center, 1, platform).addToSystem(system)
    found, expected = (energy_and_forces(system, toy.positions) for system in (toy.system, by_hand))
    assert found[0] == pytest.approx(expected[0], abs=1e-6)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-5)


@pytest.mark.parametrize("platform", ["cpu", "reference", "customcv"])
def test_with_pme_the_charge_is_replaced_and_the_forces_are_the_slopes(platform):
    toy = with_sites(analytic_model(states=2), NonbondedForce.PME, box=TRICLINIC)
    toy.nonbonded.setEwaldErrorTolerance(1e-5)
    toy.system.removeForce(1)
    # OpenMM's energy is quadratic in a factor on the centre's charges, and its slope is sum q_ref phi.
    none, usual, double = (
        energy_and_forces(scaled(toy.system, [*range(4), *toy.sites], factor), toy.positions)[0]
        for factor in (0, 1, 2)
    )
    state = Evaluator(toy.center, toy.system)(toy.positions).energies[1]
    PMMForce(toy.center, 1, platform).addToSystem(toy.system)
    energy, forces = energy_and_forces(toy.system, toy.positions)
    assert energy == pytest.approx(usual + state - (double - none) / 2, abs=0.005)
    context, particles = make_context(toy.system, toy.positions), [1, 4]
    slopes = central_differences(lambda x: potential_energy(context, x), toy.positions, particles, 1e-6)
    np.testing.assert_allclose(forces[particles], -slopes, atol=2e-3)


def with_no_sites(model, method, **options):
    return toy_system(model, method, waters=8, **options)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_site_may_lie_in_another_image_and_the_system_is_not_changed(method):
    toy = with_sites(toy_model("atomic"), method)
    before, moved = openmm.XmlSerializer.serialize(toy.system), toy.positions.copy()
    moved[toy.sites] += toy.box[0]
    evaluator = Evaluator(toy.center, toy.system)
    assert evaluator(moved).correction(1)[0] == pytest.approx(evaluator(toy.positions).correction(1)[0])
    assert openmm.XmlSerializer.serialize(toy.system) == before


@pytest.mark.parametrize("flexible", [True, False])
def test_a_surface_replaces_the_pairs_of_a_site_inside_the_centre(flexible):
    toy = with_sites(toy_model(flexible=flexible), NonbondedForce.NoCutoff)
    pair = toy.nonbonded.addException(toy.sites[0], 3, -0.01, 0.1, 0.2, True)
    PMMForce(toy.center).addToSystem(toy.system)
    _, _, product, _, epsilon = toy.nonbonded.getExceptionParameters(pair)
    assert (product._value, epsilon._value) == ((0, 0) if flexible else (-0.01, 0.2))


def test_revision_1_and_an_environment_stored_without_sites_leave_their_charge_outside():
    toy = with_sites(toy_model(flexible=False), NonbondedForce.NoCutoff)
    stored = Environment.from_system(toy.system)
    del stored.__dict__["site_parents"]
    old = Evaluator(toy.center, pickle.loads(pickle.dumps(stored)))(toy.positions).correction(1)[0]
    new = Evaluator(toy.center, toy.system)(toy.positions).correction(1)[0]
    force_field = energy_and_forces(toy.system, toy.positions)[0]
    without = scaled(toy.system, toy.sites)
    assert old - new == pytest.approx(force_field - energy_and_forces(without, toy.positions)[0])
    PMMForce(toy.center, 1).addToSystem(toy.system, revision=1)
    assert energy_and_forces(toy.system, toy.positions)[0] == pytest.approx(force_field + old)


@pytest.mark.parametrize(
    ("weight", "fate"), [(0.8, "replaces its charge"), (0.2, "stays in the environment")]
)
def test_a_site_across_the_boundary_goes_with_its_main_parent(weight, fate):
    toy = with_no_sites(toy_model(), NonbondedForce.NoCutoff)
    site = add_site(toy, openmm.TwoParticleAverageSite(4, 1, 1 - weight, weight), -0.2)
    with pytest.warns(PMMWarning, match=f"virtual site {site} .* inside and outside the centre.*{fate}"):
        evaluator = Evaluator(toy.center, toy.system)
    assert evaluator.embedding.placement.sites.tolist() == [site] * (weight > 0.5)


def test_a_symmetry_copy_of_an_atom_is_environment():
    toy = with_no_sites(toy_model(), NonbondedForce.NoCutoff)
    axes = (openmm.Vec3(*row) for row in np.eye(3))
    add_site(toy, openmm.SymmetrySite(1, *axes, openmm.Vec3(3, 0, 0), False), -0.2)
    assert not len(Evaluator(toy.center, toy.system).embedding.placement.sites)


@pytest.fixture(scope="module", params=["tip4pew", "tip5p", "opc"])
def waters(request):
    """Three waters of a model with sites, and the shipped model on each."""
    model, topology = load_model("water"), app.Topology()
    chain = topology.addChain()
    for _ in range(3):
        residue = topology.addResidue("HOH", chain)
        o, *hydrogens = (
            topology.addAtom(n, app.Element.getBySymbol(n[0]), residue) for n in ("O", "H1", "H2")
        )
        for hydrogen in hydrogens:
            topology.addBond(o, hydrogen)
    points = np.vstack([model.geometry + shift for shift in ([0, 0, 0], [0.3, 0.1, 0], [0, 0.1, 0.3])])
    modeller = app.Modeller(topology, [openmm.Vec3(*row) for row in points] * openmm.unit.nanometer)
    modeller.addExtraParticles(force_field := app.ForceField(f"{request.param}.xml"))
    groups = [[atom.index for atom in residue.atoms()] for residue in modeller.topology.residues()]
    positions = np.array(modeller.positions.value_in_unit(openmm.unit.nanometer))
    return force_field.createSystem(modeller.topology), positions, groups, model


def test_water_with_sites_stays_neutral(waters):
    system, positions, groups, model = waters
    system, far = openmm.XmlSerializer.clone(system), positions.copy()
    far[groups[1] + groups[2]] += 300
    probe = system.addParticle(23)
    next(f for f in system.getForces() if isinstance(f, NonbondedForce)).addParticle(1, 0.1, 0)
    PMMForce(QuantumCenter(model, groups[0][:3])).addToSystem(system)
    forces = energy_and_forces(system, np.vstack([far, far[0] + [20, 0, 0]]))[1]
    assert np.linalg.norm(forces[probe]) * 20**2 / 138.935 < 0.01  # the charge that the probe feels


def test_each_centre_feels_the_sites_of_the_others_and_not_its_own(waters):
    system, positions, groups, model = waters
    centers = [QuantumCenter(model, group[:3]) for group in groups]
    excitons = ExcitonEvaluator(centers, system, 1)(positions)
    for group, found in zip(groups, excitons.site_energies, strict=True):
        outside = np.setdiff1d(np.arange(len(positions)), group[3:])
        bare = Environment(Environment.from_system(system).charges[outside])
        expected = Evaluator(QuantumCenter(model, outside.searchsorted(group[:3])), bare)(positions[outside])
        assert found == pytest.approx(expected.gaps[1])


def test_a_models_ground_state_replaces_the_sites_of_other_centres(waters):
    system, positions, groups, _ = waters
    charges = np.einsum("a,ij->aij", [-0.8, 0.4, 0.4], [[1, 0.2], [0.2, 0.3]])
    model = Model("OHH", positions[:3], np.diag([0, 700.0]), charges)
    centers, sites = [QuantumCenter(model, g[:3]) for g in groups], [s for g in groups for s in g[3:]]
    found, expected = (
        ExcitonEvaluator(centers, each, ground_states="model")(positions).site_energies
        for each in (system, scaled(system, sites))
    )
    np.testing.assert_allclose(found, expected)


def test_a_choice_of_atoms_may_hold_the_sites(waters):
    system, positions, groups, model = waters
    assert sorted(match_center(model, groups[1][::-1], system, positions).atoms) == groups[1][:3]
    chosen = without_sites(range(len(positions)), model.symbols, Environment.from_system(system))
    assert chosen == [atom for group in groups for atom in group[:3]]


def test_hydrogens_that_are_virtual_sites_stay_in_the_choice():
    environment = Environment(
        np.zeros(8),
        masses=np.tile([14.0, 16, 0, 0], 2),
        site_parents=np.array([[2, 0], [3, 0], [6, 4], [7, 4]]),
    )
    assert without_sites(range(8), "COHH", environment) == list(range(8))


def test_a_snapshot_holds_the_sites_of_the_solvent_alone(waters):
    system, positions, groups, model = waters
    snapshot = SnapshotCutter(QuantumCenter(model, groups[0][:3]), system)(positions)
    assert snapshot.charges.sum() == pytest.approx(0, abs=1e-5)
    assert (snapshot.charges < 0).sum() == 2 * len(groups[0][3:])


@pytest.mark.parametrize("bonded", [True, False])
def test_a_topology_without_sites_gives_them_by_bond_or_nearness(waters, bonded):
    system, positions, groups, model = waters
    known, box = Environment.from_system(system), 2 * np.eye(3)
    bonds = np.array([(g[0], other) for g in groups for other in g[1 : None if bonded else 3]])
    wrapped = (positions - positions[0]) % 2
    guessed = guess_site_parents(known.masses, np.zeros(len(positions), int), bonds, wrapped, box)
    assert guessed.tolist() == [[site, group[0]] for group in groups for site in group[3:]]
    center = QuantumCenter(model, groups[1][:3])
    found, expected = (Evaluator(center, e)(positions) for e in (replace(known, site_parents=guessed), known))
    assert found.correction(1)[0] == expected.correction(1)[0]


def test_adding_the_force_says_which_charge_the_model_replaces():
    toy = toy_system(toy_model(), openmm.NonbondedForce.NoCutoff, four_site=True, waters=2)
    with pytest.warns(PMMWarning, match=r"virtual site 7 .* belongs to the centre.* -0.834 e"):
        PMMForce(QuantumCenter(load_model("water"), [4, 5, 6])).addToSystem(toy.system)
