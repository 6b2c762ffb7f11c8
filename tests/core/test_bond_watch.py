"""The warning that a harmonic surface has been stretched beyond its range."""

import warnings

import numpy as np
import pytest

from openmm_pmm import Evaluator, Model, PMMWarning, isolate
from openmm_pmm.geometry.internal_coordinates import distance
from openmm_pmm.model.analytic.expressions import morse
from openmm_pmm.model.analytic.surface import AnalyticSurface
from openmm_pmm.model.vibronic_coupling import VibronicCouplingSurface

GEOMETRY = np.array([[0, 0, 0], [0, 0, 0.074]])
HARMONIC = VibronicCouplingSurface(
    GEOMETRY, [1, 1], [50], np.array([[0, 0, -1, 0, 0, 1]]).T / 2**0.5, [[0]], [[[0]]]
)
BREAKABLE = AnalyticSurface.from_matrix([[1e5 * morse(distance(0, 1), 0.074, 20) ** 2]])


@pytest.mark.parametrize(
    ("surface", "stretch", "count"), [(HARMONIC, 1.5, 1), (HARMONIC, 1.2, 0), (BREAKABLE, 3, 0)]
)
def test_a_bond_that_stretches_during_a_run(surface, stretch, count):
    gas = isolate(Model("HH", GEOMETRY, surface))
    evaluator = Evaluator(gas.center, gas.system)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PMMWarning)
        for frame in range(300):
            evaluator(GEOMETRY * (1 if frame < 120 else stretch))
    assert ["has stretched from 0.074 to 0.111 nm" in str(w.message) for w in caught] == [True] * count
