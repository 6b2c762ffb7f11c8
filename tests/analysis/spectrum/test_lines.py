import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from openmm_pmm import Evaluator, InputError, Model, QuantumCenter
from openmm_pmm.analysis.spectrum.accumulator import SpectrumAccumulator
from openmm_pmm.analysis.spectrum.lines import ElectronicLines
from openmm_pmm.core.environment import Environment
from openmm_pmm.units import BOHR, HARTREE

# A two-level molecule in atomic units, with its dipoles along z.
GAP, GROUND, EXCITED, TRANSITION = 0.15, 0.6, 2.1, 1.3


def two_level_states(field, turn):
    """Between two distant charges that give a uniform `field` along the molecule's z."""
    geometry = np.array([[0, 0, 0.06], [0.07, 0, -0.05], [-0.07, 0, -0.05]])
    dipoles = np.array([[GROUND, TRANSITION], [TRANSITION, EXCITED]])[..., None] * [0, 0, BOHR]
    model = Model("OHH", geometry, np.diag([0, GAP * HARTREE]), dipoles=dipoles)
    distance = 40.0
    plates = model.center_of_mass + np.outer([-1, 1], [0, 0, distance * BOHR])
    environment = Environment(np.array([0, 0, 0, 1, -1]) * field * distance**2 / 2)
    return model, Evaluator(QuantumCenter(model, range(3)), environment)(turn.apply([*geometry, *plates]))


@pytest.mark.parametrize("field", [-0.08, -1e-3, 0.02, GAP / (EXCITED - GROUND)])
def test_the_stark_shift_of_two_levels_is_exact(field, rng):
    model, states = two_level_states(field, Rotation.random(rng=rng))
    detuning = GAP - (EXCITED - GROUND) * field
    gap = np.hypot(detuning, 2 * TRANSITION * field)
    middle = (GAP - (EXCITED + GROUND) * field) / 2
    dipole = (TRANSITION * detuning + (EXCITED - GROUND) * TRANSITION * field) / gap
    assert states.energies / HARTREE == pytest.approx([middle - gap / 2, middle + gap / 2], abs=1e-12)
    for state in 0, 1:
        source = ElectronicLines(model, state)
        accumulator = SpectrumAccumulator(source.bands, source.signal)
        accumulator.add(source(states))
        spectrum = accumulator.spectrum()
        assert spectrum.bands == (f"{state}->{1 - state}",)
        assert spectrum.centers[0] / HARTREE == pytest.approx(gap, abs=1e-12)
        assert spectrum.strengths[0] == pytest.approx(2 / 3 * gap * dipole**2, rel=1e-10)


def test_states_that_have_no_spectrum_are_refused():
    with pytest.raises(InputError, match="two states"):
        ElectronicLines(Model("H", [[0, 0, 0]], [[0.0]]))
    with pytest.raises(InputError, match="out of range"):
        ElectronicLines(two_level_states(0.0, Rotation.identity())[0], 2)
