import numpy as np
import pytest
from systems import spring

from openmm_pmm.errors import InputError
from openmm_pmm.prepare.wigner import HarmonicSampler
from openmm_pmm.units import BOLTZMANN, HBAR


@pytest.mark.parametrize(("quantum", "temperature"), [(True, 0), (True, 1000), (False, 300)])
def test_an_oscillator_has_its_mean_energy_half_in_either_form(rng, quantum, temperature):
    model, quantum_energy = spring(5e4), HBAR * np.sqrt(5e4 / 0.95)
    sampler = HarmonicSampler(model, temperature, quantum)
    positions, velocities = np.swapaxes([sampler(rng) for _ in range(4000)], 0, 1)
    occupation = 1 / np.expm1(quantum_energy / (BOLTZMANN * temperature)) if temperature else 0
    expected = quantum_energy * (occupation + 0.5) if quantum else BOLTZMANN * temperature
    assert np.mean([model.hamiltonian(x)[0] for x in positions]) == pytest.approx(expected / 2, rel=0.07)
    assert np.mean((velocities**2).sum(axis=2) @ model.masses) == pytest.approx(expected, rel=0.07)
    assert np.abs(model.masses @ velocities).max() < 1e-10


def test_a_saddle_point_is_refused():
    with pytest.raises(InputError, match="not a minimum"):
        HarmonicSampler(spring(-5e4), 300)


def test_a_fixed_atom_is_refused():
    with pytest.raises(InputError, match="has no mass"):
        HarmonicSampler(spring(5e4), 300, masses=[1, 0])
