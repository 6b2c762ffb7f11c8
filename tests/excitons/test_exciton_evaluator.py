import itertools
from dataclasses import replace

import numpy as np
import pytest
from dimers import DIPOLE, GAP, X, Y, Z, rod, rods
from openmm import NonbondedForce
from polarizable import WATER
from scipy.spatial.transform import Rotation
from systems import CUBIC, GEOMETRY, TRICLINIC, charge_matrices, toy_model, toy_system

from openmm_pmm import Evaluator, InputError, Model, PMMWarning, QuantumCenter, load_model
from openmm_pmm.core.environment import Environment
from openmm_pmm.excitons import ExcitonEvaluator, forster_rates
from openmm_pmm.units import BOLTZMANN, COULOMB, HBAR, PHOTON


def excitons_of(case, **options):
    return ExcitonEvaluator(case.centers, case.system, **options)(case.positions)


@pytest.mark.parametrize(("offset", "kappa", "bright"), [(Z, 1, 1), (X, -2, 0)], ids=["H", "J"])
def test_dimers_in_closed_form(offset, kappa, bright):
    found = excitons_of(rods([0 * X, 0.6 * offset], [X, X]), coupling="dipole")
    coupling = kappa * COULOMB * DIPOLE**2 / 0.6**3
    assert found.matrix == pytest.approx(np.array([[GAP, coupling], [coupling, GAP]]))
    assert found.energies == pytest.approx([GAP - abs(coupling), GAP + abs(coupling)])
    assert np.linalg.norm(found.dipoles, axis=1) == pytest.approx(2**0.5 * DIPOLE * np.eye(2)[bright])
    assert found.oscillator_strengths[bright] == pytest.approx(
        found.site_oscillator_strengths.sum() * found.energies[bright] / GAP
    )
    assert found.participation_ratios == pytest.approx([2, 2])
    assert found.rotational_strengths == pytest.approx([0, 0])


def test_unequal_pair_in_closed_form():
    found = excitons_of(rods([0 * X, 0.6 * Z], [X, X], [rod(), rod(GAP + 4)]))
    coupling = found.couplings[0, 1]
    assert found.energies == pytest.approx(GAP + 2 + np.hypot(2, coupling) * np.array([-1, 1]))
    assert found.participation_ratios == pytest.approx([2 / (1 + 4 / (4 + coupling**2))] * 2)


@pytest.mark.parametrize("angle", [0.6, -0.6])
def test_a_right_handed_twist_gives_a_positive_couplet(angle):
    found = excitons_of(rods([0 * X, 0.6 * Z], [X, np.cos(angle) * X + np.sin(angle) * Y]))
    size = np.pi / 2 * found.energies / PHOTON * 0.6 * DIPOLE**2 * np.sin(angle)
    assert found.rotational_strengths == pytest.approx(size * [1, -1])


@pytest.mark.parametrize(("offset", "leading"), [(Z, -0.75), (X, 1.0)], ids=["H", "J"])
def test_charges_tend_to_the_dipole_formula(offset, leading):
    for distance in (1.0, 2.0, 8.0):
        case = rods([0 * X, distance * offset], [X, X])
        by_charges, by_dipoles = (
            excitons_of(case, coupling=kind).couplings[0, 1] for kind in ("charges", "dipole")
        )
        assert by_charges / by_dipoles - 1 == pytest.approx(leading * (0.1 / distance) ** 2, rel=0.02)


def with_waters(kind, method=NonbondedForce.PME, box=CUBIC, flexible=True):
    """The toy centre and three of its waters, of another model."""
    case = toy_system(toy_model(kind, flexible), method, box, ions=[1.0])
    water = Model("OHH", WATER, np.diag([0, 700, 800, 900]), charge_matrices(np.random.default_rng(1), 3, 4))
    waters = [QuantumCenter(water, range(first, first + 3)) for first in (5, 8, 11)]
    case.centers = [waters[0], case.center, *waters[1:]]
    return case


@pytest.mark.parametrize(
    ("kind", "method", "box"),
    [
        ("charges", NonbondedForce.PME, TRICLINIC),
        ("atomic", NonbondedForce.PME, CUBIC),
        ("dipole", NonbondedForce.CutoffPeriodic, CUBIC),
        ("quadrupole", NonbondedForce.NoCutoff, CUBIC),
        ("charges+dipole", NonbondedForce.PME, CUBIC),
    ],
)
@pytest.mark.parametrize("platform", ["cpu", "reference"])
def test_sites_are_the_states_of_the_evaluator(kind, method, box, platform):
    case = with_waters(kind, method, box, flexible=kind != "dipole")
    found = excitons_of(case, states=[2, 2, 3, 2], platform=platform)
    for k, center in enumerate(case.centers):
        single, rows = Evaluator(center, case.system)(case.positions), found.sites[:, 0] == k
        assert found.site_energies[rows] == pytest.approx(single.gaps[found.sites[rows, 1]], abs=1e-9)
        assert found.site_dipoles[rows] == pytest.approx(single.dipoles[0, found.sites[rows, 1]], abs=1e-12)


