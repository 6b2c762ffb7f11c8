"""The package as users get it: from a wheel, without extras, and from the checkout's root."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PROBE = """
import sys
from openmm_pmm import *
import openmm_pmm.platforms.cpu as cpu
load_model("phbi")
print(cpu.__file__)
unwanted = {"pyscf", "geometric", "rdkit", "MDAnalysis", "cclib", "dask", "matplotlib", "platforms"}
print(sorted(unwanted & set(sys.modules)))
"""
# Compiles one small kernel, and draws.
WORK = """
import numpy as np
from openmm_pmm.analysis.plotting import new_figure, save_figure
from openmm_pmm.platforms.cpu.compiler import cache_folder
from openmm_pmm.platforms.cpu import small_arrays as module
module.sum_of_squares(np.eye(3))
save_figure(new_figure()[0], "figure.png")
print(cache_folder(module.__name__))
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The unpacked wheel, built from a copy of the sources."""
    folder = tmp_path_factory.mktemp("wheel")
    for name in ("openmm_pmm", "platforms"):
        shutil.copytree(ROOT / name, folder / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder / "source")
    build = f"from setuptools import build_meta; build_meta.build_wheel({str(folder)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=folder / "source", check=True, capture_output=True)
    assert not (folder / "source/build").exists()
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    return folder / "site"


def probe(site, cwd, script=PROBE, **variables):
    # -S keeps an editable install's hooks out; the dependencies come through the path.
    paths = [str(site), *(path for path in sys.path if path.endswith("site-packages"))]
    places = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR")
    environment = {name: value for name, value in os.environ.items() if name not in places}
    environment |= {"PYTHONPATH": os.pathsep.join(paths)} | variables
    run = subprocess.run(
        [sys.executable, "-S", "-c", script], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout.splitlines()


def test_the_wheel_holds_one_package_that_loads_no_extra(installed, tmp_path):
    assert [path.name for path in installed.iterdir() if path.suffix != ".dist-info"] == ["openmm_pmm"]
    assert probe(installed, tmp_path) == [str(installed / "openmm_pmm/platforms/cpu/__init__.py"), "[]"]


def test_a_plain_install_works_from_the_checkouts_root(installed):
    assert probe(installed, ROOT)[0] == str(ROOT / "platforms/cpu/__init__.py")


def test_kernels_are_cached_outside_the_installation_even_without_a_home(installed, tmp_path):
    (home := tmp_path / "home").write_text("Not even root can make a folder in a file.")
    (cache,) = probe(installed, tmp_path, WORK, HOME=str(home), TMPDIR=str(tmp_path))
    assert Path(cache).is_relative_to(tmp_path) and list(Path(cache).rglob("*.nbc"))
    # pip would leave them behind, where they would hide an editable install.
    assert not list(installed.rglob("*.nb[ic]"))
