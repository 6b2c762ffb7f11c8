import pickle
import warnings
from dataclasses import replace

import iminium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from openmm_pmm.errors import InputError, PMMWarning
from openmm_pmm.geometry.internal_coordinates import distance, inverse_distance
from openmm_pmm.geometry.symmetry import SymmetryOperation, complete_group
from openmm_pmm.model.model import Model
from openmm_pmm.model.shepard.data_point import DataPoint
from openmm_pmm.model.shepard.expansions import default_coordinates, differentiate
from openmm_pmm.model.shepard.surface import ShepardCharges, ShepardSurface, dual_level_surface
from openmm_pmm.model.shepard.weights import ShepardWeights
from openmm_pmm.storage.hdf5 import read_record

SOFT = ShepardWeights(power=12, cut=0.005)  # so that several of a few points always count


def interpolate(points, kind=ShepardSurface, **options):
    options = {"symmetry": iminium.SYMMETRY, "weights": SOFT, "trusted_distance": np.inf} | options
    return kind.from_points(points, iminium.COORDINATES, **options)


def rms_error(surface, geometries):
    return np.sqrt(np.mean([(surface(x)[0] - iminium.matrix(x)) ** 2 for x in geometries]))


def lowered(point, order):
    return DataPoint(point.geometry, *[point.matrix, point.gradient, point.hessian][: order + 1])


@pytest.fixture(scope="module")
def points():
    return [iminium.point(x) for x in iminium.geometries(np.random.default_rng(1), 24)]


@pytest.fixture(scope="module")
def surface(points):
    return interpolate(points)


@pytest.fixture(scope="module")
def charges(points):
    return interpolate(points, ShepardCharges)


def test_passes_through_a_point_with_its_gradient_and_hessian(points, surface):
    point = points[5]
    matrix, gradient = surface(point.geometry)
    assert_allclose(matrix, point.matrix, atol=1e-9)
    assert_allclose(gradient, point.gradient, atol=1e-7)
    hessian = differentiate(lambda x: surface(x)[1], point.geometry).reshape(point.hessian.shape)
    assert_allclose(hessian, point.hessian, atol=1e-6 * np.abs(point.hessian).max())


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_error_near_a_point_has_the_next_order(points, rng, order):
    lone = interpolate([lowered(points[0], order)], symmetry=())
    step = rng.normal(0, 2e-4, (6, 3))
    errors = [rms_error(lone, [points[0].geometry + scale * step]) for scale in (1, 0.5)]
    assert errors[0] / errors[1] == pytest.approx(2 ** (order + 1), rel=0.1)


@pytest.mark.parametrize(
    "weights",
    [
        SOFT,
        ShepardWeights(power=4, cut=0.1, smoothing=0.004),
        replace(SOFT, fade_distance=0.008, atom_weights=[12, 14, 1, 2, 0, 1]),
    ],
)
def test_gradient_against_finite_differences(surface, rng, weights):
    surface = replace(surface, weights=weights)
    for x in iminium.geometries(rng, 4):
        assert len(surface.neighbors(x).points) > 1
        numeric = differentiate(lambda y: surface(y)[0], x).reshape(2, 2, 6, 3)
        assert_allclose(surface(x)[1], numeric, atol=1e-6 * np.abs(numeric).max())


def test_weights_against_scipys_best_fit(points, rng):
    surface = interpolate(points, weights=ShepardWeights(power=6, cut=1e-12, smoothing=1e-9))
    x = iminium.geometries(rng, 1)[0]
    distances = np.array(
        [
            Rotation.align_vectors(operation.move(x - x.mean(0)), p.geometry - p.geometry.mean(0))[1] / 6**0.5
            for operation in complete_group(iminium.SYMMETRY, 6, 2)
            for p in points
        ]
    )
    found = surface.neighbors(x)
    assert found.distance == pytest.approx(distances.min())
    assert_allclose(found.weights, distances**-6 / (distances**-6).sum(), atol=1e-10)


