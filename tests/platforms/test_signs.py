"""The conventions for the signs and the order of eigenvectors."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm

from openmm_pmm.platforms.signs import largest_positive, leading_signs, match_columns
from openmm_pmm.vibronic.wells import follow_states


def test_any_sign_or_phase_gives_the_same_columns(rng):
    real = rng.normal(size=(5, 4, 3))
    for vectors, factors in (
        (real, rng.choice([-1, 1], (5, 1, 3))),
        (real + 1j * rng.normal(size=real.shape), np.exp(6j * rng.random((5, 1, 3)))),
    ):
        found = largest_positive(vectors)
        assert largest_positive(vectors * factors) == pytest.approx(found)
        assert found.real.max(axis=1) == pytest.approx(np.abs(vectors).max(axis=1))


@pytest.mark.parametrize("rounding", [-1e-14, 0, 1e-14])
def test_rounding_does_not_decide_a_tie(rounding):
    vectors = np.array([[-0.5, 0], [0.5 + rounding, 0]])
    assert largest_positive(vectors) == pytest.approx(np.array([[0.5, 0], [-0.5, 0]]))


def test_matched_columns_are_the_best_of_all_orders(rng):
    for overlap in np.linalg.qr(rng.normal(size=(20, 5, 5)))[0]:
        best = max(itertools.permutations(range(5)), key=lambda order: (overlap[range(5), order] ** 2).sum())
        assert tuple(match_columns(overlap)) == best


def test_the_compiled_loop_of_a_scan_matches_and_signs_states_alike(rng):
    turn = rng.normal(0, 0.08, (4, 4))
    path = np.array([expm(k * (turn - turn.T)) for k in range(30)])
    vectors = np.array([rng.permutation(step, axis=1) * rng.choice([-1, 1], 4) for step in path])
    followed = follow_states(rng.random((30, 4)), vectors, np.arange(30.0), 0.0, path[0], 1e-3, 1e-9)[1]
    assert followed == pytest.approx(path)
    for before, given, found in zip(followed, vectors[1:], followed[1:], strict=False):
        ordered = given[:, match_columns(before.T @ given)]
        assert found == pytest.approx(ordered * leading_signs(before.T @ ordered))
