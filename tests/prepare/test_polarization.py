from dataclasses import replace

import numpy as np
import openmm
import pytest
from scipy.spatial.transform import Rotation
from systems import toy_model, toy_system

from openmm_pmm import (
    SOLVENTS,
    ElectronicPolarization,
    Evaluator,
    InputError,
    Model,
    PMMWarning,
    QuantumCenter,
    isolate,
    load_model,
    solvate,
)
from openmm_pmm.core.environment import Environment
from openmm_pmm.excitons import Polarization
from openmm_pmm.excitons.polarization.reaction_field import ReactionField, multipole_fields
from openmm_pmm.prepare.solvents.dielectrics import refractive_index, uncorrelated_dielectric
from openmm_pmm.prepare.solvents.liquid import read_liquid
from openmm_pmm.prepare.solvents.polarization import placed_multipoles
from openmm_pmm.units import COULOMB

# The dipoles of two states and of their transition, in e nm.
GROUND, EXCITED, TRANSITION = np.array([[0.05, 0, 0.02], [0.13, 0.04, 0], [0, 0.12, 0.06]])


def point_dipoles():
    return Model(["C"], [[0, 0, 0]], np.diag([0, 300]), dipoles=[[GROUND, TRANSITION], [TRANSITION, EXCITED]])


def onsager(dielectric):
    return 2 * (dielectric - 1) / (2 * dielectric + 1)


@pytest.mark.parametrize("name", SOLVENTS)
def test_the_polarizabilities_give_the_refractive_index(name):
    assert refractive_index(SOLVENTS[name]) == pytest.approx(SOLVENTS[name].refractive_index, rel=0.03)


def test_multipoles_have_the_fields_of_clusters_of_charges():
    rng = np.random.default_rng(1)
    sites, arms = rng.normal(0, 0.1, (3, 3)), rng.normal(0, 1e-4, (3, 14, 3))
    points = rng.normal(0, 0.1, (5, 3)) + 0.5
    moments = np.concatenate(
        [np.ones((3, 14, 1)), arms, (arms[..., None] * arms[:, :, None]).reshape(3, 14, 9)], 2
    )
    traceless = moments[..., 4:] - (arms**2).sum(axis=-1)[..., None] * np.eye(3).ravel() / 3
    charges = rng.normal(size=(2, 3, 14))
    # The second set has quadrupoles alone.
    charges[1] -= np.einsum(
        "sam,sm->sa",
        np.linalg.pinv(moments[..., :4]).swapaxes(1, 2),
        np.einsum("sa,sam->sm", charges[1], moments[..., :4]),
    )
    charges[0] -= charges[0].mean(axis=1, keepdims=True) * (1 - 1e-4)
    multipoles = np.einsum("ksa,sam->ksm", charges, np.concatenate([moments[..., :4], traceless / 2], 2))
    r = points[:, None, None] - sites[:, None] - arms
    distances = np.linalg.norm(r, axis=-1)
    expected = (
        np.einsum("ksa,psa->kp", charges, 1 / distances),
        np.einsum("ksa,psax->kxp", charges, r / distances[..., None] ** 3),
    )
    for found, wanted in zip(multipole_fields(sites, multipoles, points), expected, strict=True):
        for k in range(2):
            assert found[k] == pytest.approx(wanted[k], abs=3e-3 * np.abs(wanted[k]).max())


@pytest.mark.parametrize("cutoff", [0.7, 0.95])
def test_a_cavity_in_a_lattice_gives_borns_and_onsagers_energies(cutoff):
    spacing, dielectric = 0.1, 2.0
    points = spacing * (np.mgrid[-10:10, -10:10, -10:10].reshape(3, -1).T + 0.5)
    outside = np.linalg.norm(points, axis=1) > 0.5
    radius = spacing * (3 / (4 * np.pi) * np.count_nonzero(~outside)) ** (1 / 3)
    positions = np.vstack([[0, 0, 0], points[outside]])
    volume = 3 / (4 * np.pi) * spacing**3 * (dielectric - 1) / (dielectric + 2)
    sites = Polarization(polarizabilities=np.full(len(positions), volume), molecules=range(len(positions)))
    center, environment = QuantumCenter(point_dipoles(), [0]), Environment(np.zeros(len(positions)))
    multipoles = np.zeros((2, 1, 13))
    multipoles[0, 0, 0], multipoles[1, 0, 1:4] = 1, EXCITED
    reaction = ReactionField(center, environment, dielectric**0.5, cutoff, sites)
    matrix = reaction(positions[:1], multipoles, positions, None) / COULOMB
    assert matrix[0, 0] == pytest.approx(-(1 - 1 / dielectric) / radius, rel=0.03)
    assert matrix[1, 1] == pytest.approx(-onsager(dielectric) * EXCITED @ EXCITED / radius**3, rel=0.06)


