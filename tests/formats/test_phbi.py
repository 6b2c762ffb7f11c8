"""The shipped pHBI models, against Park and Rhee's tables and CASSCF points that no fit has seen."""

import json
import runpy
from pathlib import Path

import numpy as np
import openmm
import pytest

from openmm_pmm.dynamics.force import PMMForce
from openmm_pmm.dynamics.solvation import isolate
from openmm_pmm.formats.load import load_model
from openmm_pmm.units import ANGSTROM, EV, HARTREE, KJ_MOL, NM

EXAMPLE = Path(__file__).parents[2] / "examples" / "park2014"
_MOLECULE = runpy.run_path(str(EXAMPLE / "surface" / "molecule.py"))
twisted, relax, seam, FLIP = (_MOLECULE[name] for name in ("twisted", "relax", "seam", "FLIP"))
GROUPS = [np.r_[0:11], np.r_[12:20], np.r_[11, 20]]
# Rows G_P, G_I and G_B; columns S0, S1 and S2. The trace of Table 1 shows that two entries of the I-twisted
# S2 are exchanged in print.
TABLE_3 = {
    (0, 0): [[-0.651, -0.543, -0.435], [-0.608, -0.505, -0.419], [0.259, 0.048, -0.146]],
    (0, 90): [[-0.185, -0.757, -0.687], [-0.972, -0.317, -0.242], [0.157, 0.074, -0.070]],
    (90, 0): [[-0.997, -0.347, -0.285], [-0.153, -0.715, -0.663], [0.150, 0.062, -0.051]],
}

# Some geometries here are meant to lie far from any trajectory.
pytestmark = pytest.mark.filterwarnings("ignore:the molecule has left the range")


@pytest.fixture(scope="module", params=["phbi", "phbi-analytic", "phbi-pt2"])
def model(request):
    return load_model(request.param)


def test_charges_are_table_1_with_exact_sums(model):
    table = np.loadtxt(EXAMPLE / "surface" / "table1.csv", delimiter=",", skiprows=1, usecols=range(2, 8))
    np.testing.assert_allclose(model.charges[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], table, atol=2e-4)
    np.testing.assert_allclose(model.charges.sum(axis=0), -np.eye(3), atol=1e-12)
    assert model.state_names == ("P", "I", "B")
    assert model.force_field.charges.sum() == pytest.approx(-1)


@pytest.mark.parametrize("twists", TABLE_3)
def test_table_3_follows_from_table_1(model, twists):
    positions = twisted(model.geometry, *twists)
    vectors = np.linalg.eigh(model.hamiltonian(positions)[0])[1]
    charges = [np.diag(vectors.T @ model.charges[group].sum(axis=0) @ vectors) for group in GROUPS]
    np.testing.assert_allclose(charges, TABLE_3[twists], atol=0.05)


@pytest.mark.parametrize("twists", [(0, 0), (10, 80), (-100, 20), (170, -150)])
def test_gradient_equals_finite_differences(model, twists, rng):
    positions = twisted(model.geometry, *twists) + rng.normal(scale=0.004, size=(21, 3))
    gradient = model.hamiltonian(positions)[1]
    for direction in rng.normal(size=(3, 21, 3)):
        above, below = (model.hamiltonian(positions + step * direction)[0] for step in (1e-7, -1e-7))
        np.testing.assert_allclose(np.tensordot(gradient, direction), (above - below) / 2e-7, atol=0.02)


@pytest.mark.parametrize(("turning", "other"), [(0, 1), (1, 0)])
def test_full_circle(model, turning, other):
    """State `turning` (P or I) is cut off from the others at both right angles of its bond."""
    degrees = np.arange(0, 361, 5)
    path = [twisted(model.geometry, *(angle * np.eye(2)[turning])) for angle in degrees]
    matrices = np.array([model.hamiltonian(positions)[0] for positions in path])
    np.testing.assert_allclose(matrices[0], matrices[-1], atol=1e-6)
    np.testing.assert_allclose(matrices, matrices[::-1], atol=1e-4)
    assert np.abs(np.diff(matrices, axis=0)).max() < 0.5 * EV
    cosine = np.cos(np.radians(degrees))
    away = np.abs(cosine) > 0.1
    assert (np.sign(matrices[away, turning, other]) == np.sign(cosine[away])).all()
    energies = np.linalg.eigvalsh(matrices)
    assert abs(degrees[np.argmin(energies[:37, 1] - energies[:37, 0])] - 90) <= 5


_RIPPLE = pytest.mark.xfail(
    strict=True, reason="the interpolation dips 0.11 kJ/mol below the plane at 5 degrees"
)


@pytest.mark.parametrize("name", ["phbi", "phbi-analytic", pytest.param("phbi-pt2", marks=_RIPPLE)])
def test_no_twist_is_lower_than_the_planar_ground_state(name):
    model = load_model(name)
    path = [twisted(model.geometry, *(angle * axis)) for axis in np.eye(2) for angle in range(0, 181, 5)]
    energies = np.linalg.eigvalsh([model.hamiltonian(positions)[0] for positions in path])[:, 0]
    assert energies.min() > energies[0] - 1e-6


