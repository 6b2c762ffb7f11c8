import iminium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from openmm_pmm.builder import Level
from openmm_pmm.builder.growth.calculator import PointCalculator
from openmm_pmm.builder.growth.equivalence import feasible_exchanges, find_symmetry
from openmm_pmm.builder.growth.sampling import most_uncertain
from openmm_pmm.builder.growth.settings import GrowthSettings
from openmm_pmm.builder.growth.stencil import cartesian_derivatives, displaced
from openmm_pmm.errors import PMMWarning, SimulationError
from openmm_pmm.geometry.symmetry import complete_group
from openmm_pmm.model.shepard.data_point import DataPoint
from openmm_pmm.model.shepard.surface import ShepardSurface

WATER = np.array([[0, 0, 0], [0.097, 0, 0], [-0.026, 0.091, 0.0]])


@pytest.mark.parametrize(("central", "count", "tolerance"), [(True, 157, 1e-6), (False, 91, 1e-3)])
def test_the_stencil_gives_all_cartesian_derivatives(rng, central, count, tolerance):
    point, calls = iminium.point(iminium.geometries(rng, 1)[0]), []

    def function(moves):
        calls.append(moves)
        return iminium.matrix(displaced(point.geometry, moves, 1e-5))

    _, gradient, hessian = cartesian_derivatives(function, point.geometry, 1e-5, 2, np.ones(6), central)
    assert len(calls) == count
    assert_allclose(gradient, point.gradient, atol=1e-6 * np.abs(gradient).max())
    assert_allclose(hessian, point.hessian, atol=tolerance * np.abs(hessian).max())


@pytest.mark.parametrize(
    ("level", "diabatize"),
    [
        (Level("casscf", "sto-3g", 2, active=(2, 2), higher_spin=1), "block"),
        (Level("cis", "sto-3g", 2), "properties"),
    ],
)
def test_derivatives_predict_separately_converged_neighbours(level, diabatize, rng):
    calculator = PointCalculator("OHH", WATER, level, GrowthSettings(diabatize=diabatize))
    x, step = WATER + rng.normal(0, 0.003, (3, 3)), rng.normal(0, 4e-4, (3, 3))
    point = calculator(x, 2, charge_gradient=diabatize == "properties")
    up, down = calculator(x + step), calculator(x - step)
    slope = np.einsum("ijax,ax", point.gradient, step)
    curvature = np.einsum("ijaxby,ax,by", point.hessian, step, step)
    assert_allclose((up.matrix - down.matrix) / 2, slope, atol=0.005 * np.abs(slope).max())
    assert_allclose(
        up.matrix + down.matrix - 2 * point.matrix, curvature, atol=0.01 * np.abs(curvature).max()
    )
    if diabatize == "properties":
        flow = np.einsum("aijbx,bx", point.charge_gradient, step)
        assert_allclose((up.charges - down.charges) / 2, flow, atol=0.02 * np.abs(flow).max())
        with pytest.raises(SimulationError, match="states are lost"):
            PointCalculator("OHH", WATER, level, GrowthSettings(diabatize=diabatize, least_overlap=0.9999))(
                1.2 * x
            )


def test_the_signs_of_symmetry_operations_are_measured():
    found = complete_group(find_symmetry(iminium.SYMBOLS, iminium.GEOMETRY, iminium.point), 6, 2)
    signs = {(tuple(op.permutation), op.mirror): np.prod(np.diag(op.states)) for op in found}
    expected = complete_group(iminium.SYMMETRY, 6, 2)
    assert signs == {(tuple(op.permutation), op.mirror): np.prod(np.diag(op.states)) for op in expected}


def test_an_exchange_that_the_states_break_is_left_out():
    def lopsided(x):
        point = iminium.point(x, 0)
        extra = np.diag([0, 1e4 * np.linalg.norm(x[0] - x[2])])
        return DataPoint(x, point.matrix + extra, charges=point.charges)

    with pytest.warns(PMMWarning, match="do not follow 4 exchanges"):
        group = complete_group(find_symmetry(iminium.SYMBOLS, iminium.GEOMETRY, lopsided), 6, 2)
    assert len(group) == 4
    assert all(operation.permutation[2] == 2 for operation in group)


def test_a_methyl_group_turns_but_does_not_invert():
    corners = 0.063 * np.array([[0, 0, 0], [1.3, 1.3, 1.3], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    exchanges = feasible_exchanges("CFHHH", corners)
    assert len(exchanges) == 5  # C3v without the identity
    assert all(op.mirror == (np.linalg.det(np.eye(5)[op.permutation]) < 0) for op in exchanges)


def test_new_points_are_unsure_ones_apart_from_each_other():
    points = [iminium.point(iminium.twisted(angle)) for angle in (0, 0.2)]
    surface = ShepardSurface.from_points(points, iminium.COORDINATES, symmetry=iminium.SYMMETRY)
    angles = [0.2, 0.1, 1.5, 1.49, np.pi - 1.5, 0.85]
    candidates = [iminium.twisted(angle) for angle in angles]
    first, second = most_uncertain(surface, candidates, 2)
    assert first in (2, 3, 4)
    assert second == 5
    assert most_uncertain(surface, candidates, 1, avoided=[candidates[2]]) == [5]
    assert len(most_uncertain(surface, candidates, 6)) == 4  # neither a known point nor a chosen one's image
