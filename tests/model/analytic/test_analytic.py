import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from openmm_pmm.errors import InputError
from openmm_pmm.formats.load import load_model
from openmm_pmm.geometry.internal_coordinates import angle, distance, out_of_plane, torsion
from openmm_pmm.model.analytic import expressions as ex
from openmm_pmm.model.analytic.surface import AnalyticSurface
from openmm_pmm.model.model import Model

# Bonds of 0.13, 0.15 and 0.11 nm, right angles, and a torsion of 60 degrees.
POSITIONS = np.array([[0.13, 0, 0], [0, 0, 0], [0, 0, 0.15], [0.055, 0.055 * 3**0.5, 0.15]])
TWIST = torsion(0, 1, 2, 3)


@pytest.fixture(scope="module")
def surface():
    x = ex.morse(distance(1, 2), 0.14, 20)
    mixed = (2 - ex.cosine(TWIST, 2) + 3 * ex.linear(angle(0, 1, 2), 1.0)).grouped()
    coupling = 70 * ex.cosine(TWIST) * ex.gaussian(distance(2, 3), 0.1, 0.05) + 9 * ex.sine(TWIST)
    upper = 300 + mixed**3 * ex.saturating(out_of_plane(1, 0, 2, 3), 0.1, 0.5)
    lower = np.float64(4) * ex.exponential(distance(0, 1), 0.1, 30)
    return AnalyticSurface.from_matrix([[lower, coupling], [coupling, upper]], common=2e5 * x**2)


def test_values_equal_the_formulas(surface):
    common = 2e5 * ((1 - np.exp(-0.2)) / 20) ** 2
    coupling = 35 * np.exp(-0.04) + 9 * 3**0.5 / 2
    volume = np.linalg.det([v / np.linalg.norm(v) for v in POSITIONS[[0, 2, 3]]])
    upper = 300 + (2.5 + 3 * (np.pi / 2 - 1)) ** 3 * 0.5 * np.tanh((volume - 0.1) / 0.5)
    expected = [[common + 4 * np.exp(-0.9), coupling], [coupling, common + upper]]
    np.testing.assert_allclose(surface(POSITIONS)[0], expected, rtol=1e-12)


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_gradient_equals_finite_differences(surface, rng, noise):
    positions = POSITIONS + rng.normal(scale=noise, size=(4, 3))
    steps = 1e-6 * np.eye(12).reshape(12, 4, 3)
    numeric = np.stack([surface(positions + s)[0] - surface(positions - s)[0] for s in steps], -1) / 2e-6
    np.testing.assert_allclose(surface(positions)[1].reshape(2, 2, 12), numeric, atol=1e-4)


def test_gradient_where_a_factor_is_zero():
    x, y = ex.linear(distance(0, 1), 0.13), ex.linear(distance(1, 2))
    gradient = AnalyticSurface.from_matrix([[x * y]])(POSITIONS)[1]
    assert gradient[0, 0, 0] == pytest.approx([0.15, 0, 0])


def test_unchanged_by_rotation_and_translation(surface):
    moved = Rotation.from_rotvec([1, -2, 0.5]).apply(POSITIONS) + 3
    np.testing.assert_allclose(surface(moved)[0], surface(POSITIONS)[0], atol=1e-9)


@pytest.mark.parametrize("constant", [False, True])
def test_round_trips(surface, tmp_path, constant):
    surface = AnalyticSurface.from_matrix([[1, 2], [2, 3]]) if constant else surface
    Model("HOOH", POSITIONS, surface).save(tmp_path / "model.h5")
    for copy in (
        load_model(tmp_path / "model.h5").hamiltonian,
        pickle.loads(pickle.dumps(surface)),
        AnalyticSurface.from_matrix(*surface.to_matrix()),
    ):
        for found, expected in zip(copy(POSITIONS), surface(POSITIONS), strict=True):
            np.testing.assert_array_equal(found, expected)


def test_stored_sample(surface, samples):
    stored = load_model(samples / "analytic-v1.h5").hamiltonian
    np.testing.assert_allclose(stored(POSITIONS)[0], surface(POSITIONS)[0], rtol=1e-12)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0, ex.cosine(TWIST)], [ex.sine(TWIST), 0]], "not symmetric"),
        ([[0, 1]], "square"),
        ([[ex.linear(TWIST)]], "jump at 180"),
        ([[ex.cosine(TWIST, 1.5)]], "jump at 180"),
        ([[np.nan * ex.cosine(TWIST)]], "not finite"),
    ],
)
def test_bad_matrices_are_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        AnalyticSurface.from_matrix(matrix)


def test_bad_algebra_is_refused():
    with pytest.raises(InputError, match="powers"):
        ex.cosine(TWIST) ** -1
    with pytest.raises(InputError, match="holds a product"):
        (ex.cosine(TWIST) ** 2).grouped()


@pytest.mark.parametrize("name", ["functions", "parts", "terms"])
def test_damaged_tables_never_reach_the_kernel(surface, name):
    damaged = getattr(surface.table, name).copy()
    damaged[-1, 1] = 1000
    with pytest.raises(InputError, match="do not fit together"):
        replace(surface.table, **{name: damaged})


def test_too_few_atoms_are_refused(surface):
    with pytest.raises(InputError, match="at least 4 atoms"):
        Model("HOO", POSITIONS[:3], surface)