def test_the_lowest_states_of_a_large_model():
    case, model = toy_system(toy_model()), load_model("water")
    case.centers = [QuantumCenter(model, range(first, first + 3)) for first in (4, 7)]
    found = excitons_of(case, states=2)
    singles = [Evaluator(center, case.system)(case.positions) for center in case.centers]
    assert found.site_energies == pytest.approx(np.ravel([single.gaps[1:3] for single in singles]), abs=1e-7)
    assert found.site_dipoles == pytest.approx(np.vstack([single.dipoles[0, 1:3] for single in singles]))
    assert (found.participation_ratios <= 2).all()


def test_caps_and_moving_charges_follow_the_evaluator():
    model = toy_model()

    def charges(x):
        return model.charges * (1 + np.linalg.norm(x[0] - x[1])), np.zeros((4, 3, 3, 4, 3))

    case = toy_system(model)
    center = QuantumCenter(replace(model, charge_surface=charges), [0, 1, 2, None])
    single = Evaluator(center, case.system)(case.positions)
    found = ExcitonEvaluator([center], case.system)(case.positions)
    assert found.energies == pytest.approx(single.gaps[1:], abs=1e-9)
    assert found.oscillator_strengths == pytest.approx(single.oscillator_strengths[1:])


def test_couplings_are_sums_over_charges_at_the_nearest_images(rng):
    case = with_waters("charges+dipole", box=TRICLINIC)
    sources = []
    for center in case.centers:
        states = Evaluator(center, case.system)(case.positions)
        origin = states.hamiltonian.center_of_mass
        for p in (1, 2):
            # The rest of the dipole as two close charges.
            rest = states.dipoles[0, p] - states.charges[:, 0, p] @ (states.positions - origin)
            arms = np.vstack([states.positions - origin, 5e-3 * rest, -5e-3 * rest])
            sources.append((center, origin, arms, np.append(states.charges[:, 0, p], [100, -100])))
    cells = np.array(list(itertools.product(range(-2, 3), repeat=3))) @ TRICLINIC
    expected = np.zeros((8, 8))
    for (i, first), (j, second) in itertools.permutations(enumerate(sources), 2):
        if first[0] is not second[0]:
            apart = min(second[1] - first[1] + cells, key=np.linalg.norm)
            distances = np.linalg.norm(apart + second[2] - first[2][:, None], axis=-1)
            expected[i, j] = COULOMB * first[3] @ (1 / distances) @ second[3]
    case.positions = case.positions + rng.integers(-2, 3, case.positions.shape) @ TRICLINIC
    assert excitons_of(case, states=2).couplings == pytest.approx(expected, abs=1e-6)


def test_signs_continue_while_a_field_turns_the_states():
    charges = np.zeros((3, 3))
    charges[0, 1:] = charges[1:, 0] = 0.3, 0.2
    charges[1, 1] = 1.0
    hamiltonian = np.array([[0, 0, 0], [0, 300, 6], [0, 6, 300]])
    model = Model("NN", rod().geometry, hamiltonian, [-charges, charges])
    case = rods([0 * X, 0.7 * Z], [X, X], [model, rod()])
    environment = Environment(np.array([0, 0, 0, 0, 1.0]))
    evaluator = ExcitonEvaluator(case.centers, environment)
    followed, fresh = [], []
    for angle in np.linspace(0, np.pi, 60):
        positions = np.vstack([case.positions, 0.7 * (np.cos(angle) * X + np.sin(angle) * Y)])
        followed.append(evaluator(positions).couplings[:2, 2])
        fresh.append(ExcitonEvaluator(case.centers, environment)(positions).couplings[:2, 2])
    assert np.abs(followed) == pytest.approx(np.abs(fresh))
    assert np.abs(np.diff(followed, axis=0)).max() < 0.05 < 0.15 < np.abs(np.diff(fresh, axis=0)).max()


def test_a_tumbling_dimer_keeps_its_matrix():
    model = toy_model("charges+dipole", flexible=False)
    centers = [QuantumCenter(model, range(4)), QuantumCenter(model, range(4, 8))]
    positions = np.vstack([GEOMETRY, GEOMETRY @ Rotation.from_rotvec([1, 2, 0]).as_matrix() + 0.6 * Z])
    evaluator = ExcitonEvaluator(centers, Environment(np.zeros(8)))
    first = evaluator(positions)
    for turn in Rotation.random(4, 1):
        later = evaluator(turn.apply(positions) + 3)
        assert later.matrix == pytest.approx(first.matrix)
        assert later.rotational_strengths == pytest.approx(first.rotational_strengths)


