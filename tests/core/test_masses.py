"""Isotopes and repartitioned masses match their elements, and other elements do not."""

import numpy as np
import pytest
from systems import toy_model, toy_system

from openmm_pmm import Evaluator, InputError, Model, QuantumCenter, match_center
from openmm_pmm.core.environment import Environment
from openmm_pmm.geometry.elements import standard_mass, symbol_of_mass

H, D, T = 1.008, 2.0141, 3.016
GROUPS = [("C", 1), ("C", 2), ("C", 3), ("N", 1), ("N", 2), ("N", 3), ("O", 1), ("O", 2), ("S", 1)]


def group(mass, hydrogens, constrained_angles=False):
    """An atom with its hydrogens."""
    count = 1 + len(hydrogens)
    bonds = [(i, j) for j in range(count) for i in range(j) if i == 0 or constrained_angles]
    return Environment(np.zeros(count), masses=np.array([mass, *hydrogens]), bonds=np.array(bonds))


@pytest.mark.parametrize(
    ("symbol", "masses"),
    {
        "H": [1, H, 2, D, T],
        "He": [4.0026],
        "B": [10.013, 10.81, 11.009],
        "C": [12, 12.01, 13, 13.00335, 13.019],
        "N": [14, 14.01, 15.0001],
        "O": [15.9949, 16, 16.9991, 17.9992, 18],
        "F": [18.998, 19],
        "S": [32, 32.06, 33.9679],
        "Cl": [34.9689, 35.45, 35.5, 36.9659, 37],
        "Ar": [39.948],
        "Ca": [40.08],
        "Zn": [65.38, 65.41],
        "Br": [78.918, 79.9, 80.916, 81],
        "I": [126.9, 127],
    }.items(),
)
def test_a_lone_mass(symbol, masses):
    assert {symbol_of_mass(mass) for mass in masses} == {symbol}


@pytest.mark.parametrize("isotope", [H, D])
@pytest.mark.parametrize("heavy", [None, 1.5, 2.016, 3.0, 3.024, 4.0, 4.032, 5.0])
@pytest.mark.parametrize("digits", [2, 5])
def test_repartitioned_groups_are_their_element_and_no_other(isotope, heavy, digits):
    for symbol, count in GROUPS:
        hydrogen = max(heavy or 0, isotope)
        mass = round(standard_mass(symbol), digits) - count * (hydrogen - isotope)
        for constrained_angles in (False, True):
            environment = group(mass, [hydrogen] * count, constrained_angles)
            found = [environment.elements(particle) for particle in range(1 + count)]
            assert found[0][0] == symbol, (symbol, count)
            assert found[1:] == [("H",)] * count
            assert isotope == D or found[0] == (symbol,)


@pytest.mark.parametrize(
    ("symbol", "mass", "hydrogens"),
    [
        ("C", 12.011, [T]),
        ("C", 12.011, [H, D, T]),
        ("C", 12.011, [2, 2]),
        ("C", 12.011, [4, 4, 4]),  # made heavy at no atom's expense
        ("C", 13.003, [D, D, D]),
        ("C", 13.003 - 3 * 2.016, [3.024] * 3),
        ("C", 12.011 - 3 * 2.016, [3.024, 3.024, 4.03]),
        ("N", 15.0 - 2 * 2.992, [4, 4]),
        ("O", 17.999, [D, D]),
        ("O", 17.999 - 2 * 2.016, [3.024] * 2),
    ],
)
def test_labelled_groups(symbol, mass, hydrogens):
    assert group(mass, hydrogens).elements(0)[0] == symbol


def test_the_carbons_of_ethane_may_be_lighter_than_its_hydrogens():
    bonds = np.array([(0, 1), *((i // 5, i) for i in range(2, 8))])
    ethane = Environment(np.zeros(8), masses=np.array([3.035] * 2 + [4.0] * 6), bonds=bonds)
    assert [ethane.elements(particle) for particle in range(8)] == [("C",)] * 2 + [("H",)] * 6


@pytest.mark.parametrize("masses", [(13.003, 17.999, D, T), (12.011 - 7.984, 17.999, 5, 5)])
def test_a_labelled_centre_is_matched_and_a_wrong_order_refused(masses):
    toy = toy_system(model := toy_model(), waters=2)
    expected = Evaluator(toy.center, toy.system)(toy.positions).energies
    for particle, mass in enumerate(masses):
        toy.system.setParticleMass(particle, mass)
    center = match_center(model, [2, 1, 3, 0], toy.system, toy.positions)
    assert center.atoms == (0, 1, 2, 3)
    np.testing.assert_array_equal(Evaluator(center, toy.system)(toy.positions).energies, expected)
    for atoms in ([1, 0, 2, 3], [2, 1, 0, 3]):
        with pytest.raises(InputError, match="wrong element"):
            Evaluator(QuantumCenter(model, atoms), toy.system)


def test_a_mass_of_another_element_must_be_the_models():
    carbon14 = Environment(np.zeros(1), masses=np.array([14.003]))
    with pytest.raises(InputError, match=r"is C, but particle 0 .* mass of N"):
        Evaluator(QuantumCenter(Model("C", [[0, 0, 0]], [[0]]), [0]), carbon14)
    model = Model("C", [[0, 0, 0]], [[7]], masses=[14.003])
    assert Evaluator(QuantumCenter(model, [0]), carbon14)([[0, 0, 0]]).energies == [7]
