"""Charges that depend on the geometry, against the same charges held fixed and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from native import analytic_model, with_scaled_charges
from numpy.testing import assert_allclose
from openmm import NonbondedForce

from openmm_pmm import Evaluator, QuantumCenter
from openmm_pmm.excitons import ExcitonEvaluator


@pytest.mark.parametrize("own_function", [False, True])
@pytest.mark.parametrize("expansion", ["charges", "charges+dipole", "dipole"])
def test_each_expansion_uses_the_charges_of_the_present_geometry(expansion, own_function, rng):
    charges = np.concatenate([systems.charge_matrices(rng, 3, 3), [0.2 * np.eye(3)]])
    model = replace(
        analytic_model(spacing=15), charges=charges, charge=None, dipoles=None, expansion=expansion
    )
    scaled = with_scaled_charges(model, diagonal=False).charge_surface
    model = replace(model, charge_surface=(lambda x: scaled(x)) if own_function else scaled)
    toy = systems.toy_system(model, NonbondedForce.NoCutoff, waters=4)
    evaluate, particles = Evaluator(toy.center, toy.system), [0, 1, 2, 3, 7]
    states = evaluate(toy.positions)

    frozen = replace(model, charges=scaled(toy.positions[:4])[0], charge_surface=None)
    expected = Evaluator(QuantumCenter(frozen, range(4)), toy.system)(toy.positions)
    assert_allclose(states.energies, expected.energies, atol=1e-9)
    assert_allclose(states.dipoles, expected.dipoles, atol=1e-9)
    sites = ExcitonEvaluator([toy.center], toy.system)(toy.positions)
    assert_allclose(sites.energies[0], expected.gaps[1], atol=1e-8)

    slopes = systems.central_differences(lambda x: evaluate(x).energies, toy.positions, particles, 1e-6)
    for state in range(3):
        assert_allclose(states.gradient(state)[particles], slopes[..., state], atol=1e-3)
    # The charges' own share of the gradient is far above that tolerance.
    assert np.abs(expected.gradient(1) - states.gradient(1)).max() > 0.02


def test_an_atom_whose_charge_cannot_change_stays_out_of_a_step(rng):
    charges = np.concatenate([systems.charge_matrices(rng, 3, 3), [0.2 * np.eye(3)]])
    model = with_scaled_charges(replace(analytic_model(), charges=charges, charge=None))
    toy = systems.toy_system(model, waters=1)
    assert Evaluator(toy.center, toy.system).embedding.multipoles.varying.tolist() == [0, 1, 2]
