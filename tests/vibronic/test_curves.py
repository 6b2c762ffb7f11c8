from dataclasses import replace

import numpy as np
import pytest
from scans import BOND, LENGTH, MASS, QUANTUM, STIFFNESS, VALUES, among_charges, diatomic, displaced, well
from scipy.spatial.transform import Rotation
from scipy.stats import poisson
from systems import charge_matrices, symmetric, toy_model, toy_system

from openmm_pmm import Evaluator, InputError, PMMWarning, QuantumCenter, load_model
from openmm_pmm.builder.fitting.scan_coordinate import ScanCoordinate
from openmm_pmm.storage.hdf5 import digest
from openmm_pmm.units import COULOMB, WAVENUMBER
from openmm_pmm.vibronic import Scan, isolated_curves, perturbed_curves, solve_levels

pytestmark = pytest.mark.filterwarnings("error::openmm_pmm.PMMWarning")


def test_the_wells_of_displaced_parabolas():
    curves = isolated_curves(displaced())
    assert curves.mass == pytest.approx(MASS)
    assert curves.minima == pytest.approx([BOND, BOND + 2 * LENGTH])
    assert curves.force_constants == pytest.approx([STIFFNESS] * 2)
    assert curves.frequencies == pytest.approx([QUANTUM] * 2)
    assert curves.adiabatic_energies == pytest.approx([0, 600])


@pytest.mark.parametrize("harmonic", [False, True])
def test_vibronic_dipoles_follow_the_poisson_law(harmonic):
    dipoles = isolated_curves(displaced()).transition_dipoles(0, 1, harmonic)
    assert (dipoles[0, :12] ** 2).sum(axis=1) / 0.02**2 == pytest.approx(poisson.pmf(range(12), 2), abs=1e-6)


def test_a_field_moves_the_minimum_by_its_force_over_the_force_constant():
    turn = Rotation.from_rotvec([0.3, 1.0, -0.4])
    model = displaced(transition=lambda r: 0)
    states = among_charges(model, [1], turn.apply([0, 0, -0.5]), turn.apply(1.05 * model.geometry))
    curves, force = perturbed_curves(states), 0.5 * COULOMB / 0.5**2
    assert curves.minima[0] - BOND == pytest.approx(force / STIFFNESS)
    assert curves.adiabatic_energies[1] - 600 == pytest.approx(force**2 / (2 * STIFFNESS))
    assert curves.permanent_dipole(0) == pytest.approx(turn.apply([0, 0, 0.5 * force / STIFFNESS]))


def test_morse_levels_agree_with_the_closed_form_and_with_solve_levels():
    depth, rate = 700.0, np.sqrt(STIFFNESS / 1400)
    model = diatomic(lambda r: {"hamiltonian": [[depth * (1 - np.exp(-rate * (r - BOND - 0.002))) ** 2]]})
    curves, v = isolated_curves(model), np.arange(8) + 0.5
    assert curves.frequencies == pytest.approx([QUANTUM], abs=0.5 * WAVENUMBER)
    exact = QUANTUM * v - (QUANTUM * v) ** 2 / (4 * depth)
    assert curves.levels(0, 8).energies == pytest.approx(exact, abs=0.5 * WAVENUMBER)
    overlaps = solve_levels(VALUES, curves.energies[:, 0], MASS, 8).matrix_elements(curves.levels(0, 8))
    assert overlaps == pytest.approx(np.eye(8), abs=1e-3)


