import numpy as np
import pytest
from dimers import X, Y, Z, rod, rods
from polarizable import dense_interactions, field

from openmm_pmm import Evaluator, InputError, PMMWarning, QuantumCenter
from openmm_pmm.core.environment import Environment
from openmm_pmm.excitons import ExcitonEvaluator, Polarization, screened_coupling
from openmm_pmm.excitons.polarization.induction import THOLE_DAMPING, InducedDipoles
from openmm_pmm.excitons.polarization.parameters import ELEMENT_POLARIZABILITIES
from openmm_pmm.excitons.polarization.sites import PolarizableSites
from openmm_pmm.units import BOHR

BOX = np.array([[3.0, 0, 0], [0.9, 3.0, 0], [-0.5, 1.0, 3.0]])


def sources(case):
    states = [Evaluator(center, case.system)(case.positions) for center in case.centers]
    return [(state.positions, state.charges[:, 0, 1]) for state in states]


@pytest.mark.parametrize(
    ("water", "volumes", "hydrogen", "cutoff"),
    [("b3lyp", [5.74, 2.31, 2.31], 1.008, None), ("hf", [2.94, 1.18, 1.18], 3.024, 0.45)],
)
def test_a_wrapped_dimer_is_screened_as_its_cluster(rng, water, volumes, hydrogen, cutoff):
    case = rods([-0.2 * Z, 0.2 * Z], [X, (X + Y) / 2**0.5], box=BOX, waters=40, hydrogen=hydrogen)
    sites = case.positions[4:], np.tile(volumes, 40) * BOHR**3, np.repeat(range(40), 3)
    expected = screened_coupling(*sources(case), *sites, cutoff=cutoff)
    evaluator = ExcitonEvaluator(case.centers, case.system, polarization=Polarization(water, cutoff=cutoff))
    found = evaluator(case.positions + rng.integers(-1, 2, case.positions.shape) @ BOX)
    assert found.couplings[0, 1] == pytest.approx(expected.total)
    assert found.screening[0, 1] == pytest.approx(expected.screening)
    assert found.site_energies - found.gaps == pytest.approx([expected.donor_shift, expected.acceptor_shift])
    assert (found.shifts < 0).all()


def test_one_solve_for_each_chromophore(monkeypatch):
    case = rods([0.35 * k * Z for k in range(-2, 3)], [X] * 5, waters=30)
    solved, solve = [], InducedDipoles.solve
    monkeypatch.setattr(InducedDipoles, "solve", lambda s, f, *t: solved.append(len(f)) or solve(s, f, *t))
    found = ExcitonEvaluator(case.centers, case.system, polarization=Polarization())(case.positions)
    sites = case.positions[10:], np.tile([5.74, 2.31, 2.31], 30) * BOHR**3, np.repeat(range(30), 3)
    assert sum(solved) == 5
    assert found.explicit == pytest.approx(
        dense_interactions([field(s, sites[0]) for s in sources(case)], *sites)
    )


def test_point_dipoles_polarize_as_distant_charges_do():
    case = rods([-0.2 * Z, 0.2 * Z], [X, X], waters=3)
    case.positions[4:] += [2.0, 1.0, 0]
    by_charges, by_dipoles = (
        ExcitonEvaluator(case.centers, case.system, 1, kind, polarization=Polarization())(
            case.positions
        ).explicit
        for kind in ("charges", "dipole")
    )
    assert by_dipoles == pytest.approx(by_charges, rel=5e-3)


def test_a_ring_around_the_box_is_screened_alike_everywhere():
    """Three centres that close a ring through the box, with a site between each two."""
    case = rods([k * Z for k in range(3)], [X] * 3)
    positions = np.vstack([case.positions, [[0, 0.2, k + 0.45] for k in range(3)]])
    polarization = Polarization(polarizabilities=np.full(9, 2e-3), molecules=range(9))
    environment = Environment(np.zeros(9), "ewald", 3 * np.eye(3))
    found = ExcitonEvaluator(case.centers, environment, polarization=polarization)(positions)
    pair = screened_coupling(*sources(case)[:2], positions[6:7], [2e-3], [0])
    assert found.explicit[[0, 1, 2], [1, 2, 0]] == pytest.approx([found.explicit[0, 1]] * 3)
    assert found.explicit[0, 1] == pytest.approx(pair.explicit, rel=0.1)


def chain_environment(masses):
    bonds = np.array([(i, i + 1) for i in range(len(masses) - 1)])
    return Environment(np.zeros(len(masses)), masses=np.array(masses), bonds=bonds)


def test_elements_are_damped_and_bonded_neighbours_left_out():
    environment = chain_environment([14.007, 14.007, 12.011, 12.011, 12.011, 32.06, 13.983, 3.024])
    sites = PolarizableSites(Polarization(), environment, [QuantumCenter(rod(), [0, 1])])
    assert sites.particles.tolist() == [4, 5, 6, 7]
    assert sites.polarizabilities / BOHR**3 == pytest.approx([8.6959, 16.6984, 5.7494, 2.7927])
    assert sites.damping == 2.1304 and len(set(sites.labels)) == 4


def test_elements_give_methane_its_measured_polarizability():
    atoms = 0.1091 / 3**0.5 * np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    volumes = np.array([ELEMENT_POLARIZABILITIES[symbol] for symbol in "CHHHH"])
    solver = InducedDipoles(atoms, volumes, np.arange(5), THOLE_DAMPING)
    tensor = solver.solve(np.repeat(np.eye(3)[:, :, None], 5, axis=2))[0].sum(axis=2)
    assert np.trace(tensor) / 3 == pytest.approx(2.6e-3, rel=0.1)


def test_bad_input():
    center = [QuantumCenter(rod(), [0, 1])]
    environment = chain_environment([14.007, 14.007] + [12.011] * 4)
    positions = np.outer([0, 0.1, 0.25, 0.4, 0.55, 0.68], X)
    with pytest.raises(InputError, match="particles 4 and 5 .*damping"):
        ExcitonEvaluator(center, environment, polarization=Polarization(damping=False))(positions)
    with pytest.raises(InputError, match="choose from hf, b3lyp"):
        Polarization("tip3p")
    with pytest.raises(InputError, match="both"):
        Polarization(polarizabilities=[1e-3])
    with pytest.warns(PMMWarning, match="no polarizability for Zn"):
        PolarizableSites(Polarization(), chain_environment([14.007] * 5 + [65.38]), center)
    with pytest.warns(PMMWarning, match="nothing screens"):
        PolarizableSites(Polarization(), chain_environment([14.007] * 2), center)
