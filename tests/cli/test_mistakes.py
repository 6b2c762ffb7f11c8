"""Mistakes of the kinds that several commands share: each is named, and leaves the folder as it was."""

import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest
from systems import hop_arguments

from openmm_pmm.cli.commands.demo import _free_folder
from openmm_pmm.cli.main import main
from openmm_pmm.dynamics.callback import Callback
from openmm_pmm.ensemble.folder import RunFolder
from openmm_pmm.ensemble.trajectory import Study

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


def press_control_c(*_, **__):
    signal.raise_signal(signal.SIGINT)


def ask_for_too_much(*_, **__):
    np.empty(2**58, np.uint8)


def lack_memory(*_, **__):
    raise MemoryError


@pytest.mark.parametrize(
    ("trouble", "status", "words"),
    [
        (press_control_c, 130, "error: interrupted"),
        (ask_for_too_much, 1, "out of memory"),
        (lack_memory, 1, "memory"),
    ],
)
@pytest.mark.parametrize(
    ("place", "equilibration"),
    [
        ((Callback, "__call__"), "10fs"),
        ((Callback, "__call__"), "0"),
        ((Study, "run"), "0"),
        ((Study, "check"), "0"),
    ],
)
def test_an_interrupt_and_lack_of_memory_are_named_in_one_line(
    files, tmp_path, monkeypatch, capsys, place, equilibration, trouble, status, words
):
    monkeypatch.chdir(files)
    monkeypatch.setattr(*place, trouble)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    try:
        assert (
            main([*HOP.split(), "--atoms", "1-4", "--equilibrate", equilibration, "--out", str(tmp_path)])
            == status
        )
    finally:
        signal.signal(signal.SIGINT, usual)
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert status == 1 or not RunFolder(tmp_path).failures()


def test_the_demo_never_takes_a_folder_that_holds_something(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("pmm-demo", "pmm-demo-2", "pmm-demo-3"):
        assert (folder := _free_folder()).name == name
        (folder / "results").mkdir(parents=True)


def test_a_reader_that_stops_early_is_no_error():
    command = [sys.executable, "-m", "openmm_pmm", "info", "co"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
