"""What the readers of prmtop, top and psf files have in common."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import openmm
from openmm import app

from ...units import NM, Array


class ForceFieldFile(ABC):
    """A file that describes a System.

    Attributes:
        atoms, residues: how many it has.
        box: its own box (3, 3) in nm, if it has one.
        states_periodicity: whether a file without a box means a system without one.
    """

    path: Path
    atoms: int
    residues: int
    box: Array | None = None
    states_periodicity = False

    @abstractmethod
    def build(self, box: Any, cutoff: float | None) -> openmm.System:
        """Build the System, with only the file's own constraints. With box vectors, it uses PME and the cutoff."""

    @abstractmethod
    def topology(self) -> app.Topology:
        """The atoms' elements and bonds, under the file's own names."""

    @abstractmethod
    def structure(self) -> Any:
        """The atoms as ParmEd's `Structure`, from which MDAnalysis selects."""


def method_options(box: Any, cutoff: float | None) -> dict[str, Any]:
    """The arguments of `createSystem`, in OpenMM's readers and in ParmEd's."""
    if box is None:
        return {"nonbondedMethod": app.NoCutoff, "rigidWater": False}
    return {"nonbondedMethod": app.PME, "nonbondedCutoff": cutoff * NM, "rigidWater": False}


def loose_particle(system: openmm.System) -> int | None:
    """The first particle that has no mass and is no virtual site; OpenMM would leave it where it is."""
    particles = range(system.getNumParticles())
    return next((i for i in particles if not system.isVirtualSite(i) and not system.getParticleMass(i)), None)