@pytest.mark.parametrize("kind", ["charges", "atomic", "dipole", "quadrupole", "charges+dipole"])
@pytest.mark.parametrize("atoms, reach", [((0, 1), 0.02), ((2, 0, 1), 0.3)])
def test_each_point_is_what_the_evaluator_gives_for_the_molecule_moved_there(kind, atoms, reach, rng):
    model = toy_model(kind, flexible=False, total=1.0)
    start = ScanCoordinate(atoms, np.linspace(0.1, 0.2, 5)).value(model.geometry)
    coordinate = ScanCoordinate(atoms, start + reach * np.linspace(-1, 1, 5))
    points = [
        replace(model, geometry=geometry, hamiltonian=model.hamiltonian + symmetric(rng.normal(0, 5, (3, 3))))
        for geometry in coordinate.geometries(model.symbols, model.geometry)
    ]
    if model.charges is not None:
        points = [replace(point, charges=charge_matrices(rng, 4, 3, 1.0)) for point in points]
    toy = toy_system(Scan.from_models(atoms, coordinate.values, points).attached_to(model))
    for particle in range(4):  # the centre's periodic images would move with it
        toy.nonbonded.setParticleParameters(particle, 0, 0.3, 0)
    turn, middle = Rotation.random(None, rng), toy.box.sum(axis=0) / 2

    def evaluate(point, center):
        toy.positions[:4] = turn.apply(point.geometry - model.center_of_mass) + middle
        return Evaluator(center, toy.system)(toy.positions)

    curves = perturbed_curves(evaluate(points[1], toy.center))
    for index, point in enumerate(points):
        direct = evaluate(point, QuantumCenter(point, range(4)))
        assert np.sort(curves.energies[index]) == pytest.approx(direct.energies, abs=0.02)


def test_states_keep_their_character_through_a_crossing_on_a_point():
    """The second parabola crosses the first exactly at a point of the scan, where they mix half and half."""
    crossing = VALUES[11]

    def point(r):
        dipoles = np.zeros((2, 2, 3))
        dipoles[0, 1, 0] = dipoles[1, 0, 0] = 0.001
        other = well(r, 3) - well(crossing, 3) + well(crossing)
        return {"hamiltonian": np.diag([well(r), other]), "dipoles": dipoles}

    model = diatomic(point)
    curves = perturbed_curves(among_charges(model, [1], [0.5, 0, 0]))
    coupling = 0.001 * COULOMB / 0.5**2
    assert curves.energies == pytest.approx(isolated_curves(model).energies, abs=0.05 * coupling)
    assert curves.energies[:, 0] == pytest.approx(well(VALUES), abs=0.05 * coupling)


def test_a_minimum_outside_the_scan_is_reported():
    curves = isolated_curves(displaced(shift=12))
    assert curves.has_minimum.tolist() == [True, False]
    with pytest.warns(PMMWarning, match="state 1 has no minimum"):
        assert np.isnan(curves.frequencies[1])
    with pytest.raises(InputError, match="state 1 has no minimum.*lowest at 0.175 nm"):
        curves.levels(1)


@pytest.mark.parametrize("harmonic", [False, True])
def test_too_many_levels_are_refused(harmonic):
    with pytest.raises(InputError, match="state 0 binds 20 levels.*30 were asked for"):
        isolated_curves(displaced()).levels(0, 30, harmonic)


def test_a_scan_is_stored_with_its_model(tmp_path, samples):
    displaced().save(tmp_path / "model.h5")
    assert digest(load_model(tmp_path / "model.h5")) == digest(displaced())
    assert isolated_curves(load_model(samples / "scan-v1.h5")).adiabatic_energies == pytest.approx([0, 600])


def test_scans_that_do_not_fit_are_refused():
    model = displaced()
    scan = model.attachments["scan"]
    with pytest.raises(InputError, match="no scan"):
        isolated_curves(replace(model, attachments={}))
    with pytest.raises(InputError, match="2 states, but its model has 2 and 1"):
        isolated_curves(replace(model, hamiltonian=[[0]], dipoles=None, state_names=()))
    with pytest.raises(InputError, match="lacks the model's dipoles"):
        replace(scan, dipoles=None).attached_to(model)
    with pytest.raises(InputError, match="ascending"):
        replace(scan, values=VALUES[::-1])
    with pytest.raises(InputError, match="hamiltonians has the shape"):
        replace(scan, hamiltonians=scan.hamiltonians[1:])


def test_the_wavefunctions_of_a_parabola_are_hermite_functions():
    curves = isolated_curves(displaced())
    solved, exact = (curves.levels(1, 6, harmonic) for harmonic in (False, True))
    errors = np.linalg.norm(solved.wavefunctions - exact.wavefunctions, axis=1) * np.sqrt(exact.spacing)
    assert errors.max() < 5e-6  # Numerov's own are off by 5e-5
