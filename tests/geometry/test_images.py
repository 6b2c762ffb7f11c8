"""Nearest images and unwrapping, against a search of all cells."""

import itertools

import numpy as np
import pytest

from openmm_pmm.geometry.images import nearest_images, separations, unwrap, unwrap_cluster

BOXES = {
    "rectangular": np.diag([2.0, 2.5, 3.0]),
    "dodecahedron": np.array([[2, 0, 0], [0, 2, 0], [1, 1, 2**0.5]]),
    "flat": np.array([[4, 0, 0], [1.9, 4, 0], [1.2, -1.7, 0.5]]),
    "not reduced": np.array([[2, 0, 0], [4.7, 2, 0], [-3.1, 2.9, 2]]),
}
every_box = pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)


@every_box
def test_nearest_images_are_the_shortest_of_all_cells(box, rng):
    vectors = rng.uniform(-0.5, 0.5, (200, 3)) @ box
    images = vectors[:, None] + np.array(list(itertools.product(range(-8, 9), repeat=3))) @ box
    shortest = images[np.arange(200), np.linalg.norm(images, axis=-1).argmin(axis=1)]
    far = vectors + rng.integers(-20, 21, vectors.shape) @ box
    assert nearest_images(far.reshape(4, 50, 3), box) == pytest.approx(shortest.reshape(4, 50, 3))


@every_box
def test_a_chain_longer_than_the_box_is_unwrapped(box, rng):
    chain = np.cumsum(rng.normal([0.1, 0, 0], 0.02, (60, 3)), axis=0)
    wrapped = chain + np.vstack([[0, 0, 0], rng.integers(-2, 3, (59, 3))]) @ box
    links, given = np.column_stack([np.arange(1, 60), np.arange(59)]), wrapped.copy()
    assert unwrap(wrapped, links, box) == pytest.approx(chain)
    assert np.array_equal(wrapped, given)
    assert np.array_equal(unwrap(chain, links, box), chain)
    shuffled = [0, *rng.permutation(np.arange(1, 15))]
    assert unwrap_cluster(wrapped[shuffled], box) == pytest.approx(chain[shuffled])


def test_no_box_one_point_and_positions_that_are_not_finite():
    points = np.array([[0.0, 0, 0], [5, 6, 7]])
    assert separations(points, None)[0, 1].tolist() == [5, 6, 7]
    assert np.array_equal(unwrap_cluster(points[1:], BOXES["flat"]), points[1:])
    found = nearest_images(np.array([[np.nan, 0, 0], [np.inf, 0, 0], [1e200, 1e100, 0]]), BOXES["flat"])
    assert np.isnan(found[:2, 0]).all()
