import numpy as np
import pytest
from openmm import unit
from scipy.signal import lfilter

from openmm_pmm import Evaluator, InputError, Model, PMMWarning, QuantumCenter
from openmm_pmm.analysis.correlation import statistical_inefficiency
from openmm_pmm.analysis.free_energy import energy_gaps, free_energy_difference, plot_gaps
from openmm_pmm.core.environment import Environment
from openmm_pmm.units import BOLTZMANN, COULOMB, HARTREE

pytestmark = pytest.mark.filterwarnings("error")
KT = 300 * BOLTZMANN


def noise(rng, frames, memory=0.0):
    """Unit variance, with the autocorrelation memory^t."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=frames + 200))[200:]


def gaussian_gaps(rng, difference, width, frames=4000, memory=0.0):
    shift = width**2 / (2 * KT)
    return [difference + sign * shift + width * noise(rng, frames, memory) for sign in (1, -1)]


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_inefficiency_of_exponential_memory(rng, memory):
    exact = (1 + memory) / (1 - memory)
    assert statistical_inefficiency(noise(rng, 200_001, memory)) == pytest.approx(exact, rel=0.08)


def test_a_change_of_stiffness_with_unequal_runs(rng):
    """Oscillators with force constants 1 and 4 differ by kT ln 2, and the gap is far from Gaussian."""
    initial, final = (1.5 * KT / k * rng.normal(size=n) ** 2 for k, n in ((1, 30_000), (4, 3000)))
    result = free_energy_difference(initial, final, 300 * unit.kelvin)
    for estimate in (result.bar, result.forward):
        assert abs(estimate.value - KT * np.log(2)) < 3 * estimate.error < 0.05
    assert abs(result.linear_response.value - KT * np.log(2)) > 0.4


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_values_and_errors_match_repeated_runs(rng, memory):
    results = [free_energy_difference(*gaussian_gaps(rng, -40, 2, memory=memory)) for _ in range(80)]
    for name in ("forward", "backward", "mean", "bar", "linear_response", "reorganization"):
        values, errors, _ = np.transpose([getattr(result, name) for result in results])
        exact = 2 / KT if name == "reorganization" else -40
        assert abs(values.mean() - exact) < 3.5 * values.std() / np.sqrt(80)
        assert errors.mean() == pytest.approx(values.std(ddof=1), rel=0.25)


def test_overlap_is_the_integral_over_the_two_densities(rng):
    x = np.linspace(-60, 60, 2001)
    p, q = (np.exp(-((x - sign * 18 / KT) ** 2) / 72) / np.sqrt(72 * np.pi) for sign in (1, -1))
    overlap = free_energy_difference(*gaussian_gaps(rng, 0, 6, 20_000)).overlap
    assert overlap == pytest.approx(np.trapezoid(2 * p * q / (p + q), x), rel=0.02)


@pytest.mark.parametrize("offset", [-1000 * HARTREE, 1000 * HARTREE])
def test_total_energies_do_not_overflow(rng, offset):
    initial, final = gaussian_gaps(rng, 0, 3)
    small, large = (free_energy_difference(initial + shift, final + shift) for shift in (0, offset))
    for name in ("forward", "backward", "bar"):
        assert getattr(large, name).value - offset == pytest.approx(getattr(small, name).value, abs=1e-7)


def test_a_constant_gap_is_exact():
    result = free_energy_difference([0.1] * 7 * unit.hartree, [0.1] * 30 * unit.hartree)
    assert result.bar[:2] == pytest.approx((0.1 * HARTREE, 0), abs=1e-6)
    assert result.overlap == pytest.approx(1)


@pytest.mark.parametrize("width", [25, 300])
def test_disjoint_ensembles_warn_and_widen_the_error(rng, width):
    with pytest.warns(PMMWarning, match="overlap too little"):
        result = free_energy_difference(*gaussian_gaps(rng, 500, width))
    assert not (result.bar.converged or result.forward.converged or result.mean.converged)
    assert abs(result.bar.value - 500) < result.bar.error
    assert abs(result.linear_response.value - 500) < 3 * result.linear_response.error
    assert "not converged" in str(result)


def test_one_trajectory(rng):
    result = free_energy_difference(final_gaps=gaussian_gaps(rng, 10, 2)[1])
    assert result.bar is None and abs(result.best.value - 10) < 3 * result.best.error
    assert plot_gaps(result).axes[0].lines[0].get_xdata()[0] == result.backward.value
    with pytest.warns(PMMWarning, match="few frames"):
        free_energy_difference(gaussian_gaps(rng, 10, 20)[0])


def test_exchanged_trajectories_warn(rng):
    with pytest.warns(PMMWarning, match="exchanged"):
        free_energy_difference(*gaussian_gaps(rng, 10, 3)[::-1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give the"),
        (([],), "no frames"),
        (([1, np.nan],), "NaN"),
        (([[1]],), "shape"),
        (([1], [1], 0), "0 K"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        free_energy_difference(*arguments)


def test_gaps_of_an_ionisation_and_an_excitation_beside_a_charge():
    environment = Environment(np.array([0.0, -1.0]))
    atom = Evaluator(QuantumCenter(Model(["Na"], [[0, 0, 0]], np.diag([0, 203])), [0]), environment)
    ion = Evaluator(QuantumCenter(Model(["Na"], [[0, 0, 0]], [[496]], charge=1), [0]), environment)
    distances = np.array([0.4, 0.7])
    frames = [([[0, 0, 0], [r, 0, 0]], None) for r in distances]
    assert energy_gaps(frames, atom, ion) == pytest.approx(496 - COULOMB / distances)
    assert energy_gaps(frames, atom, final_state=1) == pytest.approx([203, 203])
    with pytest.raises(InputError, match="both ends"):
        energy_gaps(frames, atom)
