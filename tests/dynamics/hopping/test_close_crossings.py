"""Landau-Zener hops where crossings follow each other closely."""

import numpy as np
import openmm
import pytest
from scipy.linalg import expm
from systems import make_context

from openmm_pmm import Model, PMMForce, QuantumCenter, SurfaceHoppingIntegrator
from openmm_pmm.dynamics.hopping.electrons import Electrons, HopRule
from openmm_pmm.dynamics.hopping.hop_rules import Eigensystem
from openmm_pmm.units import HBAR

DT, FALL = 0.0005, 1.5  # ps, and kJ/mol a step
PHASES = (0, 0.13, 0.5, 0.87)


def levels(matrix):
    return Eigensystem(matrix, *np.linalg.eigh(matrix))


def falling(flats, coupling, phase=0.0, lead=6, sign=1):
    """The steps of a level that falls through flat ones at -`flats`; with `sign` -1, their mirror image."""
    steps = []
    for step in range(lead + 7 + int(max(flats) / FALL)):
        matrix = np.diag([FALL * (lead - step - phase), *-np.array(flats, float)])
        matrix[0, 1:] = matrix[1:, 0] = coupling
        steps.append(levels(sign * matrix))
    return steps


def follow(steps, state, threshold=0.5, seed=0, revision=2):
    """The last state, and each hop's step, target and probability."""
    rule = HopRule("landau-zener", None, threshold, landau_zener_revision=revision)
    electrons, hops = Electrons(len(steps[0].values), rule, seed), []
    electrons.start(state, steps[0])
    for step in range(1, len(steps)):
        target, probability = electrons.advance(steps[step - 1], steps[step], DT)
        if target >= 0:
            electrons.switch(target)
            hops.append((step, target, probability))
    return electrons.active, hops


def passing(coupling):
    return np.exp(-2 * np.pi * coupling**2 * DT / (HBAR * FALL))


@pytest.mark.parametrize("coupling", [0, 1e-6, 0.01, 0.3, 1, 2])
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("sign", [1, -1], ids=["down", "up"])
def test_a_level_passes_close_ones_with_demkov_and_osherovs_probability(coupling, count, sign):
    start, end = (count, 0)[::sign]
    for spacing in (0, 0.1, 0.5, 1, 2, 3, 6):
        for phase in PHASES:
            state, hops = follow(falling(spacing * np.arange(count), coupling, phase, sign=sign), start)
            assert state == end, (spacing, phase)
            assert (sign * np.diff([start, *(hop[1] for hop in hops)]) < 0).all()  # never back
            assert np.prod([hop[2] for hop in hops]) == pytest.approx(passing(coupling) ** count, abs=0.02)


@pytest.mark.parametrize("coupling", [0, 0.01, 1])
@pytest.mark.parametrize("spacing", [0.5, 2, 4])
def test_a_flat_level_keeps_its_character(coupling, spacing):
    for phase in PHASES:
        steps = falling([0, spacing], coupling, phase)
        assert [follow(steps, state)[0] for state in (0, 1)] == [1, 2]


@pytest.mark.parametrize("spacing", [0.5, 3])
def test_random_hops_give_demkov_and_osherovs_populations(spacing):
    p, runs = passing(3.0), 200
    paths = [falling([0, spacing], 3.0, phase, lead=3) for phase in PHASES]
    ends = [follow(paths[seed % 4], 2, None, seed)[0] for seed in range(runs)]
    exact = np.array([p * p, p * (1 - p), 1 - p])
    assert (np.abs(np.bincount(ends) / runs - exact) < 3 * np.sqrt(exact * (1 - exact) / runs)).all()


@pytest.mark.parametrize("couplings", [(1, 0), (0, 1), (1, 0.01), (0.01, 1)])
def test_a_narrow_crossing_within_a_wide_one(couplings):
    for spacing in (0.3, 1.2, 2, 4):
        for phase in PHASES:
            assert follow(falling([0, spacing], couplings, phase), 2)[0] == 0, (spacing, phase)


@pytest.mark.parametrize("coupling", [0, 0.01, 1, 2])
def test_a_crossing_counts_from_the_first_step_but_not_before_it(coupling):
    for ahead in (0.05, 0.5, 0.95, 1, 1.3):
        assert follow(falling([0], coupling, -ahead, lead=0), 1)[0] == 0
        assert follow(falling([0, 1], coupling, -ahead, lead=0), 2)[0] == 0
        assert follow(falling([0], coupling, ahead, lead=0), 0)[1] == []


