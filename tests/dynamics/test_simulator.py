import numpy as np
import openmm
import pytest
from systems import toy_model, toy_system

from openmm_pmm.dynamics.simulator import Simulator
from openmm_pmm.prepare.thermal import Start, seeds_from


@pytest.fixture
def toy():
    toy = toy_system(toy_model(), openmm.NonbondedForce.CutoffPeriodic, box=2.2 * np.eye(3), waters=3)
    toy.system.addForce(openmm.MonteCarloBarostat(1, 300, 1))
    return toy


def simulator_of(toy, seed=1):
    return Simulator(toy.system, toy.center, 300, seeds_from(np.random.default_rng(seed)))


def test_the_seed_and_the_state_decide_an_equilibration(toy):
    before = openmm.XmlSerializer.serialize(toy.system)
    first, same, *others = (
        simulator_of(toy, seed).equilibrate(Start(toy.positions), 0.001, 25, state)
        for seed, state in [(1, 0), (1, 0), (2, 0), (1, 2)]
    )
    assert np.array_equal(first.positions, same.positions)
    assert all(np.abs(first.positions - other.positions).max() > 1e-4 for other in others)
    assert first.box[0, 0] == same.box[0, 0] != 2.2
    assert openmm.XmlSerializer.serialize(toy.system) == before


def test_the_barostat_stops_at_the_excitation(toy):
    simulator = simulator_of(toy)
    simulator.place(bath := simulator.bath(0.001), Start(toy.positions))
    box = simulator.thermalize(bath, 10).box
    simulator.excite(bath, 2)
    assert simulator.force.getActiveState(bath) == 2
    assert simulator.thermalize(bath, 10).box[0, 0] == box[0, 0] != 2.2
