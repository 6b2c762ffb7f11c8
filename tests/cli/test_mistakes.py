"""Mistakes of the kinds that several commands share: each is named, and leaves the folder as it was."""

import shlex
import subprocess
import sys

import numpy as np
import pytest
from systems import hop_arguments

from openmm_pmm.cli.main import main
from openmm_pmm.dynamics.callback import Callback

LEVEL = "--method cis --basis sto-3g --states 2"
SYSTEM = "--top system.xml --coords state.xml"
HOP = f"hop {SYSTEM} --model model.h5 --out new"
CHECK = f"check model.h5 {LEVEL} --out new/deeper"
GROW = "grow --points 1 --out new"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    hop_arguments(folder := tmp_path_factory.mktemp("mistakes") / "my files")
    (folder / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    (folder / "water").mkdir()
    np.savetxt(folder / "energies.dat", [[0, 0.1], [0.001, 0.1]])
    np.save(folder / "pymm_eigvecs.npy", [np.eye(2)] * 3)
    return folder


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{HOP} --atoms 1,1,2,3", "atom 1 is given twice"),
        (f"{HOP} --atoms 1-4 --step 0.5", "500 fs (a bare number is in ps)"),
        (f"{CHECK} {SYSTEM} --atoms 1-3,99", "22 atoms, so no atom 99"),
        (f"{CHECK} {SYSTEM} --atoms 1,2,2,3", "atom 2 is given twice"),
        (f"{CHECK} --top none.prmtop --coords state.xml --atoms 1-4", "no such file"),
        (f"{CHECK} --parameters none.prm", "needs --top, --coords and --atoms"),
        ("check water --out new --size 0.1", "must measure"),
        ("check water --out new --grid 5", "both --method and --basis"),
        ("check water --out new --no-density-fitting", "both --method and --basis"),
        (f"{GROW} h2.xyz {LEVEL} --method casscf --active 2,2 --higher-spin 3", "next higher spin"),
        (f"{GROW} none.xyz {LEVEL}", "none.xyz: cannot be read"),
        (f"{GROW} phbii {LEVEL}", "the shipped models are"),
        # These two are found as shipped models, though one differs in case and the other is also a folder.
        (f"{GROW} URACIL {LEVEL}", "a model to correct needs a surface"),
        (f"{GROW} water {LEVEL}", "a model to correct needs a surface"),
        (f"build h2.xyz {LEVEL} --out ./h2.xyz --overwrite", "this is an input"),
        ("free_en -eii energies.dat -efi energies.dat -o energies.dat --overwrite", "this is an input"),
        ("calc_abs -dm dipoles.dat -sigma 300", "at most 10 eV"),
        ("analyze --width 300", "at most 10 eV"),
        ("eig -oh -dpi 1", "-dpi can be from 10"),
        ("eig -state 1 -last 1 -oc same -oh ./same.png", "two plots have the same name"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(files, monkeypatch, capsys, command, message):
    monkeypatch.chdir(files)
    before = contents(files)
    try:
        status = main(shlex.split(command))
    except SystemExit as end:  # argparse's
        status = end.code
    assert status == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert contents(files) == before


def test_the_least_resolution_can_be_drawn(files, tmp_path):
    vectors = str(files / "pymm_eigvecs.npy")
    assert main(["eig", "-i", vectors, "-oh", str(tmp_path / "shares"), "-dpi", "10"]) == 0
    assert (tmp_path / "shares.png").exists()


def test_an_interrupt_inside_the_force_is_called_one(files, tmp_path, monkeypatch, capsys):
    def interrupted(self, state):
        raise KeyboardInterrupt

    monkeypatch.chdir(files)
    monkeypatch.setattr(Callback, "__call__", interrupted)
    assert main([*HOP.split(), "--atoms", "1-4", "--equilibrate", "10fs", "--out", str(tmp_path)]) == 130
    assert capsys.readouterr().err.endswith("error: interrupted\n")


def test_a_reader_that_stops_early_is_no_error():
    command = [sys.executable, "-m", "openmm_pmm", "info", "co"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
