from dataclasses import replace

import numpy as np
import pytest
from scans import BOND, LENGTH, MASS, MASSES, QUANTUM, among_charges, displaced
from scipy.special import iv
from scipy.stats import poisson
from systems import toy_model

from openmm_pmm import InputError, Model, PMMWarning
from openmm_pmm.analysis.spectrum.lines import ElectronicLines
from openmm_pmm.model.vibronic_coupling import VibronicCouplingSurface
from openmm_pmm.units import BOLTZMANN, ELECTRON_MASS, WAVENUMBER
from openmm_pmm.vibronic import Vibronic, franck_condon

pytestmark = pytest.mark.filterwarnings("error::openmm_pmm.PMMWarning")


def by_quanta(energies, weights, quantum, gains):
    """The summed weight near each multiple of the quantum."""
    return [weights[np.abs(energies / quantum - gain) < 0.5].sum() for gain in gains]


def thermal_factors(gains, factor, quantum, temperature):
    """Huang and Rhys's closed form."""
    n = 1 / np.expm1(quantum / (BOLTZMANN * temperature))
    return (
        np.exp(-factor * (2 * n + 1))
        * (1 + 1 / n) ** (gains / 2)
        * iv(gains, 2 * factor * np.sqrt(n * (n + 1)))
    )


def coupled_twin(shift=2.0):
    """The two parabolas of `displaced`, as a vibronic-coupling model."""
    scanned = displaced(shift)
    mode = np.outer(np.sqrt(MASS / MASSES) * [-1, 1], [0, 0, 1]).reshape(6, 1)
    constant, linear = np.diag([0, 600 + QUANTUM * shift**2 / 2]), np.diag([0, -QUANTUM * shift])[:, :, None]
    surface = VibronicCouplingSurface(scanned.geometry, MASSES, [QUANTUM], mode, constant, linear)
    return replace(scanned, hamiltonian=surface, attachments={})


@pytest.mark.parametrize("factor", [0.01, 1.3, 40])
def test_one_cold_mode_follows_the_poisson_law(factor):
    gains = np.arange(70)
    found = by_quanta(*franck_condon([1503 * WAVENUMBER], [factor]), 1503 * WAVENUMBER, gains)
    assert found == pytest.approx(poisson.pmf(gains, factor), abs=1e-8)


def test_two_modes_give_all_their_combinations():
    energies, weights = franck_condon([7.0, 100.0], [0.5, 1.0], step=1.0)
    assert weights[energies == 3 * 7 + 2 * 100] == pytest.approx(poisson.pmf(3, 0.5) * poisson.pmf(2, 1.0))


def test_many_warm_modes_have_the_exact_area_mean_and_width(rng):
    quanta, factors = rng.uniform(0.3, 40, 100), rng.exponential(0.05, 100)
    energies, weights = franck_condon(quanta, factors, 300)
    mean, variance = factors @ quanta, factors @ (quanta**2 / np.tanh(quanta / (600 * BOLTZMANN)))
    assert [weights.sum(), weights @ energies] == pytest.approx([1, mean], rel=1e-7)
    assert weights @ (energies - mean) ** 2 == pytest.approx(variance, rel=1e-4)


@pytest.mark.parametrize("make", [displaced, coupled_twin])
@pytest.mark.parametrize("state, sign", [(0, 1), (1, -1)])
def test_hot_absorption_and_its_mirror_image_in_emission(make, state, sign):
    model, gains = make(), np.arange(-3, 9)
    lines = Vibronic(900).source(model, state)(among_charges(model))
    weights = lines.strengths / lines.energies
    found = by_quanta(sign * (lines.energies - 600), weights / weights.sum(), QUANTUM, gains)
    assert found == pytest.approx(thermal_factors(gains, 2, QUANTUM, 900), abs=2e-5)


@pytest.mark.parametrize("make", [displaced, coupled_twin])
def test_vibronic_strengths_sum_to_the_electronic_one(make):
    model = make()
    states = among_charges(model, [0.3], [0.4, 0.3, 0])
    lines = Vibronic(300).source(model)(states)
    assert lines.strengths.sum() == pytest.approx(states.oscillator_strengths[1], rel=1e-4)


def test_a_forbidden_band_gains_its_intensity_from_the_dipoles_slope():
    model = displaced(shift=0, transition=lambda r: 0.3 * (r - BOND) + 1e-12)
    lines = Vibronic(0).source(model)(among_charges(model))
    allowed = displaced(shift=0, transition=lambda r: 0.3 * LENGTH / np.sqrt(2))
    expected = among_charges(allowed).oscillator_strengths[1] * (600 + QUANTUM) / 600
    assert by_quanta(lines.energies - 600, lines.strengths, QUANTUM, range(3)) == pytest.approx(
        [0, expected, 0], rel=1e-6
    )