@pytest.mark.parametrize("threshold", [0.5, None])
@pytest.mark.parametrize("coupling", [1e-6, 0.01, 1, 3, 6])
def test_a_single_crossing_is_the_same_in_both_revisions(threshold, coupling):
    for seed, phase in enumerate(np.linspace(0.03, 0.97, 8)):
        steps = falling([0, 90], (coupling, 1), phase)[:14]
        assert follow(steps, 2, threshold, seed) == follow(steps, 2, threshold, seed, revision=1)


@pytest.mark.parametrize("coupling", [0, 0.01, 0.1])
def test_a_crossing_that_is_passed_again_in_the_next_step_counts_twice(coupling):
    for depth in (0.5, 1, 2):
        for back in (0.5, 1, 2):
            steps = [levels(np.array([[z, coupling], [coupling, 0]])) for z in (5, 3, 1, -depth, back, 4, 6)]
            assert follow(steps, 1)[0] == 1, (depth, back)


def atom(surface, states, state, position, velocity, mass, platform="Reference", **options):
    """One atom on a matrix that is `surface` = (value, slope) linear in x."""

    def hamiltonian(positions):
        gradient = np.zeros((states, states, 1, 3))
        gradient[:, :, 0, 0] = surface[1]
        return surface[0] + positions[0, 0] * surface[1], gradient

    system = openmm.System()
    system.addParticle(mass)
    force = PMMForce(QuantumCenter(Model(["Ar"], [[0, 0, 0]], hamiltonian, masses=[mass]), [0]), state)
    force.addToSystem(system)
    integrator = SurfaceHoppingIntegrator(force, DT, "landau-zener", seed=1, **options)
    context, hops = make_context(system, [[position, 0, 0]], integrator, platform), []
    context.setVelocities([[velocity, 0, 0]])
    integrator.addHopListener(hops.append)
    return context, integrator, hops


def two_flat_levels(coupling, spacing):
    value = np.array([[0, coupling, coupling], [coupling, 0, 0], [coupling, 0, spacing]], float)
    return value, np.diag([-3000.0, 0, 0])


@pytest.mark.parametrize("platform", ["Reference", "CPU"])
@pytest.mark.parametrize("coupling", [0.01, 1])
def test_the_integrator_passes_both_crossings(platform, coupling):
    for spacing, start in [(1, -0.0101), (2, -0.0102), (3, -0.0103), (4, -0.0104)]:
        context, integrator, hops = atom(two_flat_levels(coupling, spacing), 3, 2, start, 1, 400, platform)
        integrator.step(40)
        assert integrator.getForce().getActiveState(context) == 0
        assert all(hop.target < hop.source for hop in hops)


def test_a_crossing_right_after_the_state_is_set_counts():
    context, integrator, hops = atom(two_flat_levels(1, 60), 3, 0, -0.0014, 1, 400)
    integrator.step(2)
    integrator.getForce().setActiveState(context, 1)
    integrator.step(10)
    assert [(hop.source, hop.target) for hop in hops] == [(1, 0)]


def test_a_frustrated_hop_does_not_hide_the_crossing_after_it():
    # A wide crossing at x = 0, 4 kJ/mol high, which the atom cannot pay for. A third level passes just after it.
    value = np.array([[0, 2, 0], [2, 0, 0], [0, 0, -2.3]])
    surface = value, np.diag([1500.0, -1500, 3000])
    for start in (-1e-4, -2e-4, -3e-4):
        context, integrator, hops = atom(surface, 3, 1, start, 1, 4, reverseFrustrated=False)
        integrator.step(3)
        assert [(hop.target, hop.accepted) for hop in hops][:2] == [(2, False), (0, True)]


def test_levels_of_unlike_slopes_end_where_the_wave_function_does():
    rng, misses, count = np.random.default_rng(0), 0, 60
    for _ in range(count):
        n = rng.integers(3, 5)
        slopes, couplings = (
            rng.permutation(np.cumsum(rng.uniform(0.8, 2, n))),
            10 ** rng.uniform(-3, -0.5, (n, n)),
        )
        middle = np.diag(rng.normal(0, 1.5, n)) + np.triu(couplings, 1) + np.triu(couplings, 1).T
        times = np.arange(-10, 11) + rng.random()
        steps, state = [levels(middle + np.diag(slopes) * time) for time in times], rng.integers(n)
        wave = steps[0].vectors[:, state]
        for time in times[:-1] + 0.5:
            wave = expm(-1j * (middle + np.diag(slopes) * time) * DT / HBAR) @ wave
        misses += follow(steps, state)[0] != np.abs(wave @ steps[-1].vectors).argmax()
    assert misses <= 0.02 * count
