"""Amber, GROMACS and CHARMM files give the same System however they were saved."""

import numpy as np
import openmm
import parmed
import pytest

from openmm_pmm.formats.systems import read_system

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
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean files")
    (folder / "my parts").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    structure = parmed.load_file(str(folder / "w.top"), xyz=str(folder / "w.gro"))
    for name in ("w.prmtop", "w.rst7", "w.psf", "w.pdb"):
        structure.save(str(folder / name))
    parmed.charmm.CharmmParameterSet.from_structure(structure).write(par=str(folder / "w.prm"))
    return folder


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("names", [("w.top", "w.gro"), ("w.prmtop", "w.rst7"), ("w.psf", "w.pdb", "w.prm")])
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