def cavity_in(name, radius, cutoff):
    """Point dipoles in a hole in the shipped liquid: their Eigenstates, their polarization, and the hole's 1/a^3."""
    liquid, system = read_liquid(SOLVENTS[name]), openmm.System()
    edge, size = liquid.box[0, 0], np.count_nonzero(liquid.labels == 0)
    cells = edge * np.mgrid[-1:1, -1:1, -1:1].reshape(3, -1).T
    molecules = (liquid.positions + cells[:, None]).reshape(-1, size, 3)
    distances = np.linalg.norm(molecules.mean(axis=1), axis=1)
    kept = np.flatnonzero((distances > radius) & (distances < cutoff))
    system.addParticle(12.011)
    system.addForce(pairs := openmm.NonbondedForce())
    pairs.addParticle(0, 1, 0)
    liquid.add_molecules(kept % (liquid.labels.max() + 1), openmm.app.Topology(), system)
    # Without charges the eigenstates are the model's own.
    environment = Environment.from_system(system)
    environment = replace(environment, charges=0 * environment.charges)
    center, positions = QuantumCenter(point_dipoles(), [0]), np.vstack([[0, 0, 0], *molecules[kept]])
    # The radius of the smooth hole that has this one's sum of 1/r^6 over the polarizable atoms.
    each = (np.linalg.norm(molecules[kept], axis=-1) ** -6.0).mean(axis=1).sum()
    inverse_cube = each * edge**3 / (liquid.labels.max() + 1) * 3 / (4 * np.pi) + cutoff**-3
    return (
        Evaluator(center, environment)(positions),
        ElectronicPolarization(center, environment, name, cutoff),
        inverse_cube,
    )


@pytest.mark.parametrize(("name", "weight"), [("cyclohexane", 1), ("water", 0)])
def test_absorption_and_emission_follow_onsager_in_a_real_liquid(name, weight):
    states, polarization, inverse_cube = cavity_in(name, 0.9, 1.4)
    g = COULOMB * onsager(SOLVENTS[name].refractive_index ** 2) * inverse_cube
    change = EXCITED - GROUND
    absorption = -g * np.array([change @ change / 2, weight * GROUND @ change, TRANSITION @ TRANSITION])
    emission = -g * np.array([-change @ change / 2, weight * EXCITED @ change, TRANSITION @ TRANSITION])
    for initial, expected in enumerate([absorption, emission]):
        assert polarization.terms(states, initial)[:, 1] == pytest.approx(expected, rel=0.15)
        assert polarization(states, initial) == pytest.approx([0, expected.sum()], rel=0.15)


def test_a_solvent_without_dipoles_gives_no_stokes_shift():
    box = solvate(load_model("uracil"), 1.6, 1, "cyclohexane")
    states = Evaluator(box.center, box.system)(box.positions)
    polarization = ElectronicPolarization(box.center, box.system, "cyclohexane")
    for state in (1, 2):
        assert abs(polarization(states)[state]) > 0.5
        assert polarization(states, state)[state] == pytest.approx(polarization(states)[state], abs=0.2)


