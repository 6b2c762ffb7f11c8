import importlib
import subprocess
import sys

import pytest

import openmm_pmm
from openmm_pmm._moved import MODULES, NAMES


def test_every_row_of_the_table_leads_somewhere():
    for old, new in MODULES.items():
        home = vars(importlib.import_module(f"openmm_pmm.{new}"))
        for name in (name for name in home if name[0] != "_" and f"{old}.{name}" not in NAMES):
            assert hasattr(importlib.import_module(f"openmm_pmm.{old}"), name)
    for old, new in NAMES.items():
        paths = [f"openmm_pmm.{path}".rpartition(".") for path in (old, new)]
        first, second = (getattr(importlib.import_module(module), name) for module, _, name in paths)
        assert first is second


def test_each_way_to_reach_an_old_path():
    script = """
import openmm_pmm
from openmm_pmm.formats import tables
from openmm_pmm.model.orientation import *
assert openmm_pmm.formats.tables.read_table is tables.read_table is openmm_pmm.read_table
assert BestFit.__name__ == "BestFit" and openmm_pmm.files.atomic_write
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_unknown_names_are_still_errors():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("openmm_pmm.model.nothing")
    with pytest.raises(ImportError):
        from openmm_pmm.model.storage import nothing  # noqa: F401
    assert not hasattr(openmm_pmm, "nothing")
