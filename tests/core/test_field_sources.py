"""Applied fields and induced dipoles, against the point charges that they are the limit of."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from openmm import NonbondedForce
from systems import CUBIC, PLATFORMS, central_differences, toy_model, toy_system

from openmm_pmm import Evaluator, InputError, QuantumCenter
from openmm_pmm.core.environment import Environment
from openmm_pmm.core.fields.sources import AppliedField, PointDipoles
from openmm_pmm.units import COULOMB

KINDS = ["charges", "atomic", "quadrupole"]


def among(model, charges, positions, **options):
    environment = Environment(np.append(np.zeros(4), charges))
    return Evaluator(QuantumCenter(model, range(4)), environment)(positions, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_an_applied_field_is_that_of_a_distant_capacitor(kind):
    model, field, distance = toy_model(kind, total=1.0), np.array([300.0, -400.0, 0.0]), 2000.0
    plates = np.outer([-1, 1], field / 500) * distance
    charge = 500 * distance**2 / (2 * COULOMB)
    expected = among(model, [charge, -charge], np.vstack([model.geometry, plates]))
    for source, time in ((AppliedField(field), 0), (AppliedField(lambda t: field * np.cos(t)), 2 * np.pi)):
        states = among(model, [], model.geometry, sources=[source], time=time)
        assert_allclose(states.energies, expected.energies, atol=1e-5)
        assert_allclose(states.gradient(1), expected.gradient(1)[:4], atol=1e-3)
    alone = among(model, [], model.geometry).energies
    assert_allclose(
        among(model, [], model.geometry, sources=[source], time=np.pi / 2).energies, alone, atol=1e-9
    )


@pytest.mark.parametrize("kind", KINDS)
def test_induced_dipoles_are_close_pairs_of_charges(kind, rng):
    model, dipoles = toy_model(kind), rng.normal(0, 0.03, (2, 3))
    places = np.array([[0.1, 0.3, 0.2], [-0.3, 0.1, -0.2]])
    pairs = np.vstack([model.geometry, places + dipoles / 2e3, places - dipoles / 2e3])
    states = among(
        model, [0, 0], np.vstack([model.geometry, places]), sources=[PointDipoles([4, 5], dipoles)]
    )
    assert np.abs(states.energies - among(model, [], model.geometry).energies).max() > 0.5
    assert_allclose(states.energies, among(model, [1e3, 1e3, -1e3, -1e3], pairs).energies, atol=1e-6)


@pytest.mark.parametrize("backend", PLATFORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_all_sources_together_give_their_gradient(kind, backend, rng):
    toy = toy_system(toy_model(kind, total=1.0), NonbondedForce.PME, waters=3)
    evaluator = Evaluator(toy.center, toy.system, backend=backend)
    sources = [AppliedField([100, 0, -50]), PointDipoles([4, 7], rng.normal(0, 0.05, (2, 3)))]
    states = evaluator(toy.positions, sources=sources)
    slopes = central_differences(
        lambda x: evaluator(x, sources=sources).energies[1], toy.positions, range(8), 1e-6
    )
    assert_allclose(states.gradient(1)[:8], slopes, atol=1e-3)
    toy.positions[4:7] += CUBIC[0]
    assert_allclose(evaluator(toy.positions, sources=sources).energies, states.energies, atol=1e-9)
    with pytest.raises(InputError, match="no other source"):
        states.correction(1)
