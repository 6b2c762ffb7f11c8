"""Build the System of a CHARMM psf with OpenMM's reader, or with ParmEd where only that is right."""

import re
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import openmm
from openmm import app

from ...errors import InputError
from ...files import PathLike
from ..layouts import with_plain_numbers
from ..plain_copies import blaming, parse_or_repair, read_unpacked
from .parmed_files import ParmEdFile, charmm_files
from .source import method_options

# Drude particles weigh about 0.4 Da; virtual sites weigh nothing.
_LIGHTEST_ATOM = 0.9
_MASS = re.compile(r"(?im)^[ \t]*MASS[ \t].*$")
_GEOMETRIC = re.compile(r"(?im)^[ \t]*(NONB|NBON)(.*-[ \t]*\n)*.*\bGEOM")
_IMPROPERS = re.compile(r"(?ims)^[ \t]*IMP[RH]\w*[ \t]*$(.*?)(?=^[ \t]*(?:CMAP|NONB|NBON|NBFIX|END)|\Z)")
_WITH_MULTIPLICITY = re.compile(r"(?m)^[ \t]*(\S+[ \t]+){5}[1-9]\d*[ \t]+\S")


def _load(name: str) -> Any:
    from parmed.charmm import CharmmPsfFile

    structure = CharmmPsfFile(name)
    if not structure.atoms:
        raise ValueError("it lists no atoms")
    return structure


class CharmmFile(ParmEdFile):
    """A psf file with its rtf, prm and str files."""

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
        rows = parse_or_repair(self.path, app.CharmmPsfFile).lonepair_list if self._has_lone_pairs else []
        return {row[0]: row[1] for row in rows}

    def _texts(self) -> list[tuple[str, PathLike, str]]:
        """The parameter files' kinds, paths and texts without comments."""
        return [
            (kind, path, with_plain_numbers(re.sub(r"!.*", "", read_unpacked(path))))
            for kind, path in charmm_files(self.path, self._parameters)
        ]

    def _read_parameters(self, reader: Callable[[str], Callable[[str], None]]) -> None:
        """Declare all atom types first: both readers drop an NBFIX term whose type is declared later, or again."""
        texts = self._texts()
        steps = [("topology", path, "\n".join([*_MASS.findall(text), "END"])) for _, path, text in texts]
        steps += [(kind, path, _MASS.sub("", text)) for kind, path, text in texts if kind != "topology"]
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            for kind, path, text in steps:
                (copy := Path(folder, "part")).write_text(text + "\n", encoding="ascii", errors="replace")
                with blaming(path, f"a CHARMM {kind} file"):
                    reader(kind)(str(copy))

    def _charmm_parameters(self) -> Any:
        from parmed.charmm import CharmmParameterSet

        parameters = CharmmParameterSet()
        self._read_parameters(lambda kind: getattr(parameters, f"read_{kind}_file"))
        used = {str(atom.type).upper() for atom in self._structure.atoms}
        kinds = [
            kind for kind in parameters.atom_types.values() if {kind.name.upper(), str(kind.number)} & used
        ]
        if any(other.name in kind.nbfix for kind in kinds for other in kinds):
            # ParmEd merges a type without NBFIX terms with any of the same size, and so loses that one's terms.
            for kind in (kind for kind in kinds if not kind.nbfix):
                kind.add_nbfix(
                    kind.name, 2 * kind.rmin, abs(kind.epsilon), 2 * kind.rmin_14, abs(kind.epsilon_14)
                )
        return parameters

    def _openmm_file(self, box: Any) -> app.CharmmPsfFile | None:
        """OpenMM's reading of the psf, or None where it would be wrong."""
        for _, _, text in self._texts():
            if _GEOMETRIC.search(text) or any(map(_WITH_MULTIPLICITY.search, _IMPROPERS.findall(text))):
                return None
        with suppress(
            Exception
        ):  # it takes any atom whose name starts with D for a Drude particle, and fails
            file = parse_or_repair(self.path, lambda name: app.CharmmPsfFile(name, periodicBoxVectors=box))
            # It drops bonds by their atoms' names. That is right for lone pairs, and for H-H if water has its angle.
            kept = {frozenset((bond.atom1.idx, bond.atom2.idx)) for bond in file.bond_list}
            kept |= {frozenset((angle.atom1.idx, angle.atom3.idx)) for angle in file.angle_list}
            real = (bond for bond in self._structure.bonds if bond.atom1.mass and bond.atom2.mass)
            if all(frozenset((bond.atom1.idx, bond.atom2.idx)) in kept for bond in real):
                return file
        return None

    def build(self, box: Any, cutoff: float | None, **options: Any) -> openmm.System:
        """See `ForceFieldFile.build`."""
        if (file := self._openmm_file(box)) is not None:
            parameters = app.CharmmParameterSet()
            self._read_parameters(lambda kind: getattr(parameters, f"read{kind.title()}File"))
            system = file.createSystem(parameters, **method_options(box, cutoff))
        elif self._has_lone_pairs:
            cause = (
                "lone pairs are not supported with geometric mixing, periodic impropers or atoms named D..."
            )
            raise InputError.at(self.path, None, cause)
        elif any(re.search(r"(?i)\bNBXMOD\s+-?[0-4]\b", text) for _, _, text in self._texts()):
            raise InputError.at(self.path, None, "NBXMOD below 5 is not supported with this force field")
        else:
            system = super().build(box, cutoff, **options)
        for force in system.getForces():
            self._adjust(force)
        return system

    def _adjust(self, force: openmm.Force) -> None:
        """CHARMM has no dispersion correction by default, and reads a multiplicity of 0 as a harmonic term."""
        if isinstance(force, openmm.NonbondedForce):
            force.setUseDispersionCorrection(False)
        elif isinstance(force, openmm.CustomNonbondedForce):
            force.setUseLongRangeCorrection(False)
        elif isinstance(force, openmm.PeriodicTorsionForce):
            rows = map(force.getTorsionParameters, range(force.getNumTorsions()))
            if any(row[4] == 0 and row[6] for row in rows):
                raise InputError.at(self.path, None, "a harmonic dihedral (multiplicity 0) is not supported")