def test_energy_is_the_integral_of_the_force_while_points_come_and_go(surface):
    angles = np.linspace(0.1, 0.1 + 2 * np.pi, 3001)
    path = [iminium.twisted(angle) + 0.002 * np.sin(np.arange(18)).reshape(6, 3) for angle in angles]
    matrices, gradients = map(np.array, zip(*map(surface, path), strict=True))
    work = np.einsum("tijax,tax->tij", (gradients[1:] + gradients[:-1]) / 2, np.diff(path, axis=0))
    assert_allclose(work, np.diff(matrices, axis=0), atol=1e-4)
    assert len({len(surface.neighbors(x).points) for x in path[::100]}) > 3


def test_moving_the_whole_molecule_changes_nothing(surface, rng):
    x, turn = iminium.geometries(rng, 1)[0], Rotation.random(rng=rng).as_matrix()
    matrix, gradient = surface(x @ turn.T + 7.0)
    assert_allclose(matrix, surface(x)[0], atol=1e-8)
    assert_allclose(gradient, surface(x)[1] @ turn.T, atol=1e-6)


def test_every_symmetry_image_gives_the_transformed_matrices(surface, charges, rng):
    x = iminium.geometries(rng, 1)[0]
    for operation in complete_group(iminium.SYMMETRY, 6, 2):
        moved = operation.move(x)
        assert_allclose(surface(moved)[0], operation.transform(surface(x)[0]), atol=1e-8)
        assert_allclose(
            charges(moved)[0], operation.transform(charges(x)[0][operation.permutation]), atol=1e-10
        )


def test_a_quarter_turn_of_data_serves_the_full_circle(rng):
    surface = interpolate([iminium.point(iminium.twisted(angle)) for angle in np.linspace(0, np.pi / 2, 5)])
    assert rms_error(surface, [iminium.twisted(angle) for angle in rng.uniform(-np.pi, np.pi, 30)]) < 0.1


def test_states_that_a_threefold_rotation_mixes():
    """The E x e problem of a triangle: D is linear in the degenerate pair of its sides' lengths."""
    phases = 2 * np.pi / 3 * np.arange(3)

    def exact(x):
        sides = np.linalg.norm(np.roll(x, 1, 0) - np.roll(x, 2, 0), axis=1)
        a, b = 1000 * sides @ np.cos(phases), 1000 * sides @ np.sin(phases)
        return np.array([[a, b], [b, -a]])

    c, s = np.cos(np.pi / 3), np.sin(np.pi / 3)
    turn = SymmetryOperation([1, 2, 0], [[c, s], [-s, c]])
    x = np.array([[0, 0, 0], [0.1, 0, 0], [0.03, 0.11, 0]])
    assert_allclose(exact(turn.move(x)), turn.transform(exact(x)), atol=1e-10)
    point = DataPoint(x, exact(x), differentiate(exact, x).reshape(2, 2, 3, 3))
    sides = [distance(0, 1), distance(1, 2), distance(0, 2)]
    surface = ShepardSurface.from_points([point], sides, symmetry=[turn])
    y = np.array([[0, 0, 0], [0.11, 0, 0], [0.05, 0.09, 0.01]])
    assert_allclose(surface(y)[0], exact(y), atol=1e-6)
    assert_allclose(surface(y)[1], differentiate(exact, y).reshape(2, 2, 3, 3), atol=1e-4)


def test_more_points_and_higher_orders_are_more_accurate(points, surface, rng):
    fresh = iminium.geometries(rng, 40)
    errors = [rms_error(interpolate([lowered(p, order) for p in points]), fresh) for order in (0, 1)]
    assert min(errors) > 10 * rms_error(surface, fresh)
    assert rms_error(interpolate(points[:2]), fresh) > 1.5 * rms_error(surface, fresh)


def test_points_without_derivatives_borrow_them(points, rng):
    mixed = [lowered(point, 2 if index < 6 else index % 2) for index, point in enumerate(points)]
    surface = interpolate(mixed)
    for point in mixed[6:8]:
        assert_allclose(surface(point.geometry)[0], point.matrix, atol=1e-9)
    assert_allclose(surface(mixed[7].geometry)[1], mixed[7].gradient, atol=1e-7)
    near = [point.geometry + rng.normal(0, 0.001, (6, 3)) for point in mixed[6:]]
    assert rms_error(surface, near) < 0.5 * rms_error(interpolate(mixed[:6]), near)


