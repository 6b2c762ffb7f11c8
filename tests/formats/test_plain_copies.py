"""Amber, GROMACS and CHARMM files give the same System however they were saved, or a message."""

import re
import shutil
import warnings

import numpy as np
import openmm
import parmed
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openmm_pmm import InputError, PMMWarning
from openmm_pmm.formats.systems import read_system
from openmm_pmm.formats.systems.coordinates import read_coordinates
from openmm_pmm.formats.trajectory.readers import Coordinates
from openmm_pmm.formats.trajectory.topologies import read_topology

FILES = {
    "w.top": '; water\n#include "my parts/water.itp"\n[ system ]\nwater\n[ molecules ]\nWAT 1\n',
    "my parts/water.itp": '#include "types.itp"\n[ moleculetype ]\nWAT 3\n[ atoms ]\n1 OW 1 WAT O 1 -0.8 16\n'
    "2 HW 1 WAT H1 1 0.4 1.008\n3 HW 1 WAT H2 1 0.4 1.008\n[ bonds ]\n1 2 1 0.1 4e5\n1 3 1 0.1 4e5\n"
    "[ angles ]\n2 1 3 1 104 400\n",
    "my parts/types.itp": "[ defaults ]\n1 2 yes 0.5 0.8333\n"
    "[ atomtypes ]\nOW 8 16 0 A 0.3 0.6\nHW 1 1.008 0 A 0.1 0.1\n",
    "w.gro": "water\n3\n    1WAT      O    1   0.100   0.200  -0.300\n    1WAT     H1    2   0.200   0.200  -0.300\n"
    "    1WAT     H2    3   0.076   0.297  -0.300\n   3.00000   3.00000   3.00000\n",
}
SAVES = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "Unicode minus": lambda text: text.replace(" -", " \u2212").encode(),
    "double-spaced": lambda text: text.replace("\n", "\n\n").encode(),
    "title": lambda text: (
        text if text.startswith('#include "types') else f"Wasser, 3 \xc5\n\n{text}"
    ).encode("cp1252"),
    "D exponents": lambda text: re.sub(r"(?<=\d)E(?=[+-])", "D", text).replace("4e5", "4.0d5").encode(),
    "tab stops": lambda text: re.sub(r"(?m)[^\n]{1,8}", with_tab, text).encode(),
}
SETS = [("w.top", "w.gro"), ("w.prmtop", "w.rst7"), ("w.psf", "w.pdb", "w.prm"), ("w.psf", "w.crd", "w.prm")]


def with_tab(columns):
    return re.sub("  +$", "\t", columns[0]) if len(columns[0]) == 8 else columns[0]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean files")
    (folder / "my parts").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    structure = parmed.load_file(str(folder / "w.top"), xyz=str(folder / "w.gro"))
    for name in ("w.prmtop", "w.rst7", "w.psf", "w.pdb", "w.crd"):
        structure.save(str(folder / name))
    parmed.charmm.CharmmParameterSet.from_structure(structure).write(par=str(folder / "w.prm"))
    return folder


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("names", SETS)
def test_files_as_people_save_them(clean, tmp_path, names, save):
    (tmp_path / "saved files" / "my parts").mkdir(parents=True)
    for file in clean.rglob("*.*"):
        (tmp_path / "saved files" / file.relative_to(clean)).write_bytes(SAVES[save](file.read_text()))
    expected, found = (
        read_system(folder / names[0], folder / names[1], [folder / name for name in names[2:]])
        for folder in (clean, tmp_path / "saved files")
    )
    assert openmm.XmlSerializer.serialize(found.system) == openmm.XmlSerializer.serialize(expected.system)
    assert np.array_equal(found.positions, expected.positions)
    assert found.positions[0] == pytest.approx([0.1, 0.2, -0.3])


@pytest.fixture
def folder(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "my files")


def change(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1), encoding="utf-8")


def read(folder, top, coords, *parameters, **options):
    return read_system(folder / top, folder / coords, [folder / name for name in parameters], **options)


def serialised(system):
    return openmm.XmlSerializer.serialize(system)


@pytest.mark.parametrize(
    ("names", "name", "old", "new", "message"),
    [
        (0, "w.gro", "   0.200   0.200", "\t0.200\t0.200", "w.gro, line 4: .*fixed columns.*tabs"),
        (0, "w.gro", "\n3\n", "\n2\n", "w.gro, line 5: expected the box after 2 atoms"),
        (0, "my parts/water.itp", "-0.8", "-0,8", "water.itp, line 5: expected a number, found '-0,8'"),
        (
            0,
            "my parts/water.itp",
            "types.itp",
            "gone.itp",
            "water.itp, line 1: .* gone.itp is missing.*GMXLIB",
        ),
        (1, "w.rst7", "   0.7600000", "*" * 12, "w.rst7, line 4: expected numbers"),
        (1, "w.prmtop", "%FORMAT(20a4)\n", "", "w.prmtop, line 2: no %FORMAT follows"),
        (2, "w.pdb", "   0.760", " 0,760", "w.pdb, line 4: expected an atom"),
        (2, "w.prm", "BONDS\n", "BONDS\nOW HW x y\n", "w.prm: cannot be read as a CHARMM parameter file"),
    ],
)
def test_mistakes_name_their_own_file_and_line(folder, names, name, old, new, message):
    change(folder / name, old, new)
    with pytest.raises(InputError, match=message):
        read(folder, *SETS[names])


