"""Quantum chemistry in, Model out. Needs the `build` extra, which is imported on first use."""

import importlib
from typing import Any

from ..errors import require
from .fitting.scan_coordinate import ScanCoordinate
from .level import Level

_MODULES = {
    "ElectronicStates": "methods.common.electronic_states",
    "Growth": "growth.run",
    "GrowthSettings": "growth.settings",
    "PointCharges": "embedding",
    "PolarizableEmbedding": "embedding.polarizable",
    "Sampling": "check.snapshots",
    "build_model": "build",
    "default_level": "defaults",
    "molden_paths": "characters.molden",
    "run_check": "check.run",
    "solve_states": "methods.common.solve",
    "work_folder": "cache",
}
__all__ = ["Level", "ScanCoordinate", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("pyscf", "build")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
