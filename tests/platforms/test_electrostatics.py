"""The sums of every platform against OpenMM's own energies, closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import openmm
import pytest
from openmm import NonbondedForce
from scipy.spatial.transform import Rotation
from systems import (
    CUBIC,
    GEOMETRY,
    PLATFORMS,
    SYMBOLS,
    TRICLINIC,
    central_differences,
    make_context,
    potential_energy,
    toy_model,
    toy_system,
)

from openmm_pmm import Evaluator, Model, QuantumCenter
from openmm_pmm.core.environment import Environment
from openmm_pmm.units import COULOMB

pytestmark = pytest.mark.parametrize("platform", PLATFORMS)

SUMS = {
    "bare": (NonbondedForce.NoCutoff, CUBIC),
    "reaction field": (NonbondedForce.CutoffNonPeriodic, CUBIC),
    "periodic reaction field": (NonbondedForce.CutoffPeriodic, TRICLINIC),
    "Ewald": (NonbondedForce.Ewald, CUBIC),
    "PME": (NonbondedForce.PME, CUBIC),
    "triclinic PME": (NonbondedForce.PME, TRICLINIC),
}
KINDS = ["charges", "atomic", "dipole", "quadrupole", "charges+dipole"]


@pytest.mark.parametrize("name", SUMS)
@pytest.mark.parametrize("change", [[0.3, -0.5, 0.1, 0.1], [0.4, 0.3, 0.2, 0.1]], ids=["neutral", "redox"])
def test_potential_is_the_derivative_of_openmms_energy(platform, name, change):
    toy = toy_system(toy_model(total=-1), *SUMS[name], ions=[1, 1, -1, 2])
    model = Model(SYMBOLS, GEOMETRY, [[0]], np.reshape(change, (4, 1, 1)))
    ours = Evaluator(QuantumCenter(model, range(4)), toy.system, platform)(toy.positions).energies[0]

    reference = [toy.nonbonded.getParticleParameters(i) for i in range(4)]
    energies = []
    for sign in (1, -1):
        for i, (charge, sigma, epsilon) in enumerate(reference):
            toy.nonbonded.setParticleParameters(i, charge._value + sign * change[i], sigma, epsilon)
        energies.append(potential_energy(make_context(toy.system, toy.positions)))
    assert abs(ours) > 1
    assert ours == pytest.approx((energies[0] - energies[1]) / 2, abs=0.01 if "E" in name else 1e-6)


def test_madelung_constant_of_rock_salt(platform):
    cells = np.mgrid[:2, :2, :2].reshape(3, -1).T
    crystal = Environment((-1.0) ** cells.sum(axis=1), "ewald", 2 * np.eye(3))
    center = QuantumCenter(Model(["Na"], [[0, 0, 0]], [[0]], [[[1]]]), [0])
    assert Evaluator(center, crystal, platform)(cells).energies[0] / COULOMB == pytest.approx(
        -1.747565, abs=1e-4
    )


@pytest.mark.parametrize("name", ["bare", "periodic reaction field", "triclinic PME"])
def test_multipoles_are_the_limit_of_a_small_cluster_of_charges(platform, name, rng):
    toy = toy_system(toy_model(), *SUMS[name], ions=[1])
    environment = replace(Environment.from_system(toy.system), masses=None)
    environment.charges[:4] = 0
    square = Rotation.random(rng=rng).apply([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]) * 1e-4
    # State 0 is a pure dipole, and state 1 a pure quadrupole.
    charges = np.array(
        [np.diag(pair) for pair in zip([100, 50, -100, -50], [3e5, -3e5, 3e5, -3e5], strict=True)]
    )
    dipoles = np.einsum("aij,ax->ijx", charges, square)
    quadrupoles = np.einsum("aij,ax,ay->ijxy", charges, square, square)
    with pytest.warns(UserWarning, match="closest atoms"):
        model = Model(["H"] * 4, square, np.diag([0, 100]), charges, dipoles, quadrupoles)
        expanded = model.with_expansion("quadrupole")
    toy.positions[:4] = Rotation.random(rng=rng).apply(square) + toy.positions[0]
    exact, ours = (
        Evaluator(QuantumCenter(each, range(4)), environment, platform)(toy.positions).energies - [0, 100]
        for each in (model, expanded)
    )
    assert np.abs(exact).min() > 0.05
    np.testing.assert_allclose(ours, exact, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["bare", "periodic reaction field", "triclinic PME"])
def test_gradients_and_couplings_equal_finite_differences(platform, name, kind):
    toy = toy_system(toy_model(kind, total=-1), *SUMS[name], ions=[1], waters=15)
    evaluator = Evaluator(toy.center, toy.system, platform)
    states, particles = evaluator(toy.positions), [0, 1, 3, 4, 5, 21]

    def energies_and_overlaps(positions):
        moved = evaluator(positions)
        overlaps = states.vectors.T @ moved.vectors
        return np.vstack([moved.energies, overlaps * np.sign(np.diag(overlaps))])

    slopes = central_differences(energies_and_overlaps, toy.positions, particles, 1e-6)
    for i in range(3):
        np.testing.assert_allclose(states.gradient(i)[particles], slopes[..., 0, i], atol=1e-4, rtol=1e-7)
        for j in range(3):
            np.testing.assert_allclose(
                states.coupling(i, j)[particles], slopes[..., 1 + i, j], atol=1e-5, rtol=1e-6
            )


@pytest.mark.parametrize("kind", ["charges", "atomic"])
@pytest.mark.parametrize("name", ["periodic reaction field", "PME", "triclinic PME"])
def test_any_particle_may_be_moved_by_box_vectors(platform, name, kind, rng):
    toy = toy_system(toy_model(kind, total=-1), *SUMS[name], ions=[1])
    evaluator = Evaluator(toy.center, toy.system, platform)
    before = evaluator(toy.positions)
    after = evaluator(toy.positions + rng.integers(-3, 4, toy.positions.shape) @ toy.box + [0.3, -7.1, 0.9])
    np.testing.assert_allclose(after.energies, before.energies, atol=1e-8)
    np.testing.assert_allclose(after.gradient(1), before.gradient(1), atol=1e-6)
    np.testing.assert_allclose(after.dipoles, before.dipoles, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_turning_the_frame_and_its_box_changes_nothing(platform, kind, rng):
    toy = toy_system(toy_model(kind), box=TRICLINIC)
    evaluator, turn = Evaluator(toy.center, toy.system, platform), Rotation.random(rng=rng).as_matrix()
    before, after = evaluator(toy.positions), evaluator(toy.positions @ turn.T, toy.box @ turn.T)
    np.testing.assert_allclose(after.energies, before.energies, atol=1e-8)
    np.testing.assert_allclose(after.gradient(2), before.gradient(2) @ turn.T, atol=1e-6)
    np.testing.assert_allclose(after.dipoles, before.dipoles @ turn.T, atol=1e-10)


def test_a_long_thin_box_equals_its_supercell(platform, rng):
    box = np.diag([0.9, 1.1, 6.0])
    charges, positions = np.array([0, 1, -1, 0.5, -0.5]), rng.random((5, 3)) @ box
    center = QuantumCenter(Model(["Na"], [[0, 0, 0]], [[0]], [[[1]]]), [0])
    cell = Evaluator(center, Environment(charges, "ewald", box), platform)(positions)
    shifts = np.mgrid[:5, :4, :1].reshape(3, -1).T @ box
    large = Environment(np.tile(charges, 20), "ewald", box * [[5], [4], [1]])
    supercell = Evaluator(center, large, platform)(np.concatenate([positions + shift for shift in shifts]))
    assert cell.energies[0] == pytest.approx(supercell.energies[0], abs=0.01)


@pytest.mark.parametrize("kind", ["charges", "atomic"])
def test_platform_agrees_with_the_reference(platform, kind):
    toy = toy_system(toy_model(kind), box=TRICLINIC, waters=100)
    ours = Evaluator(toy.center, toy.system, platform)(toy.positions)
    copy = openmm.XmlSerializer.clone(toy.system)
    reference = Evaluator(toy.center, copy, "reference")(toy.positions)
    np.testing.assert_allclose(ours.energies, reference.energies, atol=1e-9)
    np.testing.assert_allclose(ours.gradient(1), reference.gradient(1), atol=1e-8)
