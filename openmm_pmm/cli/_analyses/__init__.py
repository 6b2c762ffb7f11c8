"""The analyses that `openmm-pmm analyze` runs, one module each, found by themselves.

A module has `add_arguments(parser)` and `analyses(args, setup)`, which gives a list of `FrameAnalysis`
objects, empty if the options ask for none. Every run imports every module, so what is slow to import (SciPy's
optimize and interpolate) is imported where it is used.
"""

import importlib
import pkgutil
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from ...core.center import QuantumCenter
from ...core.environment import Environment
from ...formats.trajectory.topologies import Topology
from ...model.model import Model
from ...storage.files import atomic_write, check_results_folder


def modules() -> list[ModuleType]:
    """The analyses' modules, in the order of their names."""
    return [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]


@dataclass(frozen=True, eq=False)
class Setup:
    """What is being analysed, and where the results go."""

    centers: Sequence[QuantumCenter]
    environment: Environment
    topology: Topology
    folder: Path
    overwrite: bool
    outputs: ExitStack

    @property
    def model(self) -> Model:
        """The model of the first centre."""
        return self.centers[0].model

    def output(self, name: str) -> Path:
        """A temporary path to write, which gets this name in the results' folder once all has succeeded."""
        check_results_folder(self.folder, [] if self.overwrite else [name])
        return self.outputs.enter_context(atomic_write(self.folder / name, self.overwrite))