def test_the_three_kinds_of_ground_state():
    model = rod(ground=0.4, excited=-0.3)
    case = rods([0 * X, 0.35 * X], [X, X], [model] * 2)
    unit_field = COULOMB * (2 / 0.35 - 1 / 0.25 - 1 / 0.45)

    def perturbed(charge):
        levels, vectors = np.linalg.eigh(model.hamiltonian + charge * unit_field * model.charges[1])
        return levels[1] - levels[0], vectors[:, 0] @ model.charges[1] @ vectors[:, 0]

    charge = 0.4
    for _ in range(30):
        gap, charge = perturbed(charge)
    assert abs(gap - perturbed(0.4)[0]) > 0.5
    assert excitons_of(case, ground_states="perturbed").site_energies == pytest.approx([gap] * 2, abs=1e-4)
    assert excitons_of(case).site_energies == pytest.approx([perturbed(0.4)[0]] * 2)
    for particle in range(4):
        case.nonbonded.setParticleParameters(particle, 0.1 * (-1) ** (particle + 1), 0.3, 0)
    assert excitons_of(case).site_energies == pytest.approx([perturbed(0.1)[0]] * 2)
    assert excitons_of(case, ground_states="model").site_energies == pytest.approx([perturbed(0.4)[0]] * 2)


def test_other_ground_states_in_the_ewald_sum():
    case = with_waters("charges", flexible=False)
    found = excitons_of(case, states=1, ground_states="model")
    for center in case.centers:
        for particle, charge in zip(center.particles, center.model.charges[:, 0, 0], strict=True):
            case.nonbonded.setParticleParameters(particle, charge, 0.3, 0)
    gaps = [Evaluator(center, case.system)(case.positions).gaps[1] for center in case.centers]
    assert found.site_energies == pytest.approx(gaps)


def test_perturbed_ground_states_in_the_ewald_sum():
    case = with_waters("charges", flexible=False)
    found = excitons_of(case, states=1, ground_states="perturbed")
    for center, vectors in zip(case.centers, found.center_vectors, strict=True):
        ground = vectors[: center.model.num_states, 0]
        for particle, charge in zip(center.particles, center.model.charges @ ground @ ground, strict=True):
            case.nonbonded.setParticleParameters(particle, charge, 0.3, 0)
    gaps = [Evaluator(center, case.system)(case.positions).gaps[1] for center in case.centers]
    assert found.site_energies == pytest.approx(gaps)


def test_bad_input():
    case = rods([0 * X, 0.6 * Z], [X, X])
    overlapping = [case.centers[0], QuantumCenter(rod(), [1, 2])]
    point = Model("NN", rod().geometry, np.diag([0, GAP]), dipoles=rod().dipole_matrix)
    for centers, options, message in [
        (overlapping, {}, "centres 0 and 1 share atoms: particle 1"),
        ([], {}, "at least one"),
        ([rod()], {}, "expected QuantumCenters"),
        ([QuantumCenter(Model("NN", rod().geometry, [[0]]), [0, 1])], {}, "no excited state"),
        (case.centers, {"states": 2}, "1 to 1"),
        (case.centers, {"states": [1]}, "one for each"),
        (case.centers, {"coupling": "tresp"}, "choose from"),
        (case.centers, {"polarization": True}, "expected a Polarization"),
        ([QuantumCenter(point, [0, 1])], {"coupling": "charges"}, "needs atomic charges"),
    ]:
        with pytest.raises(InputError, match=message):
            ExcitonEvaluator(centers, case.system, **options)
    with pytest.raises(InputError, match="centres 0 and 1 .* overlap"):
        excitons_of(rods([0 * X, 0 * X], [X, Y]), coupling="dipole")
    across = replace(rod(), dipoles=np.roll(rod().dipole_matrix, 1, axis=-1))
    with pytest.warns(PMMWarning, match="miss"):
        ExcitonEvaluator([QuantumCenter(across, [0, 1])], case.system, coupling="charges")


def test_forster_rates():
    energies, widths, kt = np.array([305.0, 300.0]), np.array([3.0, 4.0]), BOLTZMANN * 300
    rates = forster_rates(energies, widths, [[0, 0.2], [0.2, 0]], 300)
    reorganization = widths**2 / (2 * kt)
    # Marcus's formula, for the free energies of the relaxed sites.
    change, total = np.diff(energies - reorganization)[0], reorganization.sum()
    marcus = (
        0.2**2 / HBAR * np.sqrt(np.pi / (total * kt)) * np.exp(-((change + total) ** 2) / (4 * total * kt))
    )
    assert rates == pytest.approx(np.array([[0, marcus], [marcus * np.exp(change / kt), 0]]))
    with pytest.raises(InputError, match="positive"):
        forster_rates(energies, [0, 0], np.eye(2), 300)