def test_turning_the_ring_over_changes_only_the_sign_of_p(model, rng):
    positions = twisted(model.geometry, 35, -60) + rng.normal(scale=0.005, size=(21, 3))
    relabelled = positions[[FLIP[atom] - 1 for atom in range(1, 22)]]
    signs = np.outer([-1, 1, 1], [-1, 1, 1])
    matrix = model.hamiltonian(positions)[0]
    np.testing.assert_allclose(model.hamiltonian(relabelled)[0], signs * matrix, atol=1e-6)
    np.testing.assert_allclose(model.hamiltonian(-positions)[0], matrix, atol=1e-6)


@pytest.mark.parametrize("twists", [(180, 0), (0, 180)])
def test_turning_charges_keep_table_3_when_a_ring_is_turned_over(twists):
    model = load_model("phbi")
    positions = twisted(model.geometry, *twists)
    matrices = model.attachments["turning charges"](positions)[0]
    vectors = np.linalg.eigh(model.hamiltonian(positions)[0])[1]
    charges = [np.diag(vectors.T @ matrices[group].sum(axis=0) @ vectors) for group in GROUPS]
    np.testing.assert_allclose(np.array(charges)[2], TABLE_3[0, 0][2], atol=0.02)


def test_gradient_of_the_turning_charges(rng):
    model = load_model("phbi")
    charges, positions = model.attachments["turning charges"], twisted(model.geometry, 40, -70)
    direction = rng.normal(size=(21, 3))
    above, below = (charges(positions + step * direction)[0] for step in (1e-7, -1e-7))
    np.testing.assert_allclose(
        np.tensordot(charges(positions)[1], direction), (above - below) / 2e-7, atol=1e-6
    )


@pytest.mark.parametrize("twists", [(0, 90), (90, 0)])
def test_each_channel_leads_downhill_to_an_intersection(twists, rng):
    model = load_model("phbi-analytic")
    start = twisted(model.geometry, *twists) + rng.normal(scale=0.002, size=(21, 3))
    minimum = relax(model.hamiltonian, start, state=1)
    vertical = np.linalg.eigvalsh(model.reference_hamiltonian)[1]
    energies = np.linalg.eigvalsh(model.hamiltonian(minimum)[0])
    assert energies[1] < vertical - 0.5 * EV
    energies = np.linalg.eigvalsh(model.hamiltonian(relax(seam(model.hamiltonian), minimum))[0])
    assert energies[1] - energies[0] < 0.01 * EV
    assert energies[1] < vertical


def _run(prepared, temperature, blocks):
    """Total energies and bond lengths, every 20 fs."""
    integrator = openmm.VerletIntegrator(0.00025)
    context = openmm.Context(prepared.system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(prepared.positions)
    context.setVelocitiesToTemperature(temperature, 1)
    first, second = prepared.center.model.force_field.bonds.T
    energies, lengths = [], []
    for _ in range(blocks):
        integrator.step(80)
        state = context.getState(positions=True, energy=True)
        positions = state.getPositions(asNumpy=True).value_in_unit(NM)
        energies.append((state.getPotentialEnergy() + state.getKineticEnergy()).value_in_unit(KJ_MOL))
        lengths.append(np.linalg.norm(positions[first] - positions[second], axis=1))
    return np.array(energies), np.array(lengths)


def test_a_very_hot_molecule_stays_whole_and_keeps_its_energy(model):
    prepared = isolate(model)
    PMMForce(prepared.center).addToSystem(prepared.system)
    energies, lengths = _run(prepared, 4000, blocks=12)  # 10 eV of kinetic energy
    assert np.ptp(energies) < 3
    assert 0.075 < lengths.min() < lengths.max() < 0.19


def test_the_force_field_alone_holds_the_geometry():
    model = load_model("phbi")
    lengths = _run(isolate(model), 300, blocks=50)[1]
    np.testing.assert_allclose(lengths.mean(axis=0), model.force_field.bond_parameters[:, 0], atol=0.003)


@pytest.mark.parametrize("name", ["phbi", "phbi-analytic"])
def test_gap_at_solvated_geometries_that_no_fit_has_seen(name):
    surface = load_model(name).hamiltonian
    points = [json.loads(line) for line in (EXAMPLE / "points" / "test-water.jsonl").read_text().splitlines()]
    found = np.linalg.eigvalsh([surface(np.array(p["geometry"]) * ANGSTROM)[0] for p in points])
    errors = np.diff(found - np.array([p["energies"] for p in points]) * HARTREE)[:, 0]
    assert len(points) >= 30
    assert np.sqrt(np.mean(errors**2)) < 0.2 * EV
