"""Models, surfaces and diabatic states against direct calculations."""

import numpy as np
import pytest
from pyscf import scf
from scipy.spatial.transform import Rotation
from scipy.stats import ortho_group

from openmm_pmm.builder import Level, build_model, solve_states
from openmm_pmm.builder.build import rigid_model
from openmm_pmm.builder.charges import charge_matrices
from openmm_pmm.builder.charges.quality import assess
from openmm_pmm.builder.diabatization import align, diabatize_by_overlap, diabatize_by_properties
from openmm_pmm.cli.main import main
from openmm_pmm.errors import InputError, PMMWarning
from openmm_pmm.formats.load import load_model
from openmm_pmm.formats.xyz import Geometry, write_xyz
from openmm_pmm.units import BOHR, DEBYE, EV, HBAR, WAVENUMBER

WATER = Geometry("OHH", np.array([[0, 0, 0], [0.0757, 0, 0.0586], [-0.0757, 0, 0.0586]]))
CIS = Level("cis", "sto-3g", 5)


def build(frame, level, **options):
    return build_model(frame, level, progress=False, **options)


@pytest.fixture(scope="module")
def hydronium():
    positions = [[0, 0, 0.01], [0.095, 0, -0.01], [-0.05, 0.08, -0.02], [-0.045, -0.085, -0.01]]
    return solve_states("OHHH", np.array(positions), Level("cis", "6-31g", 4, charge=1))


@pytest.mark.parametrize("scheme", ["multipoles", "natural", "esp"])
def test_charges_obey_the_sum_rules_and_turn_with_the_states(hydronium, scheme):
    charges = charge_matrices(hydronium, scheme)
    assert charges.sum(axis=0) == pytest.approx(np.eye(4), abs=1e-12)
    rotation = ortho_group.rvs(4, random_state=1)
    assert charge_matrices(hydronium.rotated(rotation), scheme) == pytest.approx(
        rotation.T @ charges @ rotation
    )


def test_the_report_ranks_the_expansions(hydronium):
    natural, fitted = (
        assess(rigid_model(hydronium, Level("cis", "6-31g", 4, charge=1), scheme), hydronium)
        for scheme in ("natural", "esp")
    )
    errors = {name: np.linalg.norm(error) for name, error in fitted.potential_errors.items()}
    assert errors["quadrupole"] < errors["dipole"] < 0.2 * np.linalg.norm(fitted.potential)
    assert errors["charges"] < np.linalg.norm(natural.potential_errors["charges"])
    arms = hydronium.positions - hydronium.center_of_mass
    missed = hydronium.dipoles()[1, 2] - charge_matrices(hydronium)[:, 1, 2] @ arms
    assert natural.dipole_error[1, 2] == pytest.approx(np.linalg.norm(missed))


@pytest.fixture(scope="module")
def surfaces():
    linear = build(WATER, CIS, optimize=True, surface="lvc")
    with pytest.warns(PMMWarning, match="curvatures are negative .state 1 along mode 1"):
        return linear, build(Geometry("OHH", linear.geometry), CIS, surface="qvc", diabatize="properties")


def test_the_optimised_geometry_and_its_frequencies_are_the_textbook_ones(surfaces):
    # RHF/STO-3G water: Szabo and Ostlund, Modern Quantum Chemistry, and NIST's CCCBDB.
    oxygen, first, second = surfaces[0].geometry
    lengths = np.linalg.norm([first - oxygen, second - oxygen], axis=1)
    assert lengths == pytest.approx([0.09894] * 2, abs=2e-5)
    assert np.degrees(np.arccos((first - oxygen) @ (second - oxygen) / lengths.prod())) == pytest.approx(
        100.0, abs=0.1
    )
    assert surfaces[0].hamiltonian.frequencies / WAVENUMBER == pytest.approx([2170, 4140, 4391], abs=3)


def displaced(surface, q):
    steps = HBAR * surface.modes / np.sqrt(np.outer(np.repeat(surface.masses, 3), surface.frequencies))
    return surface.geometry + (steps @ q).reshape(-1, 3)


def test_the_linear_surface_is_right_to_first_order_in_every_element(surfaces):
    surface = surfaces[0].hamiltonian
    reference = solve_states("OHH", surface.geometry, CIS)
    errors = []
    for size in (0.1, 0.2):
        positions = displaced(surface, size * np.array([1, -0.7, 0.8]))
        direct = diabatize_by_overlap(solve_states("OHH", positions, CIS), reference).hamiltonian
        errors.append(np.abs(surface(positions)[0] - direct)[1:, 1:].max())
    assert np.abs(np.triu(direct[1:, 1:], 1)).max() > 5 * errors[1]
    assert errors[1] / errors[0] == pytest.approx(4, abs=0.4)


def test_the_quadratic_surface_in_a_diabatic_basis_follows_a_mode(surfaces):
    linear, quadratic = (model.hamiltonian for model in surfaces)
    positions = displaced(linear, [0, 0.2, 0])
    direct = solve_states("OHH", positions, CIS).energies
    errors = [
        np.abs(np.linalg.eigvalsh(surface(positions)[0]) - direct).max() for surface in (linear, quadratic)
    ]
    assert errors[1] < min(0.003 * EV, errors[0] / 3)
    assert np.abs(np.triu(quadratic.constant, 1)).max() > 0.1 * EV


