"""The kernels' cache is private, and is never stale."""

import importlib
import os
import re
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from openmm_pmm.platforms.cpu import compiler

ROOT = Path(__file__).parents[2]
HEAD = "from openmm_pmm.platforms.cpu.compiler import compiled\n"
SOURCES = {
    "inner": HEAD + "@compiled\ndef one():\n    return 1.0\n",
    "constants": "FACTOR = 2.0\n",
    "outer": HEAD + "from inner import one\nfrom constants import FACTOR\n"
    "@compiled\ndef product():\n    return FACTOR * one()\n",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads a kernel as a new process would, from sources with one text replaced."""
    for name in ("code", "home", "temporary"):
        (tmp_path / name).mkdir(0o700)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path / "code")

    def load(old="", new=""):
        for name, source in SOURCES.items():
            (tmp_path / f"code/{name}.py").write_text(source.replace(old, new))
        compiler.cache_folder.cache_clear()
        importlib.invalidate_caches()
        try:
            kernel = importlib.import_module("outer").product
            return kernel(), bool(kernel.stats.cache_hits)
        finally:
            for name in SOURCES:
                sys.modules.pop(name, None)
                compiler._digests.pop(name, None)

    return load


def test_a_kernel_is_compiled_again_only_if_what_it_uses_has_changed(load):
    assert load() == (2, False)
    assert load("FACTOR = 2.0", "FACTOR = 2.0  # a remark") == (2, True)
    assert load("return 1.0", "return 5.0") == (10, False)
    assert load("FACTOR = 2.0", "FACTOR = 3.0") == (3, False)
    assert numba.config.CACHE_DIR == ""


@pytest.mark.parametrize("opened", ["home", "home/openmm-pmm", "home/openmm-pmm/outer-*"])
@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_a_cache_that_others_can_write_is_not_loaded(load, tmp_path, opened, mode):
    load()
    next(tmp_path.glob(opened)).chmod(mode)
    assert load() == (2, False)
    assert compiler.cache_folder("outer").is_relative_to(tmp_path / "temporary")


def test_without_a_safe_folder_nothing_is_cached(load, tmp_path):
    for name in ("home", "temporary"):
        (tmp_path / name).chmod(0o777)
    assert load() == load() == (2, False)
    assert not list(tmp_path.rglob("*.nb[ic]"))


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_another_users_cache_is_not_loaded(load, tmp_path):
    load()
    os.chown(tmp_path / "home/openmm-pmm", 12345, 12345)
    assert load() == (2, False)


def test_every_kernel_goes_through_the_compiler():
    sources = [path for name in ("openmm_pmm", "platforms") for path in (ROOT / name).rglob("*.py")]
    own = re.compile(r"\b(n?jit|guvectorize|cfunc)\b|cache=True")
    assert [path.name for path in sources if own.search(path.read_text("utf-8"))] == ["compiler.py"]
