"""The shipped perylene diimide, beside Curutchet et al., J. Chem. Theory Comput. 5, 1838 (2009)."""

import numpy as np
import pytest
from systems import make_context, potential_energy

from openmm_pmm import QuantumCenter, load_model, solvate
from openmm_pmm.core.environment import Environment
from openmm_pmm.excitons import ExcitonEvaluator
from openmm_pmm.units import DEBYE, EV, WAVENUMBER


def test_the_bright_state_and_the_vacuum_coupling():
    model = load_model("pdi")
    assert np.diff(np.diag(model.hamiltonian)) / EV == pytest.approx(3.31, abs=0.05)
    assert np.abs(model.dipoles[0, 1]) / DEBYE == pytest.approx([9.9, 0, 0], abs=0.3)
    centers = [QuantumCenter(model, range(first, first + 40)) for first in (0, 40)]
    dimer = np.vstack([model.geometry, model.geometry + [0, 0, 0.7]])
    excitons = ExcitonEvaluator(centers, Environment(np.zeros(80)))(dimer)
    assert excitons.couplings[0, 1] / WAVENUMBER == pytest.approx(571, rel=0.05)
    assert excitons.oscillator_strengths[0] == pytest.approx(0, abs=1e-6)


def test_it_can_be_solvated():
    prepared = solvate(load_model("pdi"), 2.0, seed=1)
    assert potential_energy(make_context(prepared.system, prepared.positions)) < 0
