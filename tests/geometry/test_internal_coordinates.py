import numpy as np
import openmm
import pytest

from openmm_pmm.errors import InputError
from openmm_pmm.geometry import internal_coordinates as ic

POSITIONS = np.random.default_rng(0).normal(scale=0.15, size=(5, 3))
EVERY_KIND = ic.InternalCoordinates(
    [
        ic.distance(3, 1),
        ic.inverse_distance(0, 4),
        ic.angle(2, 0, 1),
        ic.torsion(4, 2, 1, 0),
        ic.torsion(0, 1, 3, 2),
        ic.out_of_plane(1, 4, 0, 3),
    ]
)


def test_derivatives_equal_finite_differences():
    steps = 1e-6 * np.eye(15).reshape(15, 5, 3)
    numeric = [EVERY_KIND.values(POSITIONS + s) - EVERY_KIND.values(POSITIONS - s) for s in steps]
    analytic = EVERY_KIND.wilson_matrix(POSITIONS).reshape(-1, 15)
    np.testing.assert_allclose(analytic, np.transpose(numeric) / 2e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("row", "expression"),
    [
        (0, "distance(p4,p2)"),
        (1, "1/distance(p1,p5)"),
        (2, "angle(p3,p1,p2)"),
        (3, "dihedral(p5,p3,p2,p1)"),
        (4, "dihedral(p1,p2,p4,p3)"),
    ],
)
def test_values_equal_openmm(row, expression):
    system = openmm.System()
    for _ in POSITIONS:
        system.addParticle(1.0)
    force = openmm.CustomCompoundBondForce(5, expression)
    force.addBond(range(5))
    system.addForce(force)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
    context.setPositions(POSITIONS)
    expected = context.getState(energy=True).getPotentialEnergy()._value
    assert EVERY_KIND.values(POSITIONS)[row] == pytest.approx(expected)


def test_tetrahedral_centre():
    corners = np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1]])
    value = ic.InternalCoordinates([ic.out_of_plane(0, 1, 2, 3)]).values(corners)
    assert value == pytest.approx(4 / 3**1.5)


def test_collinear_atoms_give_finite_derivatives():
    line = np.outer(np.arange(4), [0.1, 0, 0])
    values, slopes = ic.InternalCoordinates([ic.angle(0, 1, 2), ic.torsion(0, 1, 2, 3)])(line)
    assert values[0] == pytest.approx(np.pi)
    assert np.isfinite(slopes).all()


def test_coordinates_of_ethylene():
    found = ic.coordinates_from_bonds([(0, 1), (0, 2), (0, 3), (4, 1), (1, 5)])
    assert np.bincount([c.kind for c in found]).tolist() == [5, 0, 6, 4, 2]


def test_bad_atoms_are_refused():
    with pytest.raises(InputError, match="3 different atoms"):
        ic.InternalCoordinates([ic.angle(0, 1, 0)])
    with pytest.raises(InputError, match="at least 5 atoms"):
        EVERY_KIND(POSITIONS[:4])
