import dataclasses

import numpy as np
import pytest
from openmm import unit
from scipy.spatial.transform import Rotation
from systems import GEOMETRY, SYMBOLS, central_differences, toy_model, vibronic_surface

from openmm_pmm import InputError, Model, PMMWarning
from openmm_pmm.geometry.best_fit import BestFit
from openmm_pmm.model.surface import SumSurface
from openmm_pmm.units import HBAR

PAIR = ["H", "H"], [[0, 0, 0], [0.074, 0, 0]]


def test_quantities_are_converted():
    model = Model(
        ["h", "CL"],
        [[0, 0, 0], [1.3, 0, 0]] * unit.angstrom,
        np.diag([0, 1.0]) * unit.hartree,
        dipoles=np.ones((2, 2, 3)) * unit.elementary_charge * unit.bohr,
    )
    assert model.symbols == ("H", "Cl")
    assert model.geometry[1, 0] == pytest.approx(0.13)
    assert model.hamiltonian[1, 1] == pytest.approx(2625.4996, abs=1e-3)
    assert model.dipoles[0, 0, 0] == pytest.approx(0.0529177, abs=1e-6)


def test_a_model_is_immutable_and_keeps_its_own_arrays():
    matrix = np.eye(2)
    model = Model(*PAIR, matrix)
    matrix[0, 0] = 5
    assert model.hamiltonian[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        model.geometry[0, 0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.charges = None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            (*PAIR, [[0, 1], [2, 5]]),
            r"hamiltonian is not symmetric: element \[0, 1\] is 1, but \[1, 0\] is 2",
        ),
        ((*PAIR, [[-1e6, 0.1], [0.2, -1e6 + 5]]), "not symmetric"),
        ((*PAIR, np.eye(2), [[[0, 1], [0, 0]], [[0, -1], [0, 0]]]), "charges is not symmetric"),
        ((*PAIR, np.eye(2), np.zeros((3, 2, 2))), r"charges has the shape \(3, 2, 2\), expected \(2, 2, 2\)"),
        ((*PAIR, np.zeros((2, 3))), "must be square"),
        ((*PAIR, [[0, 0], [0, np.nan]]), "NaN"),
        ((*PAIR, np.eye(2) * 1j), "real numbers"),
        ((*PAIR, np.eye(2) * unit.nanometer), "hamiltonian must be real numbers in kilojoule/mole"),
        ((["H", "Xx"], PAIR[1], np.eye(2)), "'Xx' is not the symbol of an element"),
        ((["H"], PAIR[1], np.eye(2)), "geometry of 1 atoms"),
        ((*PAIR, lambda x: np.eye(2)), "must return two arrays"),
        ((*PAIR, lambda x: (np.triu(np.ones((2, 2))), np.zeros((2, 2, 2, 3)))), "not symmetric"),
        ((*PAIR, lambda x: (np.eye(2), np.zeros((2, 3, 2, 2)))), r"gradient \(states, states, atoms, 3\)"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Model(*arguments)


def test_doubtful_input_warns():
    with pytest.warns(PMMWarning, match="another unit"):
        Model(SYMBOLS, 10 * GEOMETRY, np.eye(2))
    with pytest.warns(PMMWarning, match=r"element \[0, 1\] sum to 0.200"):
        Model(*PAIR, np.eye(2), np.full((2, 2, 2), 0.1) * (1 - np.eye(2)))


def test_an_expansion_needs_its_moments():
    with pytest.raises(InputError, match="needs molecular quadrupoles"):
        toy_model("charges").with_expansion("quadrupole")
    with pytest.raises(InputError, match="needs atomic charges"):
        toy_model("dipole").with_expansion("charges")


def test_best_fit_is_scipys(rng):
    masses, positions = rng.uniform(1, 16, 4), rng.normal(size=(4, 3))
    fit = BestFit(GEOMETRY, masses)
    expected, _ = Rotation.align_vectors(positions - fit.weights @ positions, fit.reference, masses)
    np.testing.assert_allclose(fit(positions)[0], expected.as_matrix(), atol=1e-10)


def test_best_fit_finds_the_rotations_of_a_stack(rng):
    turns = Rotation.random(3, rng).as_matrix()
    stack = GEOMETRY @ turns.swapaxes(1, 2) + rng.normal(size=(3, 1, 3))
    np.testing.assert_allclose(BestFit(GEOMETRY, rng.uniform(1, 16, 4)).rotations(stack), turns, atol=1e-10)


def test_only_a_flexible_model_has_a_surface(rng):
    surface = vibronic_surface(rng)
    assert Model(SYMBOLS, GEOMETRY, surface).surface is surface
    assert Model(*PAIR, np.eye(2)).surface is None


def test_a_linear_molecule_gets_the_shortest_rotation():
    turn = Rotation.from_rotvec([0, 0.9, -1.7])
    rotation, response = BestFit(np.array(PAIR[1]), np.array([1.0, 19.0]))(turn.apply(PAIR[1]))
    np.testing.assert_allclose(rotation, turn.as_matrix(), atol=1e-10)
    assert np.isfinite(response).all()


def test_vibronic_surface_along_one_mode_is_the_series(rng):
    surface, q = vibronic_surface(rng), 1e-3
    shift = (
        q
        * HBAR
        / np.sqrt(surface.frequencies[2])
        * surface.modes[:, 2].reshape(4, 3)
        / np.sqrt(surface.masses)[:, None]
    )
    matrix, _ = surface(Rotation.random(rng=rng).apply(GEOMETRY + shift) + 3)
    expected = (
        surface.constant
        + q * surface.linear[..., 2]
        + q**2 * (surface.frequencies[2] / 2 * np.eye(3) - np.diag([0, 1, 0]))
    )
    np.testing.assert_allclose(matrix, expected, atol=1e-10)


def test_surface_gradients_equal_finite_differences(rng):
    surface = SumSurface((vibronic_surface(rng), vibronic_surface(rng)))
    positions = Rotation.random(rng=rng).apply(GEOMETRY + rng.normal(0, 0.01, (4, 3)))
    slopes = central_differences(lambda x: surface(x)[0], positions, range(4), 1e-6)
    np.testing.assert_allclose(surface(positions)[1], slopes.transpose(2, 3, 0, 1), atol=1e-4)
