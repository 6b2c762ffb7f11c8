import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from openmm_pmm.analysis.pymm import calc_abs, run_pmm
from openmm_pmm.cli.main import main

WATER = (
    "run_pmm -g ref_geom_ang.dat -gu angstrom -dm dipmat.dat -e energies.dat -traj water.xtc -top topol.dat"
)
DOXORUBICIN = (
    "run_pmm -g ref_geom.dat -dm dipmat.dat -e energies.dat -traj frame.xtc -top topol.tpr -nm 17:44"
)
HARTREE_IN_JOULES_PER_MOLE = 2625499.64


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(text, status=0):
        with warnings.catch_warnings(action="always"):
            assert main(text.split()) == status, capsys.readouterr().err
        return "".join(capsys.readouterr())

    return call


@pytest.fixture
def water(cases, tmp_path):
    pytest.importorskip("MDAnalysis")
    shutil.copytree(cases / "pymm/water", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    tmp_path.chmod(0o755)


@pytest.mark.parametrize(("kind", "flags"), [("dip", "--jobs 2"), ("ch", "-ch charges.dat")])
def test_water_gives_pymms_results(water, command, kind, flags):
    assert (
        "warning" in (said := command(f"{WATER} -nm 1:3 -o ours --pre-diag {flags}")) and "contradict" in said
    )
    values, vectors = np.loadtxt(f"expected_{kind}_eigvals.dat"), np.load(f"expected_{kind}_eigvecs.npy")
    assert np.loadtxt("ours_eigvals.dat") == pytest.approx(values, abs=1e-6)
    found = np.load("ours_eigvecs.npy")
    assert found * np.sign((found * vectors).sum(axis=1, keepdims=True)) == pytest.approx(vectors, abs=1e-6)
    diagonal = np.einsum("fij,fj,fij->fi", vectors, values, vectors)
    assert np.loadtxt("ours_pre_diags.dat") == pytest.approx(diagonal, abs=1e-6)
    assert np.loadtxt("ours_qc_geom.xyz", skiprows=2, usecols=3) == pytest.approx(
        [0.11969, -0.47878, -0.47878]
    )
    assert "exists already" in command(f"{WATER} -nm 1:3 -o ours", 2)


def test_doxorubicin_gives_pymms_results_in_the_right_unit_only(cases, command, tmp_path, monkeypatch):
    pytest.importorskip("MDAnalysis")
    monkeypatch.chdir(cases / "pymm/doxorubicin")
    said = command(f"{DOXORUBICIN} -o {tmp_path}/ours", 2)
    assert "ref_geom.dat" in said and "RMSD" in said and "written in bohr" in said
    assert "warning" not in command(f"{DOXORUBICIN} -gu bohr -o {tmp_path}/ours")
    assert np.loadtxt(tmp_path / "ours_eigvals.dat") == pytest.approx(
        np.loadtxt("expected_eigvals.dat"), abs=1e-5
    )


def test_the_geometry_can_be_matched_and_cut(water, command):
    geometry, charges = np.loadtxt("ref_geom_ang.dat", skiprows=1), np.loadtxt("charges.dat")
    np.savetxt("g.dat", [geometry[1], [12, 3, 0, 0], geometry[0], geometry[2]])
    np.savetxt("q.dat", np.c_[charges[:, 1] - 0.1, np.full(4, 0.3), charges[:, [0, 2]] - 0.1])
    words = WATER.replace("ref_geom_ang", "g").replace("topol.dat", "topol.tpr") + " -nm 3,1:2 -ch q.dat"
    assert "it has 4 atoms, but -nm names 3" in command(words, 2)
    assert "wrong element" in command(f"{words} -nq 1,3:4 -o unmatched")
    command(f"{words} -nq 1,3:4 --match")
    command(WATER.replace("topol.dat", "topol.tpr") + " -nm 1:3 -ch charges.dat -o plain")
    assert np.loadtxt("pymm_eigvals.dat") == pytest.approx(np.loadtxt("plain_eigvals.dat"), abs=1e-10)


def test_a_net_charge_feels_the_potential_at_the_centre_of_mass(water, command):
    from openmm_pmm.formats.trajectory.frames import Trajectory

    command(f"{WATER} -nm 1:3 -q -1")
    positions = Trajectory("water.xtc")[0].positions / 0.052917721
    distances = np.linalg.norm(positions[3:] - np.average(positions[:3], 0, [16, 1, 1]), axis=1)
    shift = np.loadtxt("pymm_eigvals.dat")[0] - np.loadtxt("expected_dip_eigvals.dat")[0]
    assert shift == pytest.approx(np.full(4, -np.loadtxt("topol.dat")[3:, 1] @ (1 / distances)), abs=1e-6)


@pytest.fixture
def results(command):
    """Two frames of three states, the upper two mixed by a known angle."""
    cosine, sine = np.cos([0.3, 0.5]), np.sin([0.3, 0.5])
    np.save(
        "pymm_eigvecs.npy", [[[1, 0, 0], [0, c, -s], [0, s, c]] for c, s in zip(cosine, sine, strict=True)]
    )
    np.savetxt("pymm_eigvals.dat", [[-5, -4.85, -4.8], [-5.01, -4.858, -4.8]])
    np.savetxt("dip.dat", [[0, 0, 0, 0, 1], [0, 1, 2, 0, 0], [1, 1, 0, 0, 0], [2, 2, 0, 0, 0]])
    return np.array([[0.15, 0.2], [0.152, 0.21]]), 4 * np.c_[cosine, sine] ** 2


def test_calc_abs_is_the_textbook_cross_section_on_pymms_grid(results, command, tmp_path):
    command("calc_abs -dm dip.dat -sigma 0.1")
    gaps, squares = results
    wavelengths, *bands = np.loadtxt("abs_spectrum_transitions.dat").T
    energies, sigma = 45.56335253 / wavelengths, 0.1 / 27.211386
    assert energies[[0, -1]] == pytest.approx(
        [0.15 - 0.01 * np.pi + 8e-5, 0.21 + 0.01 * np.pi - 8e-5], abs=1e-6
    )
    shapes = np.exp(-0.5 * ((energies - gaps[..., None]) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    section = 4 * np.pi**2 / (3 * 137.036) * energies * (squares[..., None] * shapes).mean(axis=0)
    expected = section * 0.52917721e-8**2 * 6.02214076e20 / np.log(10)
    assert np.array(bands) == pytest.approx(expected, abs=1e-5 * expected.max())
    assert np.loadtxt("abs_spectrum_tot.dat")[:, 1] == pytest.approx(sum(bands))
    assert (tmp_path / "abs_spectrum.png").exists()
    np.savetxt("one.dat", [[-5, -4.85, -4.8]])
    assert "it has 1 frames of 3 states, but" in command("calc_abs -dm dip.dat -el one.dat -ot other", 2)


def test_eig_draws_what_is_asked_for(results, command, tmp_path):
    said = command("eig -state 2 -first 1 -last 2 -dpi 20 -oc -ot all.svg -oh shares")
    assert "| 2 | static mixture | 0.990" in said
    assert "<svg" in (tmp_path / "all.svg").read_text()
    assert (tmp_path / "eig_corr.png").exists() and (tmp_path / "shares.png").exists()
    assert "need -state" in command("eig -ot", 2)
    assert "-state 3 is too high" in command("eig -ot -state 3", 2)


def test_free_en_averages_both_ways_without_overflow(command, rng):
    kt = 8.314462618 * 300 / HARTREE_IN_JOULES_PER_MOLE
    forward, backward = rng.normal(0.5 * kt, kt, 400), rng.normal(-0.5 * kt, kt, 300)
    for name, gaps in ("i", forward), ("f", backward):
        np.savetxt(f"i{name}.dat", np.c_[0 * gaps, 0 * gaps - 500])
        np.savetxt(f"f{name}.dat", np.c_[0 * gaps, gaps - 499])  # a gap of one hartree, a thousand kT
    ahead, back = -kt * np.log(np.exp(-forward / kt).mean()), kt * np.log(np.exp(backward / kt).mean())
    initial, final = "-eii ii.dat -efi fi.dat", "-eif if.dat -eff ff.dat"
    for flags, expected in (initial, ahead), (final, back), (f"{initial} {final}", (ahead + back) / 2):
        said = command(f"free_en -T 300 -col 1 --overwrite {flags}")
        assert np.loadtxt("dA_mean.dat") == pytest.approx(
            (1 + expected) * HARTREE_IN_JOULES_PER_MOLE, abs=0.01
        )
    assert "Bennett" in said
    assert "give both of -eii and -efi" in command("free_en -eii ii.dat", 2)
    assert "ff.dat: it has 300 frames, but ii.dat has 400" in command("free_en -eii ii.dat -efi ff.dat", 2)
    assert "no column 2" in command(f"free_en {initial} -col 2", 2)


@pytest.mark.filterwarnings("ignore::openmm_pmm.PMMWarning")
def test_the_functions_have_the_defaults_of_the_commands(water, command):
    command(f"{WATER} -nm 1:3 -o said")
    command("calc_abs -dm dipmat.dat -el said_eigvals.dat -ev said_eigvecs.npy -ot said")
    run_pmm("ref_geom_ang.dat", "dipmat.dat", "energies.dat", "topol.dat", "water.xtc", range(3))
    _, (total, *_) = calc_abs("dipmat.dat")
    assert Path("pymm_eigvals.dat").read_text() == Path("said_eigvals.dat").read_text()
    assert total.read_text() == Path("said_tot.dat").read_text()