@pytest.mark.parametrize("temperature", [0, 1200])
@pytest.mark.parametrize("harmonic", [False, True])
def test_the_infrared_band_of_a_charge_on_a_spring_obeys_the_sum_rule(temperature, harmonic):
    model = displaced(slope=0.5)
    lines = Vibronic(temperature, infrared=True, harmonic=harmonic, levels=3).source(model)(
        among_charges(model)
    )
    assert lines.energies[lines.bands == 0] == pytest.approx(QUANTUM, abs=0.01 * WAVENUMBER)
    expected = 0.5**2 * ELECTRON_MASS / (3 * MASS)
    assert np.bincount(lines.bands, lines.strengths) / expected == pytest.approx([1, 0], abs=2e-4)


def test_a_progression_ignores_the_frames_own_distortion_and_follows_its_field(rng):
    toy = toy_model("dipole", spacing=400)
    linear = (
        toy.hamiltonian.linear * [[[0], [1], [1]], [[1], [1], [1]], [[1], [1], [1]]] * np.eye(3)[:, :, None]
    )
    model = replace(
        toy, hamiltonian=replace(toy.hamiltonian, linear=linear, quadratic_indices=(), quadratic_values=())
    )
    charge, source = ([0.3], [0.4, 0.3, 0.2]), Vibronic().source(model)
    swollen = model.center_of_mass + 1.05 * (model.geometry - model.center_of_mass)
    lines = source(among_charges(model, *charge, swollen))
    vertical = ElectronicLines(model)(among_charges(model, *charge))
    weights = lines.strengths / lines.energies
    assert np.bincount(lines.bands, lines.strengths) == pytest.approx(vertical.strengths, rel=1e-4)
    centers = np.bincount(lines.bands, lines.strengths) / np.bincount(lines.bands, weights)
    assert centers == pytest.approx(vertical.energies, abs=0.02)


@pytest.mark.parametrize(
    "shift, options, message",
    [
        (12, {}, "state 1 has no minimum"),
        (5, {}, "levels of state 1 that the scan does not hold"),
        (2, {"levels": 40}, "fewer than the 40 levels"),
        (0, {"temperature": 30000}, "hot bands may be missing"),
    ],
)
def test_what_the_scan_does_not_hold_is_reported(shift, options, message):
    model = displaced(shift)
    with pytest.warns(PMMWarning, match=message):
        Vibronic(**options).source(model)(among_charges(model))


@pytest.mark.parametrize(
    "make, options, message",
    [
        (lambda: Model("H", [[0, 0, 0]], np.eye(2)), {}, "needs a model with a scan.*vibronic-coupling"),
        (coupled_twin, {"infrared": True}, "no scan"),
        (coupled_twin, {"levels": 3}, "needs a scan"),
        (displaced, {"states": [2]}, "final states can be 1 to 1"),
        (displaced, {"states": [1], "levels": 40}, "40 were asked for"),
        (lambda: displaced(12), {"states": [1]}, "no minimum"),
        (displaced, {"temperature": -1}, "negative"),
        (displaced, {"levels": 0}, "whole number"),
    ],
)
def test_bad_options_are_refused_before_any_frame(make, options, message):
    with pytest.raises(InputError, match=message):
        Vibronic(**options).source(make())


@pytest.mark.parametrize("state", [0, 1])
@pytest.mark.parametrize("temperature", [0, 1500])
def test_a_progression_is_centred_on_the_mean_gap_when_the_curvatures_differ(state, temperature):
    twin = coupled_twin()
    surface = replace(twin.hamiltonian, quadratic_indices=[[1, 1, 0, 0]], quadratic_values=[-0.2 * QUANTUM])
    model = replace(twin, hamiltonian=surface)
    lines = Vibronic(temperature).source(model, state)(among_charges(model))

    # The initial state's levels in a basis of the ground state's.
    q = np.diag(np.sqrt(np.arange(1, 150) / 2), 1)
    q = q + q.T
    gap = surface.constant[1, 1] * np.eye(150) + surface.linear[1, 1, 0] * q - 0.2 * QUANTUM * q @ q
    energies, levels = np.linalg.eigh(np.diag(QUANTUM * np.arange(150)) + state * gap)
    weights = np.exp(-(energies - energies[0]) / (BOLTZMANN * max(temperature, 1)))
    expected = np.average(np.diag(levels.T @ gap @ levels), weights=weights)
    assert np.average(lines.energies, weights=lines.strengths / lines.energies) == pytest.approx(
        expected, abs=0.02
    )