@pytest.mark.filterwarnings("ignore")
@given(
    st.sampled_from(SETS),
    st.integers(0, 1),
    st.floats(0, 1),
    st.integers(0, 90),
    st.text("0 .-\n\t%é", max_size=3),
)
def test_any_damage_gives_a_system_or_an_input_error(clean, names, which, place, removed, inserted):
    text, names = (clean / names[which]).read_text(), list(names)
    at, names[which] = int(place * len(text)), f"damaged {names[which]}"
    (clean / names[which]).write_text(text[:at] + inserted + text[at + removed :], encoding="utf-8")
    try:
        assert read(clean, *names).positions.shape == (3, 3)
    except InputError as error:
        assert "w." in str(error)
    finally:
        (clean / names[which]).unlink()


def test_an_amber_title_may_have_accents(clean, folder):
    change(folder / "w.prmtop", "%FORMAT(20a4)\n", "%FORMAT(20a4)\nabcé\n")
    assert serialised(read(folder, *SETS[1]).system) == serialised(read(clean, *SETS[1]).system)


def test_included_files_are_found_through_gmxlib(clean, folder, tmp_path, monkeypatch):
    (folder / "my parts/types.itp").rename(tmp_path / "types.itp")
    monkeypatch.setenv("GMXLIB", str(tmp_path))
    assert serialised(read(folder, *SETS[0]).system) == serialised(read(clean, *SETS[0]).system)


@pytest.mark.parametrize("name", ["W.PRM", "water.txt"])
def test_charmm_parameters_may_have_any_name(clean, folder, name):
    (folder / "w.prm").rename(folder / name)
    assert serialised(read(folder, "w.psf", "w.pdb", name).system) == serialised(read(clean, *SETS[2]).system)


def test_the_last_frame_of_a_gro_file_is_read(folder):
    (folder / "w.gro").write_text(FILES["w.gro"] + FILES["w.gro"].replace("0.100", "0.111"))
    assert read(folder, *SETS[0]).positions[0, 0] == pytest.approx(0.111)


def test_a_binary_restart_is_read(clean, tmp_path):
    parmed.load_file(str(clean / "w.gro")).save(str(tmp_path / "w.ncrst"))
    for found, expected in zip(*map(read_coordinates, (tmp_path / "w.ncrst", clean / "w.gro")), strict=True):
        assert found == pytest.approx(expected)


def test_a_charmm_leapfrog_restart_gives_positions_and_not_the_step(clean, tmp_path):
    positions = read_coordinates(clean / "w.gro").positions
    blocks = {"XOLD, YOLD, ZOLD": 10 * positions, "VX, VY, VZ": positions, "X, Y, Z": positions / 100}
    text = "REST    37     1\n\n       1 !NTITLE followed by title\n* water\n"
    text += "\n !NATOM,NPRIV\n 3 1 1 1 1 1\n\n !ENERGIES and STATISTICS\n"
    for name, rows in blocks.items():
        text += f"\n !{name}\n" + "".join("".join(f"{x:22.15E}" for x in row) + "\n" for row in rows).replace(
            "E", "D"
        )
    (tmp_path / "w.rst").write_text(text)
    assert read_coordinates(tmp_path / "w.rst").positions == pytest.approx(positions)


def test_the_placeholder_cell_of_a_pdb_file_is_no_box(folder):
    assert read(folder, *SETS[2]).system.usesPeriodicBoundaryConditions()
    change(folder / "w.pdb", "   30.000" * 3, "    1.000" * 3)
    assert not read(folder, *SETS[2]).system.usesPeriodicBoundaryConditions()


def test_a_state_of_the_gas_phase_does_not_make_a_system_periodic(folder):
    parmed.load_file(str(folder / "w.top")).save(str(folder / "gas.prmtop"))
    gas = read(folder, "gas.prmtop", "w.crd")
    context = openmm.Context(
        gas.system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference")
    )
    context.setPositions(gas.positions)
    (folder / "state.xml").write_text(serialised(context.getState(positions=True)))
    assert not read(folder, "gas.prmtop", "state.xml").system.usesPeriodicBoundaryConditions()
    with pytest.warns(PMMWarning, match="default cube of 2 nm"):
        read(folder, "w.top", "state.xml")
    with pytest.raises(InputError, match="state.xml: expected a serialised System, found a State"):
        read(folder, "state.xml", "w.gro")


def test_a_solvated_system_without_a_box_gets_a_warning(folder):
    change(folder / "w.top", "WAT 1", "WAT 501")
    positions = np.random.default_rng(1).uniform(0, 25, (1503, 3))
    parmed.load_file(str(folder / "w.top"), xyz=positions).save(str(folder / "many.crd"))
    with pytest.warns(PMMWarning, match="many.crd: it gives no box"):
        read(folder, "w.top", "many.crd")


def test_options_that_are_left_unused_get_a_warning(folder):
    with warnings.catch_warnings(action="error", category=PMMWarning):
        (folder / "w.xml").write_text(serialised(read(folder, *SETS[0], cutoff=1.2).system))
    for names, cutoff in (("w.xml", "w.gro"), 1), (SETS[3], 1), ((*SETS[1], "w.prm"), None):
        with pytest.warns(PMMWarning, match="left unused"):
            read(folder, *names, cutoff=cutoff)


@pytest.mark.parametrize("name", ["w.pdb", "w.gro"])
def test_the_structure_of_a_selection_may_be_saved_in_any_way(folder, name):
    pytest.importorskip("MDAnalysis")
    (folder / name).write_bytes(SAVES["UTF-16"]("\n" + (folder / name).read_text()))
    frame = Coordinates(np.eye(3), None, 0)
    assert read_topology(folder / "w.prmtop").select("name H2", frame, folder / name) == [2]
