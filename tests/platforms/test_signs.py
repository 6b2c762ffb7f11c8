"""The conventions for the signs and the order of eigenvectors."""

import itertools

import numpy as np
import pytest

from openmm_pmm.platforms.signs import largest_positive, match_columns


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
