import numpy as np
import pytest
from openmm import unit
from scipy.stats import poisson

from openmm_pmm import InputError, PMMWarning
from openmm_pmm.units import HARTREE, HBAR, WAVENUMBER
from openmm_pmm.vibronic import solve_levels

pytestmark = pytest.mark.filterwarnings("error")

# Reduced mass, we, we xe (cm-1), bond length, and the table's ends (nm).
MOLECULES = {
    "CO": (6.856, 2169.8, 13.29, 0.1128, 0.08, 0.2),
    "H2": (0.504, 4401.0, 121.0, 0.0741, 0.03, 0.3),
    "I2": (63.45, 214.5, 0.61, 0.2666, 0.22, 0.4),
}
MASS, QUANTUM = 6.856, 2000 * WAVENUMBER
LENGTH = HBAR / np.sqrt(MASS * QUANTUM)


def morse(r, mass, we, wexe, re):
    rate = np.sqrt(2 * mass * wexe * WAVENUMBER) / HBAR
    return we**2 / (4 * wexe) * WAVENUMBER * (1 - np.exp(-rate * (r - re))) ** 2


def parabola(r, center=0.12):
    return QUANTUM / 2 * ((r - center) / LENGTH) ** 2


def scattered(rng, low, high):
    return rng.permutation([low, high, *rng.uniform(low, high, 38)])


@pytest.mark.parametrize("name", MOLECULES)
@pytest.mark.parametrize("decimals", [12, 7])
def test_morse_levels_from_forty_scattered_points(name, decimals, rng):
    mass, we, wexe, re, low, high = MOLECULES[name]
    r, v = scattered(rng, low, high), np.arange(10) + 0.5
    table = (morse(r, mass, we, wexe, re) / HARTREE - 113).round(decimals) * HARTREE
    levels = solve_levels(r, table, mass, 10)
    assert (levels.energies + 113 * HARTREE) / WAVENUMBER == pytest.approx(we * v - wexe * v**2, abs=0.5)


def test_harmonic_levels_and_wavefunctions(rng):
    r = scattered(rng, 0.09, 0.15)
    levels = solve_levels(r, parabola(r), MASS, 8)
    assert levels.energies == pytest.approx(QUANTUM * (np.arange(8) + 0.5), abs=0.01 * WAVENUMBER)
    assert levels.matrix_elements(levels) == pytest.approx(np.eye(8), abs=1e-9)
    ladder = np.diag(LENGTH * np.sqrt(np.arange(1, 8) / 2), 1)
    assert levels.matrix_elements(levels, lambda r: r - 0.12) == pytest.approx(ladder + ladder.T, abs=1e-8)


def test_displaced_oscillators_follow_the_poisson_law():
    r, s = np.linspace(0.09, 0.15, 20), np.linspace(0.085, 0.175, 25)
    lower = solve_levels(r, parabola(r), MASS, 1)
    upper = solve_levels(s, parabola(s, 0.12 + 2 * LENGTH) + 500, MASS, 12)
    assert lower.matrix_elements(upper)[0] ** 2 == pytest.approx(poisson.pmf(range(12), 2), abs=1e-6)


def test_quantities_lists_and_repeated_points():
    r = np.append(np.linspace(0.09, 0.15, 13), 0.12)
    energies = (parabola(r) / HARTREE).tolist() * unit.hartree
    levels = solve_levels((10 * r).tolist() * unit.angstrom, energies, MASS * unit.amu, np.int64(1))
    assert levels.energies == pytest.approx([QUANTUM / 2], abs=1e-3)


def test_a_double_well_has_its_tunnelling_pair():
    x = np.linspace(-5, 5, 40)
    # -psi'' + (x^4 - 5 x^2) psi, from a basis of 80 oscillator functions.
    ladder = np.diag(np.sqrt(np.arange(1, 80) / 2), 1)
    q2, p2 = (np.linalg.matrix_power(ladder + sign * ladder.T, 2) for sign in (1, -1))
    expected = np.linalg.eigvalsh(-p2 + q2 @ q2 - 5 * q2)[:4]
    assert solve_levels(x, x**4 - 5 * x**2, HBAR**2 / 2, 4).energies == pytest.approx(expected, abs=1e-5)


def test_a_well_behind_a_barrier_is_found_although_the_end_is_lower():
    r = np.linspace(0.09, 0.2, 40)
    curve = parabola(r) * (1 - (r - 0.12) / 0.07)
    assert curve.argmin() == 39
    assert solve_levels(r, curve, MASS, 1).energies == pytest.approx([QUANTUM / 2], rel=0.01)


def test_levels_that_reach_beyond_the_table_are_reported():
    r = np.linspace(0.12 - 3.5 * LENGTH, 0.12 + 3.5 * LENGTH, 20)
    with pytest.warns(PMMWarning, match="from level 3 up.*beyond the scan"):
        solve_levels(r, parabola(r), MASS, 6)
    with pytest.raises(InputError, match="binds 6 levels.*7 were asked for"):
        solve_levels(r, parabola(r), MASS, 7)


def test_a_morse_curve_has_no_more_levels_than_it_binds():
    r = np.linspace(0.03, 1.0, 200)
    with pytest.raises(InputError, match="binds 18 levels"):
        solve_levels(r, morse(r, *MOLECULES["H2"][:4]), 0.504, 19)


R = np.linspace(0.09, 0.15, 13)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((R, parabola(R, 0.16), MASS, 1), "no minimum inside.*lowest at 0.15"),
        ((R, parabola(R, 0.05), MASS, 1), "no minimum inside.*lowest at 0.09"),
        ((R, 0 * R, MASS, 1), "no minimum"),
        ((R, parabola(R), MASS, 10**6), "1000000 were asked for"),
        ((R, 1e-6 * parabola(R), MASS, 1), "binds 0 levels"),
        ((R, parabola(R)[1:], MASS, 1), "one for each distance"),
        ((R, np.append(parabola(R)[1:], np.nan), MASS, 1), "NaN"),
        ((R[5:8], parabola(R[5:8]), MASS, 1), "at least 5"),
        (([], [], MASS, 1), "at least 5"),
        (([*R, 0.12], [*parabola(R), 3], MASS, 1), "0.12 nm is given twice"),
        ((R, parabola(R), 0, 1), "mass must be positive"),
        ((R, parabola(R), MASS, 0), "whole number"),
        ((R, parabola(R), MASS, 2.5), "whole number"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_levels(*arguments)