def test_uncertainty_ranks_the_true_errors(surface, rng):
    fresh = [x for noise in (0.002, 0.005, 0.01) for x in iminium.geometries(rng, 20, noise=noise)]
    fresh.sort(key=surface.uncertainty)
    assert rms_error(surface, fresh[-20:]) > 5 * rms_error(surface, fresh[:20])


def test_calibration_silences_a_misleading_point(points, rng):
    wrong = replace(points[3], hessian=4 * points[3].hessian)
    plain = interpolate([*points[:3], wrong, *points[4:]])
    calibrated, fresh = plain.calibrated(), iminium.geometries(rng, 60)
    assert calibrated.distance_scales.argmax() == 3
    assert rms_error(calibrated, fresh) < 0.3 * rms_error(plain, fresh)
    assert_allclose(calibrated(wrong.geometry)[0], wrong.matrix, atol=1e-9)
    assert calibrated.neighbors(fresh[0]).distance == pytest.approx(plain.neighbors(fresh[0]).distance)
    numeric = differentiate(lambda y: calibrated(y)[0], fresh[0]).reshape(2, 2, 6, 3)
    assert_allclose(calibrated(fresh[0])[1], numeric, atol=1e-6 * np.abs(numeric).max())


def cheap(x):
    matrix, gradient = iminium.surface(x)
    return 0.9 * matrix + 5 * np.eye(2), 0.9 * gradient


def test_dual_level_is_exact_at_its_points_and_better_than_either_part(points, rng):
    options = {"symmetry": iminium.SYMMETRY, "trusted_distance": np.inf}
    plain = [lowered(point, 0) for point in points]
    dual, fresh = dual_level_surface(cheap, plain, **options), iminium.geometries(rng, 30)
    assert_allclose(dual(points[3].geometry)[0], points[3].matrix, atol=1e-9)
    assert rms_error(dual, fresh) < 0.5 * min(rms_error(cheap, fresh), rms_error(interpolate(plain), fresh))
    full = dual_level_surface(cheap, points[:2], iminium.COORDINATES, **options)
    hessian = differentiate(lambda x: full(x)[1], points[0].geometry).reshape(points[0].hessian.shape)
    assert_allclose(hessian, points[0].hessian, atol=1e-6 * np.abs(hessian).max())


def test_a_correction_fades_to_exactly_zero():
    def pair(length):
        return np.array([[0, 0, 0], [0, length, 0]])

    weights = ShepardWeights(fade_distance=0.01)
    lone = ShepardSurface.from_points([DataPoint(pair(0.1), [[8.0]])], weights=weights, trusted_distance=1)
    assert [lone(pair(length))[0].item() for length in (0.1, 0.12, 0.2)] == pytest.approx([8, 4, 0])
    assert not lone(pair(0.2))[1].any()


def test_a_diatomic_follows_its_morse_curve():
    def morse(x):
        return np.array([[400 * (1 - np.exp(-20 * (np.linalg.norm(x[0] - x[1]) - 0.1))) ** 2]])

    def slope(x):
        return differentiate(morse, x).reshape(1, 1, 2, 3)

    pairs = [np.array([[0, 0, 0], [0, 0, r]]) for r in np.linspace(0.08, 0.16, 17)]
    data = [
        DataPoint(x, morse(x), slope(x), differentiate(slope, x).reshape(1, 1, 2, 3, 2, 3)) for x in pairs
    ]
    curve = ShepardSurface.from_points(data, [inverse_distance(0, 1)])
    x = np.array([[0.0, 0.01, 0.0], [0.07, 0.06, 0.08]])
    assert_allclose(curve(x)[0], morse(x), atol=0.02)
    assert_allclose(curve(x)[1].ravel(), differentiate(lambda y: curve(y)[0], x).ravel(), atol=0.01)


