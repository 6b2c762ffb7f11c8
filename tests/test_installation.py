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
print(sorted({"pyscf", "geometric", "MDAnalysis", "cclib", "dask", "matplotlib", "platforms"} & set(sys.modules)))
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
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    return folder / "site"


def probe(site, cwd):
    # -S keeps an editable install's hooks out; the dependencies come through the path.
    paths = [str(site), *(path for path in sys.path if path.endswith("site-packages"))]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    run = subprocess.run(
        [sys.executable, "-S", "-c", PROBE], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.splitlines()


def test_the_wheel_holds_one_package_that_loads_no_extra(installed, tmp_path):
    assert [path.name for path in installed.iterdir() if path.suffix != ".dist-info"] == ["openmm_pmm"]
    assert probe(installed, tmp_path) == [str(installed / "openmm_pmm/platforms/cpu/__init__.py"), "[]"]


def test_a_plain_install_works_from_the_checkouts_root(installed):
    assert probe(installed, ROOT)[0] == str(ROOT / "platforms/cpu/__init__.py")
