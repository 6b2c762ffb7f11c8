from dataclasses import replace

import numpy as np
import systems
from numpy.testing import assert_allclose

from openmm_pmm.core.center import QuantumCenter
from openmm_pmm.core.evaluator import Evaluator
from openmm_pmm.model.shepard.data_point import DataPoint
from openmm_pmm.model.shepard.expansions import default_coordinates
from openmm_pmm.model.shepard.surface import ShepardCharges, ShepardSurface


def test_forces_and_couplings_follow_the_moving_charges(rng):
    toy, points = systems.toy_model(), []
    for geometry in toy.geometry + rng.normal(0, 0.003, (6, 4, 3)):
        flow = systems.symmetric(rng.normal(0, 3, (4, 3, 3, 4, 3)), 1)
        charges = toy.charges + systems.charge_matrices(rng, 4, 3) / 4
        points.append(
            DataPoint(geometry, *toy.hamiltonian(geometry), None, charges, flow - flow.mean(axis=0))
        )
    coordinates = default_coordinates([(0, 1), (0, 2), (0, 3)], toy.geometry)
    surface, charges = (kind.from_points(points, coordinates) for kind in (ShepardSurface, ShepardCharges))
    model = replace(toy, hamiltonian=surface, charge_surface=charges)
    solvated = systems.toy_system(model)
    system, positions = solvated.system, solvated.positions
    evaluate = Evaluator(QuantumCenter(model, range(4)), system)
    states, particles = evaluate(positions), [0, 1, 2, 3, 7]
    assert len(charges.neighbors(positions[:4]).points) > 1

    slopes = systems.central_differences(lambda x: evaluate(x).energies, positions, particles, 1e-6)
    for state in range(3):
        assert_allclose(states.gradient(state)[particles], slopes[..., state], atol=0.02)
    turning = systems.central_differences(
        lambda x: (overlap := states.vectors.T @ evaluate(x).vectors)[0, 1] * np.sign(overlap[1, 1]),
        positions,
        particles,
        1e-6,
    )
    assert_allclose(states.coupling(0, 1)[particles], turning, atol=1e-3)

    frozen = replace(model, charges=charges(positions[:4])[0], charge_surface=None)
    fixed = Evaluator(QuantumCenter(frozen, range(4)), system)(positions)
    assert_allclose(fixed.energies, states.energies, atol=1e-8)
    assert np.abs(fixed.gradient(1) - states.gradient(1)).max() > 10