@pytest.mark.parametrize(
    ("geometry", "bonds"),
    [
        ([[0, 0, 0], [0, 0, 1.2], [0, 0, 2.6], [1, 0, 3], [-0.5, 0.9, 3], [-0.5, -0.9, 3]], "01 12 23 24 25"),
        (
            [[0, 0, -1.3], [0, 0, 0], [0, 0, 1.3], [1, 0, -1.9], [-1, 0, -1.9], [0, 1, 1.9], [0, -1, 1.9]],
            "01 12 03 04 25 26",
        ),
    ],
    ids=["nitrile", "allene"],
)
def test_default_coordinates_describe_straight_groups(geometry, bonds, rng):
    def pair_sum(x):
        return np.array([[np.exp(-10 * np.linalg.norm(x[:, None] - x, axis=-1)).sum()]])

    geometry = np.array(geometry) / 10
    coordinates = default_coordinates([tuple(map(int, bond)) for bond in bonds.split()], geometry)
    point = DataPoint(geometry, pair_sum(geometry), differentiate(pair_sum, geometry).reshape(1, 1, -1, 3))
    x = geometry + rng.normal(0, 1e-5, geometry.shape)
    assert_allclose(ShepardSurface.from_points([point], coordinates)(x)[0], pair_sum(x), atol=1e-6)


def test_charges_keep_their_sums_and_have_the_right_gradient(points, charges, rng):
    rounded = [replace(point, charges=point.charges.round(3)) for point in points]
    x = iminium.geometries(rng, 1)[0]
    values, gradient = interpolate(rounded, ShepardCharges)(x)
    assert_allclose(values.sum(axis=0), np.eye(2), atol=1e-14)
    assert_allclose(gradient.sum(axis=0), 0, atol=1e-12)
    assert_allclose(values, iminium.charges(x), atol=0.01)
    numeric = differentiate(lambda y: charges(y)[0], x).reshape(gradient.shape)
    assert_allclose(charges(x)[1], numeric, atol=1e-6)


def test_leaving_the_data_warns_once(points, rng):
    surface = interpolate(points, trusted_distance=None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for x in iminium.geometries(rng, 20):
            surface(x)
        with warnings.catch_warnings(action="ignore"):
            surface(1.3 * iminium.GEOMETRY)  # this does not use the warning up
        assert not caught
        for scale in (1.4, 1.5, 1.6):
            surface(scale * iminium.GEOMETRY)
            with warnings.catch_warnings():  # libraries do this, and it clears Python's own record
                pass
        pickle.loads(pickle.dumps(surface))(1.7 * iminium.GEOMETRY)  # OpenMM calls such copies
    assert [warning.category for warning in caught] == [PMMWarning]
    assert "left the range" in str(caught[0].message)


def test_survives_a_file_and_a_pickle(surface, charges, rng, tmp_path):
    x = iminium.geometries(rng, 1)[0]
    Model(iminium.SYMBOLS, x, surface, charges(x)[0], charge_surface=charges).save(tmp_path / "model.h5")
    model = read_record(tmp_path / "model.h5", Model)
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(copy.hamiltonian(x)[1], surface(x)[1], rtol=1e-12)
        assert_allclose(copy.charge_surface(x)[1], charges(x)[1], rtol=1e-12, atol=1e-12)


def test_reads_the_first_stored_format(samples):
    model = read_record(samples / "shepard-v1.h5", Model)
    x = iminium.twisted(np.pi - 0.5)  # an image of one of its two points
    assert_allclose(model.hamiltonian(x)[0], iminium.matrix(x), atol=1e-8)
    assert_allclose(model.charge_surface(x)[0], iminium.charges(x), atol=1e-10)


def test_bad_input_is_named(points, surface):
    first = points[0]
    for message, action in {
        "at least one": lambda: interpolate([]),
        "point 1 has 6 atoms and 1 states": lambda: interpolate([first, DataPoint(first.geometry, [[0]])]),
        "need internal coordinates": lambda: ShepardSurface.from_points([first]),
        "only 1 of the molecule's 12": lambda: ShepardSurface.from_points([first], [distance(0, 1)]),
        "at least 10 atoms": lambda: ShepardSurface.from_points([first], [distance(0, 9)]),
        "also needs its gradient": lambda: replace(first, gradient=None),
        "has no charges": lambda: interpolate([lowered(first, 0)], ShepardCharges),
        "miss their sums": lambda: interpolate(
            [first, replace(first, charges=first.charges + 1)], ShepardCharges
        ),
        "have 6 atoms": lambda: surface(np.zeros((5, 3))),
        "NaN": lambda: surface(np.full((6, 3), np.nan)),
        "power must be positive": lambda: ShepardWeights(power=0),
        "2 atom_weights for 6": lambda: replace(surface, weights=ShepardWeights(atom_weights=[1, 1])),
    }.items():
        with pytest.raises(InputError, match=message):
            action()
