"""Build the System of a CHARMM psf with OpenMM's reader, and add what that reader passes over."""

import itertools
import math
import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import openmm
from openmm import app

from ...errors import InputError
from ...storage.files import PathLike
from ..layouts import with_plain_numbers
from ..plain_copies import parse_or_repair, parsing, read_unpacked
from .parmed_files import ParmEdFile, charmm_files
from .source import method_options

# Drude particles weigh about 0.4 Da; virtual sites weigh nothing.
_LIGHTEST_ATOM = 0.9
_MASS = re.compile(r"(?im)^[ \t]*MASS[ \t].*$")
_GEOMETRIC = re.compile(r"(?im)^[ \t]*(NONB|NBON)(.*-[ \t]*\n)*.*\bGEOM")
_IMPROPERS = re.compile(
    r"(?ims)^[ \t]*IMP[RH]\w*[ \t]*$(.*?)(?=^[ \t]*(?:BOND|ANGL|THET|DIHE|PHI|CMAP|NONB|NBON|NBFIX|END)|\Z)"
)


def _load(name: str) -> Any:
    from parmed.charmm import CharmmPsfFile

    structure = CharmmPsfFile(name)
    if not structure.atoms:
        raise ValueError("it lists no atoms")
    return structure


def _load_without_names(name: str, box: Any = None) -> app.CharmmPsfFile:
    """OpenMM drops the bonds of atoms with names such as D1 or OM, so only lone pairs keep a telling name."""
    rows = Path(name).read_text(encoding="utf-8").split("\n")
    heading = next(index for index, row in enumerate(rows) if re.match(r"\s*\d+\s+!NATOM", row))
    for index in range(heading + 1, heading + 1 + int(rows[heading].split()[0])):
        words = rows[index].split()
        rows[index] = " ".join([*words[:4], "X" if float(words[7]) else "LP", *words[5:]])
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "nameless.psf")).write_text("\n".join(rows), encoding="ascii", errors="replace")
        return app.CharmmPsfFile(str(copy), periodicBoxVectors=box)


def _read_parameters(files: list[tuple[str, PathLike, str]]) -> app.CharmmParameterSet:
    """Declare all atom types first: OpenMM drops an NBFIX term whose type is declared later, or again."""
    parameters = app.CharmmParameterSet()
    steps = [("topology", path, "\n".join(_MASS.findall(text))) for _, path, text in files]
    steps += [(kind, path, _MASS.sub("", text)) for kind, path, text in files if kind != "topology"]
    # It warns whenever a file replaces a parameter, as CHARMM's own files do.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for kind, path, text in steps:
            (copy := Path(folder, "part")).write_text(text + "\n", encoding="ascii", errors="replace")
            with parsing(path, f"a CHARMM {kind} file"):
                getattr(parameters, f"read{kind.title()}File")(str(copy))
    return parameters


def _mix_geometrically(file: app.CharmmPsfFile, parameters: app.CharmmParameterSet) -> None:
    """OpenMM ignores the keyword GEOM, so each pair of types gets an NBFIX term unless it has one."""
    file.loadParameters(parameters)
    kinds = {atom.type.name: atom.type for atom in file.atom_list}.values()
    for a, b in itertools.product(kinds, repeat=2):
        if b.name not in a.nbfix:
            usual = 2 * math.sqrt(a.rmin * b.rmin), math.sqrt(abs(a.epsilon * b.epsilon))
            close = 2 * math.sqrt(a.rmin_14 * b.rmin_14), math.sqrt(abs(a.epsilon_14 * b.epsilon_14))
            a.add_nbfix(b.name, *usual, *close)


def _multiplicities(texts: list[str], parameters: app.CharmmParameterSet) -> dict[int, int]:
    """The multiplicity of each improper type, by the type's `id`. OpenMM does not keep it."""
    found = {}
    for section in (section for text in texts for section in _IMPROPERS.findall(text)):
        for words in map(str.split, section.upper().split("\n")):
            if (key := min(tuple(words[:4]), tuple(words[:4][::-1]))) in parameters.improper_types:
                found[id(parameters.improper_types[key])] = int(float(words[5])) if len(words) > 6 else 0
    return found


def _make_impropers_periodic(system: openmm.System, file: app.CharmmPsfFile, counts: dict[int, int]) -> None:
    """An improper with a multiplicity is a cosine term, as in Amber's and OPLS's force fields."""
    forces = {type(force): force for force in system.getForces()}
    harmonic, periodic = forces[openmm.CustomTorsionForce], forces[openmm.PeriodicTorsionForce]
    for index, improper in enumerate(file.improper_list):
        if multiplicity := counts.get(id(improper.improper_type)):
            *atoms, (k, angle) = harmonic.getTorsionParameters(index)
            harmonic.setTorsionParameters(index, *atoms, (0.0, angle))
            periodic.addTorsion(*atoms, multiplicity, angle, k)


class CharmmFile(ParmEdFile):
    """A psf file with its rtf, prm and str files. ParmEd keeps the file's names."""

    def __init__(self, path: Path, parameters: Sequence[PathLike]) -> None:
        text = read_unpacked(path)
        if re.search(r"(?m)^PSF\b.*\bDRUDE\b", text):
            raise InputError.at(path, None, "Drude polarization is not supported: charges must be fixed")
        if re.search(r"(?m)^\s*[1-9]\d*\s+!NNB\b", text):
            raise InputError.at(path, None, "explicit exclusions (the section NNB) are not supported")
        super().__init__(path, parse_or_repair(path, _load), parameters)
        if any(0 < atom.mass < _LIGHTEST_ATOM for atom in self._structure.atoms):
            raise InputError.at(path, None, "Drude polarization is not supported: charges must be fixed")
        self._has_lone_pairs = re.search(r"(?m)^\s*[1-9]\d*\s+\d+\s+!NUMLP", text) is not None

    def lone_pair_hosts(self) -> dict[int, int]:
        """For each lone pair, the atom whose exclusions it shares."""
        rows = parse_or_repair(self.path, _load_without_names).lonepair_list if self._has_lone_pairs else []
        return {row[0]: row[1] for row in rows}

    def build(self, box: Any, cutoff: float | None, **options: Any) -> openmm.System:
        """See `ForceFieldFile.build`."""
        files = [
            (kind, path, with_plain_numbers(re.sub(r"!.*", "", read_unpacked(path))))
            for kind, path in charmm_files(self.path, self._parameters)
        ]
        texts, parameters = [text for kind, _, text in files if kind != "topology"], _read_parameters(files)
        file = parse_or_repair(self.path, lambda name: _load_without_names(name, box))
        if any(map(_GEOMETRIC.search, texts)):
            _mix_geometrically(file, parameters)
        system = file.createSystem(parameters, **method_options(box, cutoff) | options)
        dihedrals = (term.dihedral_type for term in file.dihedral_parameter_list)
        if any(kind.phi_k and not kind.per for kind in dihedrals):
            raise InputError.at(self.path, None, "a harmonic dihedral (multiplicity 0) is not supported")
        _make_impropers_periodic(system, file, _multiplicities(texts, parameters))
        # A psf gives only masses, which may be repartitioned.
        for atom, typed in zip(self._structure.atoms, file.atom_list, strict=True):
            atom.atomic_number = typed.type.atomic_number
        return system