@pytest.mark.parametrize(
    "level", [Level("cisd", "sto-3g", 2), Level("casscf", "sto-3g", 2, active=(2, 2))], ids=str
)
def test_correlated_methods_bring_their_own_minimum_and_frequency(level):
    model = build(
        Geometry("HH", np.array([[0, 0, 0], [0.04, 0.04, 0.04]])), level, optimize=True, surface="lvc"
    )
    # Full CI/STO-3G: 0.735 angstrom, where Hartree-Fock has 0.712.
    assert np.linalg.norm(model.geometry[1] - model.geometry[0]) == pytest.approx(0.0735, abs=5e-5)
    ends = [displaced(model.hamiltonian, [q]) for q in (-0.2, 0.2)]
    direct = sum(solve_states("HH", x, level).energies[0] - model.reference_hamiltonian[0, 0] for x in ends)
    assert direct == pytest.approx(model.hamiltonian.frequencies[0] * 0.2**2, rel=0.01)


def test_a_saddle_point_has_no_surface():
    with pytest.raises(InputError, match="imaginary frequency"):
        build(
            Geometry("OHH", np.outer([0, 0.094, -0.094], [0, 0, 1])), Level("cis", "sto-3g", 1), surface="lvc"
        )


def test_diabatic_states_of_a_distant_pair_hold_the_charge_on_one_atom():
    states = solve_states("HH", [[0, 0, 0], [0, 0, 0.3]], Level("cis", "sto-3g", 2, charge=1, spin=1))
    diabatic = diabatize_by_properties(states)
    assert np.sort(np.diag(charge_matrices(diabatic)[0])) == pytest.approx([0, 1], abs=1e-6)
    assert abs(diabatic.hamiltonian[0, 1]) == pytest.approx(np.diff(states.energies)[0] / 2)


def test_diabatic_states_keep_order_and_signs_whatever_the_phases_and_the_orientation(rng):
    reference = diabatize_by_properties(solve_states("OHH", WATER.positions, CIS))
    positions = WATER.positions + rng.normal(0, 0.002, (3, 3))
    near = diabatize_by_properties(solve_states("OHH", positions, CIS), reference)
    assert np.abs(np.diag(near.overlap(reference)).sum()) > 4.95
    turned = solve_states("OHH", Rotation.from_rotvec([2, -1, 1]).apply(positions), CIS)
    again = diabatize_by_properties(turned.rotated(ortho_group.rvs(5, random_state=2)), reference)
    assert again.hamiltonian == pytest.approx(near.hamiltonian, abs=0.01)
    assert charge_matrices(again) == pytest.approx(charge_matrices(near), abs=1e-4)


def test_degenerate_states_are_followed_along_a_bond():
    level = Level("cis", "sto-3g", 3)
    short, long = (solve_states("CO", np.outer([0, r], [0.6, 0, 0.8]), level) for r in (0.11, 0.115))
    mixed = long.rotated(np.array([[-1, 0, 0], [0, 0.6, 0.8], [0, 0.8, -0.6]]))
    assert align(mixed, short).dipoles()[0, 1:] / BOHR == pytest.approx(
        short.dipoles()[0, 1:] / BOHR, abs=0.05
    )
    swapped = short.rotated(np.eye(3)[[1, 0, 2]])
    assert np.diag(align(long, swapped, reorder=True).overlap(swapped)).min() > 0.99


def test_doubtful_states_are_warned_of():
    with pytest.warns(PMMWarning, match="degenerate with one that is left out"):
        build(Geometry("CO", [[0, 0, 0], [0, 0, 0.113]]), Level("cis", "sto-3g", 2))
    with pytest.warns(PMMWarning, match="<S\\^2> should be 0.75"):
        build(Geometry("NHH", WATER.positions * 1.07), Level("cis", "sto-3g", 6, spin=1))


@pytest.fixture
def command(tmp_path):
    write_xyz(tmp_path / "water.xyz", WATER)
    words = ["build", str(tmp_path / "water.xyz"), "--basis", "sto-3g", "--states", "3"]
    return lambda *more: main([*words, "--out", str(tmp_path / "water.h5"), *more])


def test_the_command_writes_a_model_and_reports_on_it(command, tmp_path, capsys):
    assert (
        command("--method", "casscf", "--active", "4,3", "--diabatize", "block", "--parameters", "tip3p.xml")
        == 0
    )
    model, report = load_model(tmp_path / "water.h5"), capsys.readouterr().out
    direct = solve_states("OHH", WATER.positions, Level.from_json(model.provenance["settings"]))
    assert model.geometry == pytest.approx(WATER.positions)
    assert np.linalg.eigvalsh(model.hamiltonian) == pytest.approx(direct.energies, abs=1e-3)
    assert f"{(direct.energies[2] - direct.energies[0]) / EV:.4f}" in report and "Potential" in report
    assert model.force_field.charges[0] == pytest.approx(-0.834)


@pytest.mark.parametrize(
    "words, message",
    [
        (["--charge", "-1"], "11 electrons"),
        (["--diabatize", "block"], "needs casscf"),
        (["--parameters", "none.top"], "no such file"),
        (["--out", "no/folder.h5"], "no folder"),
        (["--out", __file__], "exists already"),
    ],
)
def test_the_command_refuses_before_any_calculation(command, tmp_path, capsys, monkeypatch, words, message):
    monkeypatch.setattr(scf.hf, "kernel", lambda *_, **__: pytest.fail("the SCF started"))
    assert command("--method", "cis", *words) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "water.h5").exists()


@pytest.mark.parametrize("name, count, method", [("water", 20, "MR-CISD"), ("uracil", 6, "TDA")])
def test_shipped_models_are_complete_and_consistent(name, count, method):
    model = load_model(name)
    level = Level.from_json(model.provenance["settings"])
    assert model.num_states == level.states == count and str(level).startswith(method)
    assert model.charges.sum(axis=0) == pytest.approx(np.zeros((count, count)), abs=1e-10)
    assert model.atomic_dipole_matrix[0, 0] == pytest.approx(model.dipole_matrix[0, 0], abs=0.1 * DEBYE)
