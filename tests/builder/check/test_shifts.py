import numpy as np
import pytest
from scipy.stats import linregress

from openmm_pmm import Model, keep_states
from openmm_pmm.builder import Level, build_model
from openmm_pmm.builder.check.shifts import Agreement, ReferenceGaps, model_shifts
from openmm_pmm.builder.check.snapshots import EmbeddedGeometry
from openmm_pmm.formats.xyz import Geometry
from openmm_pmm.units import COULOMB


def test_two_states_in_closed_form():
    positions = np.array([[0, 0, 0], [0.1, 0, 0]])
    model = Model("HH", positions, [[0, 30], [30, 80]], [np.diag([0, 1]), np.diag([0, -1])])
    bias = COULOMB * 0.5 * (1 / 0.6 - 1 / 0.5)
    diabatic, adiabatic = model_shifts(model, EmbeddedGeometry(positions, [[0.6, 0, 0]], [0.5]))
    assert diabatic == pytest.approx(np.hypot(80 + bias, 60) - 100)
    assert adiabatic == pytest.approx(0.8 * bias)


@pytest.mark.filterwarnings("ignore:the generic force field")
@pytest.mark.parametrize(("method", "active"), [("casscf", (2, 2)), ("cisd", None)])
def test_a_model_of_all_states_is_exact_for_a_distant_charge(method, active):
    level, positions = (
        Level(method, "sto-3g", 3, charge=1, active=active),
        np.array([[0, 0, 0], [0, 0, 0.08]]),
    )
    model = build_model(Geometry(("He", "H"), positions), level, expansion="quadrupole")
    snapshot = EmbeddedGeometry(positions, [[0, 0.2, 1.5]], [5.0])
    alone, embedded = ReferenceGaps(model, level)(snapshot)
    assert abs(embedded - alone) > 10
    assert embedded - alone == pytest.approx(model_shifts(model, snapshot)[0], rel=5e-3)


def test_the_reference_is_at_the_models_own_level():
    level = Level("casscf", "6-31g", 2, active=(2, 2), higher_spin=1)
    model = build_model(Geometry("HH", np.array([[0, 0, 0], [0, 0, 0.08]])), level)
    alone, _ = ReferenceGaps(model, level)(EmbeddedGeometry(model.geometry, [[0, 0, 1]], [1.0]))
    assert alone == pytest.approx(np.ptp(np.linalg.eigvalsh(model.hamiltonian)), abs=0.01)


def test_the_reference_follows_a_state_whose_lower_neighbour_was_dropped():
    level = Level("cisd", "sto-3g", 3)
    model = keep_states(build_model(Geometry("HH", np.array([[0, 0, 0], [0, 0, 0.08]])), level), [0, 2])
    alone, _ = ReferenceGaps(model, level)(EmbeddedGeometry(model.geometry, [[0, 0, 1]], [1.0]))
    assert alone == pytest.approx(np.ptp(np.linalg.eigvalsh(model.hamiltonian)), abs=0.01)


def test_statistics(rng):
    reference = rng.normal(size=400)
    values = 0.8 * reference + rng.normal(0.1, 0.5, 400)
    found, fit = Agreement.of(values, reference), linregress(reference, values)
    assert (found.correlation, found.slope) == pytest.approx((fit.rvalue, fit.slope))
    assert found.rms_error == pytest.approx(np.linalg.norm(values - reference) / 20)
    assert found.correlation_uncertainty == pytest.approx((1 - fit.rvalue**2) / 20, rel=0.25)
