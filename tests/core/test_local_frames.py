"""Atomic multipoles follow their own part of a flexible molecule."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from systems import PLATFORMS, central_differences, charge_matrices, symmetric

from openmm_pmm import Evaluator, Model, QuantumCenter, load_model
from openmm_pmm.core.environment import Environment
from openmm_pmm.excitons import ExcitonEvaluator
from openmm_pmm.geometry.local_frames import LocalFrames

# Acetaldehyde, with its C-C bond along z. The last three atoms are the methyl group's hydrogens.
SYMBOLS = "OCHCHHH"
METHYL = [[0.103 * np.cos(angle), 0.103 * np.sin(angle), -0.186] for angle in np.radians([0, 120, 240])]
GEOMETRY = np.array([[0.1, 0, 0.068], [0, 0, 0], [-0.1, 0, 0.047], [0, 0, -0.15], *METHYL])
CHARGES = np.array([0.8, -0.5, 0.6])
PLACES = np.array([[0.3, 0.1, -0.2], [-0.1, 0.3, 0.1], [0, -0.3, -0.3]])


@pytest.fixture
def model(rng):
    dipoles = symmetric(rng.normal(0, 0.01, (7, 2, 2, 3)), 1)
    quadrupoles = symmetric(symmetric(rng.normal(0, 0.001, (7, 2, 2, 3, 3)), 1), 3)
    charges = charge_matrices(rng, 7, 2)
    return Model(SYMBOLS, GEOMETRY, np.diag([0, 50]), charges, dipoles, quadrupoles, local_frames=True)


def evaluator(model, backend=None):
    return Evaluator(QuantumCenter(model, range(7)), Environment(np.append(np.zeros(7), CHARGES)), backend)


def test_a_twisted_molecule_is_the_model_whose_group_was_turned_by_hand(model):
    """The methyl carbon's group is its hydrogens and the axis, so all four atoms turn as one."""
    turn, geometry = Rotation.from_rotvec([0, 0, 1.1]).as_matrix(), GEOMETRY.copy()
    dipoles, quadrupoles = model.dipoles.copy(), model.quadrupoles.copy()
    geometry[3:], dipoles[3:], quadrupoles[3:] = (
        geometry[3:] @ turn.T,
        dipoles[3:] @ turn.T,
        turn @ quadrupoles[3:] @ turn.T,
    )
    by_hand = replace(model, geometry=geometry, dipoles=dipoles, quadrupoles=quadrupoles, local_frames=False)
    positions = Rotation.from_rotvec([1, 2, 3]).apply(np.vstack([geometry, PLACES]))
    found, expected = evaluator(model)(positions), evaluator(by_hand)(positions)
    assert_allclose(found.energies, expected.energies, atol=1e-9)
    assert_allclose(found.dipoles, expected.dipoles, atol=1e-12)
    assert (
        np.abs(evaluator(replace(model, local_frames=False))(positions).energies - expected.energies).max()
        > 1
    )


@pytest.mark.parametrize("backend", PLATFORMS)
@pytest.mark.parametrize("expansion", ["charges", "charges+dipole"])
def test_gradients_equal_finite_differences(model, rng, backend, expansion):
    model = replace(model, molecular_dipoles=3 * model.dipoles[0], expansion=expansion)
    evaluate, positions = (
        evaluator(model, backend),
        np.vstack([GEOMETRY + rng.normal(0, 0.01, (7, 3)), PLACES]),
    )
    slopes = central_differences(lambda x: evaluate(x).energies[1], positions, range(10), 1e-6)
    assert_allclose(evaluate(positions).gradient(1), slopes, atol=1e-4)


def test_excitons_and_stored_models_keep_the_frames(model, rng, tmp_path):
    model.save(tmp_path / "model.h5")
    positions = np.vstack([GEOMETRY + rng.normal(0, 0.01, (7, 3)), PLACES])
    single = evaluator(model)
    center, states = QuantumCenter(load_model(tmp_path / "model.h5"), range(7)), single(positions)
    excitons = ExcitonEvaluator([center], single.environment)(positions)
    assert_allclose(excitons.gaps, states.gaps[1:], atol=1e-9)
    assert_allclose(excitons.site_dipoles, states.dipoles[0, 1:], atol=1e-12)


@pytest.mark.parametrize(
    ("symbols", "geometry"),
    [
        ("NCCHHH", [[0, 0, 0.116], [0, 0, 0], [0, 0, -0.15], *METHYL]),
        ("OCO", [[0, 0, -0.116], [0, 0, 0], [0, 0, 0.116]]),
        (["Na", "O", "H", "H"], [[0, 0, -0.5], [0, 0, 0], [0.076, 0, 0.059], [-0.076, 0, 0.059]]),
    ],
)
def test_linear_groups_and_loose_atoms_turn_with_a_rigid_molecule(symbols, geometry):
    geometry, turn = np.array(geometry), Rotation.from_rotvec([0.7, -1.2, 0]).as_matrix()
    rotations, _ = LocalFrames(symbols, geometry, np.ones(len(geometry)))(geometry @ turn.T + 1)
    assert_allclose(rotations, np.broadcast_to(turn, rotations.shape), atol=1e-9)
