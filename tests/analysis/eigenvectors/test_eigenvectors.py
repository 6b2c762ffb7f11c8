import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

from openmm_pmm import Evaluator, InputError, Model, QuantumCenter
from openmm_pmm.analysis.eigenvectors.components import (
    DYNAMIC,
    STATIC,
    UNPERTURBED,
    EigenvectorAnalysis,
    components_table,
    principal_components,
)
from openmm_pmm.analysis.eigenvectors.following import StateFollower
from openmm_pmm.analysis.eigenvectors.plots import plot_coefficients, plot_components, plot_composition
from openmm_pmm.core.environment import Environment


def turned(angles):
    """State 0 untouched; states 1 and 2 turned into each other."""
    vectors = np.tile(np.eye(3), (len(angles), 1, 1))
    vectors[:, 1, 1] = vectors[:, 2, 2] = np.cos(angles)
    vectors[:, 2, 1], vectors[:, 1, 2] = np.sin(angles), -np.sin(angles)
    return vectors


def with_random_signs(vectors, rng):
    return vectors * rng.choice([-1, 1], (len(vectors), 1, vectors.shape[2]))


def sweep(coupling, frames=40):
    """Two levels that cross half way."""
    return np.linalg.eigh([[[x, coupling], [coupling, -x]] for x in np.linspace(-1, 1, frames)])[1]


@pytest.mark.parametrize(
    ("middle", "half_width", "kind"), [(0.05, 0.1, UNPERTURBED), (0.6, 0.1, STATIC), (0.3, 1.0, DYNAMIC)]
)
def test_a_uniform_swing_has_the_closed_form_weights(rng, middle, half_width, kind):
    angles = middle + half_width * np.linspace(-1, 1, 2001)[1::2]
    ground, first, _ = principal_components(with_random_signs(turned(angles), rng))
    mean_cosine = np.sin(2 * half_width) / (2 * half_width)
    assert first.weights == pytest.approx([(1 + mean_cosine) / 2, (1 - mean_cosine) / 2, 0], abs=1e-6)
    assert first.components[:, 0] == pytest.approx([0, np.cos(middle), np.sin(middle)], abs=1e-9)
    assert first.composition[1] == pytest.approx((1 + mean_cosine * np.cos(2 * middle)) / 2, abs=1e-6)
    assert first.projections[:, 0] == pytest.approx(np.cos(angles - middle))
    assert (ground.kind, first.kind) == (UNPERTURBED, kind)


def test_an_exchange_of_states_is_a_static_mixture():
    ground = principal_components([np.eye(3)[:, [1, 0, 2]]] * 4)[0]
    assert (ground.kind, ground.likeness) == (STATIC, 0)


def test_signs_are_followed_round_a_whole_turn(rng):
    vectors = turned(np.linspace(0, 2 * np.pi, 50))
    assert principal_components(with_random_signs(vectors, rng))[1].samples == pytest.approx(vectors[:, :, 1])


@pytest.mark.parametrize("order", ["overlap", "character"])
def test_identity_is_followed_through_a_narrow_crossing(rng, order):
    vectors = with_random_signs(sweep(1e-4), rng)
    by_energy, followed = principal_components(vectors)[0], principal_components(vectors, order=order)[0]
    assert by_energy.weights == pytest.approx([0.5, 0.5], abs=1e-3)
    assert followed.samples == pytest.approx(np.tile([1, 0], (40, 1)), abs=1e-2)
    assert (followed.kind, followed.crossings, by_energy.crossings) == (UNPERTURBED, 1, 1)


def test_a_sign_survives_crossing_and_crossing_back(rng):
    vectors = with_random_signs(np.concatenate([sweep(1e-4), sweep(1e-4)[::-1]]), rng)
    assert principal_components(vectors)[0].samples.sum(axis=1) == pytest.approx(1, abs=1e-2)


def test_overlap_stays_adiabatic_at_a_wide_crossing_and_character_does_not():
    for order, ranks in (("overlap", [0, 1]), ("character", [1, 0])):
        follower = StateFollower(order)
        for vectors in sweep(0.3):
            follower(vectors)
        assert follower.ranks.tolist() == ranks


def test_streaming_gives_the_same_in_constant_memory(rng):
    vectors = turned(rng.normal(0.4, 0.2, 3000))
    analysis, sizes = EigenvectorAnalysis(3, max_samples=100), []
    for chunk in np.split(vectors, 10):
        analysis.add(chunk)
        sizes.append(len(pickle.dumps(analysis)))
    result = analysis.result()[1]
    correlation = np.einsum("ti,tj->ij", vectors[:, :, 1], vectors[:, :, 1]) / 3000
    assert result.weights == pytest.approx(np.linalg.eigvalsh(correlation)[::-1], abs=1e-12)
    assert result.samples == pytest.approx(vectors[:: result.stride, :, 1])
    assert len(result.samples) <= 100 and sizes[-1] < 1.5 * sizes[0]


def test_errors_match_the_scatter_of_correlated_runs(rng):
    runs = 0.15 * lfilter([1], [1, -0.9], rng.normal(size=(30, 900)))[:, 100:]
    results = [principal_components(turned(angles), [1])[0] for angles in runs]
    scatter = np.std([result.weights[0] for result in results], ddof=1)
    assert np.mean([result.weight_errors[0] for result in results]) == pytest.approx(scatter, rel=0.35)


def test_the_unperturbed_states_are_those_of_the_isolated_molecule():
    model = Model(["H"], [[0, 0, 0]], [[50, 40, 0], [40, 60, 10], [0, 10, -30]])
    states = Evaluator(QuantumCenter(model, [0]), Environment(np.zeros(1)))([[0, 0, 0]])
    analysis = EigenvectorAnalysis(3)
    analysis.add(states)
    assert np.array([result.composition for result in analysis.result()]) == pytest.approx(np.eye(3))


def test_a_moving_unperturbed_basis_keeps_its_signs():
    bases = turned(np.linspace(0, 3, 60))
    analysis = EigenvectorAnalysis(3, [1])
    analysis.add(bases @ turned([0.5]), bases @ np.diag([0.0, 1, 2]) @ bases.swapaxes(1, 2))
    assert analysis.result()[0].weights[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((4, 3, 2)),), "shape"),
        ((np.ones(3),), "shape"),
        (([np.eye(2), np.ones((2, 2))],), "frame 1 .* not orthonormal"),
        ((np.full((1, 2, 2), np.nan),), "NaN"),
        ((np.zeros((0, 2, 2)),), "no frame"),
        ((np.eye(2), [2]), "from 0 to 1"),
        ((np.eye(2), None, "size"), "unknown order"),
        ((np.eye(2), None, "energy", 95), "threshold"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        principal_components(*arguments)


def test_plots_and_table_show_every_frame(rng):
    results = principal_components(turned(rng.normal(0, 0.7, 200)))
    assert "| 1 | dynamic mixture |" in components_table(results)
    for figure in (plot_components(results), plot_coefficients(results[1], [1, 2])):
        meshes = [axis.collections[0] for axis in figure.axes if axis.get_aspect() == 1]
        assert meshes and all(mesh.get_array().sum() == 200 for mesh in meshes)
    assert sum(bar.get_height() for bar in plot_composition(results).axes[0].patches) == pytest.approx(3)
    single = principal_components(np.ones((1, 1, 1)))
    assert plot_components(single).axes and UNPERTURBED in components_table(single)