@pytest.mark.parametrize("kind", ["charges", "atomic", "quadrupole", "charges+dipole"])
def test_the_shifts_ignore_rotations_and_periodic_images(kind):
    toy = toy_system(toy_model(kind, total=1.0), openmm.NonbondedForce.NoCutoff)

    def shifts(toy, positions, cutoff):
        states = Evaluator(toy.center, toy.system)(positions)
        solvent = replace(SOLVENTS["water"], force_field_dielectric=1)
        return ElectronicPolarization(toy.center, toy.system, solvent, cutoff).terms(states, 1)

    rotated = Rotation.random(rng=np.random.default_rng(1)).apply(toy.positions)
    # The points on the continuum's boundary do not rotate, which leaves 1e-4 eV.
    assert shifts(toy, rotated, 3.0) == pytest.approx(shifts(toy, toy.positions, 3.0), abs=0.01)
    toy = toy_system(toy_model(kind, total=1.0))
    moved = toy.positions + 0.8
    moved[4:] += np.repeat(np.random.default_rng(1).integers(-2, 3, (40, 3)), 3, axis=0) @ toy.box
    assert shifts(toy, moved, 1.1) == pytest.approx(shifts(toy, toy.positions, 1.1), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("name", ["uracil", "co", "phbi"])
def test_the_solvent_is_polarized_by_the_multipoles_that_feel_it(name):
    box = solvate(model := load_model(name), 1.7, 1)
    positions = np.array(box.positions._value)
    positions[: model.num_atoms] += np.random.default_rng(1).normal(0, 0.005, model.geometry.shape)
    states = Evaluator(box.center, box.system)(positions)
    densities = np.einsum("ak,bk->kab", states.vectors, states.vectors)
    sites, multipoles = placed_multipoles(states.hamiltonian, densities)
    field = states.hamiltonian.field(np.arange(len(sites)), multipoles.shape[-1])
    assert np.tensordot(multipoles, field) == pytest.approx(
        states.energies - states.internal_energies, abs=1e-5
    )


@pytest.mark.parametrize(("model", "name"), [("phbi", "chloroform"), ("uracil", "methanol")])
def test_the_continuum_makes_up_for_the_cutoff(model, name):
    box = solvate(load_model(model), 3.0, 1, name)
    states = Evaluator(box.center, box.system)(box.positions)
    usual, far = (ElectronicPolarization(box.center, box.system, name, *c)(states) for c in ([], [1.4]))
    assert usual == pytest.approx(far, abs=0.02 * np.abs(far).max())


def test_unknown_constants_are_estimated():
    box = solvate(load_model("co"), 1.5, 1, "cyclohexane")
    states, known = Evaluator(box.center, box.system)(box.positions), SOLVENTS["cyclohexane"]
    bare = replace(known, refractive_index=None, dielectric_constant=None, force_field_dielectric=None)
    estimated, expected = (ElectronicPolarization(box.center, box.system, each) for each in (bare, known))
    assert estimated(states) == pytest.approx(expected(states), rel=0.06)
    assert estimated.initial_weight == pytest.approx(1, abs=0.03)
    # Dichloromethane's dipoles are nearly uncorrelated.
    solvent = SOLVENTS["dichloromethane"]
    assert uncorrelated_dielectric(solvent) == pytest.approx(solvent.force_field_dielectric, rel=0.3)
    with pytest.warns(PMMWarning, match="scaled to the given one"):
        denser = ElectronicPolarization(box.center, box.system, replace(known, refractive_index=1.8))
    assert denser.terms(states)[2] == pytest.approx(
        expected.terms(states)[2] * onsager(1.8**2) / onsager(1.4235**2)
    )


def test_bad_input_is_named():
    box, alone = solvate(load_model("uracil"), 1.5, 1), isolate(load_model("uracil"))
    polarization = ElectronicPolarization(box.center, box.system, "water")
    with pytest.raises(InputError, match="another centre or another System"):
        polarization(Evaluator(alone.center, alone.system)(alone.positions))
    with pytest.raises(InputError, match="expected the Eigenstates"):
        polarization(box.positions)
    with pytest.raises(InputError, match="state 9 is out of range"):
        polarization(Evaluator(box.center, box.system)(box.positions), 9)
    with pytest.raises(InputError, match="holds the centre alone"):
        ElectronicPolarization(alone.center, alone.system, "water")
    with pytest.raises(InputError, match="cutoff must be at least"):
        ElectronicPolarization(box.center, box.system, "water", 0.1)
    with pytest.warns(PMMWarning, match="holds no chloroform"):
        ElectronicPolarization(box.center, box.system, "chloroform")
