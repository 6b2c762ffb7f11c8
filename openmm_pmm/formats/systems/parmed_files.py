"""Build Systems with ParmEd: those that OpenMM's readers lack, and all of revision 1."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import openmm
from openmm import app

from ...errors import InputError
from ...storage.files import PathLike
from ..plain_copies import parsing, plain_copy, read_unpacked
from .coordinates import box_of_cell, load_with_parmed
from .source import ForceFieldFile, method_options

# In the order of reading.
_CHARMM_KINDS = {"topology": (".rtf", ".top"), "parameter": (".prm", ".par"), "stream": (".str",)}


def load_force_field_topology(path: PathLike) -> Any:
    """ParmEd's structure of a prmtop, top or psf file."""
    from parmed.amber import AmberParm
    from parmed.charmm import CharmmPsfFile
    from parmed.gromacs import GromacsTopologyFile

    with parsing(path, "a topology"):
        structure = load_with_parmed(path)
    if not isinstance(structure, AmberParm | CharmmPsfFile | GromacsTopologyFile):
        cause = "it gives no force field, or is cut short: use a whole prmtop, top, psf or System XML"
        raise InputError.at(path, None, cause)
    return structure


def _charmm_kind(path: PathLike) -> str:
    """Which of `_CHARMM_KINDS` a file is, by its suffix or else by its content."""
    text = read_unpacked(path)
    for kind, suffixes in _CHARMM_KINDS.items():
        if Path(path).suffix.lower() in suffixes:
            return kind
    if re.search(r"(?im)^[ \t]*read[ \t]+(rtf|para)", text):
        return "stream"
    return "parameter" if re.search(r"(?im)^(BONDS?[ \t]*(!|$)|NONB|NBFIX)", text) else "topology"


def charmm_files(top: PathLike, paths: Sequence[PathLike]) -> list[tuple[str, PathLike]]:
    """The parameter files of a psf with their kinds (topology, parameter, stream), in the order of reading."""
    if not paths:
        raise InputError.at(top, None, "a psf file needs its parameter files (--parameters)")
    kinds = {path: _charmm_kind(path) for path in paths}
    return [(kind, path) for kind in _CHARMM_KINDS for path in paths if kinds[path] == kind]


class ParmEdFile(ForceFieldFile):
    """A file as ParmEd reads it. Old run folders hold the hash of this System, so it must not change."""

    def __init__(self, path: Path, structure: Any, parameters: Sequence[PathLike] = ()) -> None:
        from parmed.amber import AmberParm

        self.path, self._structure, self._parameters = path, structure, parameters
        self.atoms, self.residues = len(structure.atoms), len(structure.residues)
        self.box, self.states_periodicity = box_of_cell(structure.box), isinstance(structure, AmberParm)

    def build(self, box: Any, cutoff: float | None, **options: Any) -> openmm.System:
        """See `ForceFieldFile.build`; `options` go to ParmEd's `createSystem`."""
        from parmed.charmm import CharmmParameterSet, CharmmPsfFile

        if box is not None:
            self._structure.box_vectors = box
        if isinstance(self._structure, CharmmPsfFile):
            options["params"] = CharmmParameterSet()
            for kind, path in charmm_files(self.path, self._parameters):
                with parsing(path, f"a CHARMM {kind} file"), plain_copy(path) as name:
                    getattr(options["params"], f"read_{kind}_file")(name)
        return self._structure.createSystem(**method_options(box, cutoff) | options)

    def topology(self) -> app.Topology:
        """See `ForceFieldFile.topology`."""
        return self._structure.topology

    def structure(self) -> Any:
        """See `ForceFieldFile.structure`."""
        return self._structure
