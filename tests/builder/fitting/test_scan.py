import numpy as np
import pytest
from pyscf import gto, scf
from scipy.spatial.transform import Rotation
from scipy.stats import ortho_group

from openmm_pmm import InputError, PMMWarning, SimulationError, load_model
from openmm_pmm.builder import Level, ScanCoordinate, build_model, solve_states
from openmm_pmm.builder.fitting import scan
from openmm_pmm.cli.main import main
from openmm_pmm.formats.xyz import Geometry
from openmm_pmm.geometry.internal_coordinates import InternalCoordinates, angle, distance, torsion
from openmm_pmm.units import HARTREE
from openmm_pmm.vibronic import isolated_curves

AXIS = Rotation.from_rotvec([0.4, -0.9, 0.2]).apply([0, 0, 1])
PEROXIDE = np.array([[0.09, 0.0, -0.02], [0, 0, 0], [0, 0, 0.145], [-0.04, 0.085, 0.165]])
HYDROGEN = Geometry(("H", "H"), np.array([[0, 0, 0], [0, 0, 0.074]]), "")


def test_phases_and_degenerate_pairs_are_kept_whatever_the_solver_returns(monkeypatch, rng):
    def scrambled(*arguments, **options):
        return solve_states(*arguments, **options).rotated(ortho_group.rvs(6, random_state=rng))

    monkeypatch.setattr(scan, "solve_states", scrambled)
    geometry, values = Geometry(("C", "O"), np.outer([0, 0.113], AXIS), ""), np.linspace(0.105, 0.147, 7)
    model = build_model(
        geometry, Level("cis", "sto-3g", 6), scan=ScanCoordinate((0, 1), values), progress=False
    )
    table = model.attachments["scan"]
    bright = np.flatnonzero(np.linalg.norm(np.cross(model.dipole_matrix[0], AXIS), axis=1) > 1e-3)
    assert len(bright) == 2
    for state in bright:
        dipoles, start = table.molecular_dipoles[:, 0, state], model.dipole_matrix[0, state]
        assert dipoles @ start / np.linalg.norm(dipoles, axis=1) == pytest.approx(np.linalg.norm(start))
    # The Pi pair crosses the Sigma- state, and stays a pair.
    curves = isolated_curves(model)
    assert curves.energies[:, bright[0]] == pytest.approx(curves.energies[:, bright[1]], abs=1e-4)
    assert curves.energies[0, bright[0]] < curves.energies[0, 3]
    assert curves.energies[-1, bright[0]] > curves.energies[-1, 3]
    exact = scf.RHF(gto.M(atom="C 0 0 0; O 0 0 1.47", basis="sto-3g", verbose=0)).kernel()
    assert curves.energies[-1, 0] == pytest.approx(exact * HARTREE, abs=1e-3)


def test_the_command_gives_the_hartree_fock_well_of_hydrogen(tmp_path, capsys):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    words = f"build {tmp_path}/h2.xyz --method cis --basis sto-3g --states 2 --quiet -o {tmp_path}/h2.h5"
    main([*words.split(), "--scan", "1,2", "0.55", "0.95", "9"])
    printed = capsys.readouterr()
    assert "outside the scan" in printed.out and "no minimum of state 1" in printed.err
    # HF/STO-3G: 1.346 bohr (Szabo and Ostlund, Modern Quantum Chemistry), and 5,481 cm-1.
    row = printed.out.split("levels\n")[1].split()
    assert float(row[1]) == pytest.approx(0.7122, abs=2e-4) and float(row[3]) == pytest.approx(5481, abs=5)
    assert len(load_model(tmp_path / "h2.h5").attachments["scan"].values) == 9


def test_a_point_that_fails_ends_the_scan_and_keeps_the_rest(monkeypatch):
    def failing(symbols, positions, *arguments, **options):
        if np.ptp(positions[:, 2]) > 0.095:
            raise SimulationError("the SCF did not converge")
        return solve_states(symbols, positions, *arguments, **options)

    monkeypatch.setattr(scan, "solve_states", failing)
    coordinate = ScanCoordinate((0, 1), np.linspace(0.05, 0.11, 7))
    with pytest.warns(PMMWarning, match="ends before 1 angstrom, where the SCF"):
        model = build_model(HYDROGEN, Level("cis", "sto-3g", 1), scan=coordinate, progress=False)
    assert model.attachments["scan"].values[-1] == pytest.approx(0.09)


@pytest.mark.parametrize(
    "atoms, index, values",
    [
        ((1, 2), 1, np.linspace(0.13, 0.17, 5)),
        ((1, 0), 0, np.linspace(0.08, 0.12, 5)),
        ((0, 1, 2), 3, np.linspace(1.5, 2.1, 5)),
        ((3, 2, 1, 0), 5, np.linspace(1.0, 3.0, 5)),
    ],
)
def test_only_the_scanned_coordinate_changes(atoms, index, values):
    bonds = [distance(0, 1), distance(1, 2), distance(2, 3)]
    coordinates = InternalCoordinates([*bonds, angle(0, 1, 2), angle(1, 2, 3), torsion(0, 1, 2, 3)])
    expected, masses = coordinates.values(PEROXIDE), np.array([1.008, 15.999, 15.999, 1.008])
    for value, geometry in zip(
        values, ScanCoordinate(atoms, values).geometries("HOOH", PEROXIDE), strict=True
    ):
        expected[index] = value
        assert coordinates.values(geometry) == pytest.approx(expected)
        assert masses @ (geometry - PEROXIDE) == pytest.approx(0, abs=1e-4)
        assert masses @ np.cross(PEROXIDE, geometry - PEROXIDE) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    "atoms, values, message",
    [
        ((0, 1), np.linspace(0.5, 1.2, 8), "no bond length"),
        ((0, 1), np.linspace(0.08, 0.12, 8), "must include the molecule's own 0.74 angstrom"),
        ((0, 1), np.linspace(0.01, 0.12, 8), "only 0.100 angstrom apart"),
        ((0, 1), [0.07] * 8, "at least 5 points"),
        ((0, 2), np.linspace(0.05, 0.12, 8), "atom 3, but the molecule has 2"),
        ((0, 0), np.linspace(0.05, 0.12, 8), "different atoms"),
        ((0, 1, 2), np.linspace(90, 120, 8), "radians"),
    ],
)
def test_bad_scans_are_refused_before_any_calculation(atoms, values, message, monkeypatch):
    monkeypatch.setattr(scf.hf.SCF, "scf", None)
    with pytest.raises(InputError, match=message):
        build_model(HYDROGEN, Level("cis", "sto-3g", 2), scan=ScanCoordinate(atoms, values))


def test_a_bond_in_a_ring_is_refused():
    ring = 0.087 * np.array([[np.cos(a), np.sin(a), 0] for a in np.radians([0, 120, 240])])
    with pytest.raises(InputError, match="ring"):
        ScanCoordinate((0, 1), np.linspace(0.14, 0.16, 5)).geometries("CCC", ring)
