"""Build the System of a GROMACS topology with OpenMM's reader.

That reader differs from grompp in which wildcard wins, in the pairs and exclusions that it infers from bonds,
and in defining FLEXIBLE. So it is given a topology in which nothing is left to infer. It reads the bonded and
the nonbonded terms apart, since it would infer pairs from any bond that it sees.
"""

import copy
import itertools
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import openmm
from openmm import app

from ....errors import InputError
from ..source import ForceFieldFile, method_options
from .molecules import MoleculeType, Term, read_molecules


def _section(name: str, rows: Iterable[Iterable[Any]]) -> str:
    return f"[ {name} ]\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)


def _term_section(name: str, terms: Iterable[Term]) -> str:
    return _section(name, ([*(i + 1 for i in term.atoms), term.function, *term.values] for term in terms))


def _bonded_sections(molecule: MoleculeType) -> Iterator[str]:
    yield _term_section("bonds", (term for term in molecule.terms("bonds") if term.values))
    yield _term_section("angles", molecule.terms("angles"))
    yield _term_section("dihedrals", molecule.terms("dihedrals"))
    yield _term_section("constraints", molecule.constraints)
    yield _section("cmap", (line.words for line in molecule.rows["cmap"]))


def _nonbonded_sections(molecule: MoleculeType) -> Iterator[str]:
    yield _section("exclusions", ((i + 1, j + 1) for i, j in sorted(molecule.exclusions)))
    yield _term_section("pairs", molecule.pairs())


class GromacsFile(ForceFieldFile):
    """A GROMACS top file; `defines` are those of grompp's `define`."""

    def __init__(self, path: Path, defines: dict[str, str]) -> None:
        self.path = path
        self._field, self._molecules = read_molecules(path, defines)
        self.atoms = sum(len(molecule.atoms) * count for molecule, count in self._molecules)
        self._numbers = {kind: {atom.residue_number for atom in kind.atoms} for kind, _ in self._molecules}
        self.residues = sum(len(self._numbers[molecule]) * count for molecule, count in self._molecules)

    def _copies(self) -> Iterator[tuple[MoleculeType, int]]:
        """Yield each molecule of the system with the index of its first atom."""
        first = 0
        for molecule, count in self._molecules:
            for _ in range(count):
                yield molecule, first
                first += len(molecule.atoms)

    def _read(
        self, head: list[str], sections: Callable[[MoleculeType], Iterable[str]], box: Any = None
    ) -> app.GromacsTopFile:
        kinds = dict.fromkeys(molecule for molecule, _ in self._molecules)
        types = {atom.type: self._field.atom_types[atom.type] for kind in kinds for atom in kind.atoms}
        rows = ([name, kind.bonded, 0, 1.0, 0.0, "A", *kind.lennard_jones] for name, kind in types.items())
        parts = [*head, _section("atomtypes", rows)]
        for kind in kinds:
            atoms = ([i, a.type, 1, "X", "X", i, a.charge, a.mass] for i, a in enumerate(kind.atoms, 1))
            parts += [_section("moleculetype", [[kind.name, 0]]), _section("atoms", atoms), *sections(kind)]
        parts.append(_section("molecules", ((kind.name, count) for kind, count in self._molecules)))
        # The reader leaves its file open.
        with (
            tempfile.TemporaryDirectory() as folder,
            warnings.catch_warnings(action="ignore", category=ResourceWarning),
        ):
            (path := Path(folder, "explicit.top")).write_text("".join(parts), encoding="utf-8")
            return app.GromacsTopFile(str(path), periodicBoxVectors=box)

    def build(self, box: Any, cutoff: float | None) -> openmm.System:
        """See `ForceFieldFile.build`."""
        field, special = self._field, self._field.special_pairs()
        head = [
            _section("defaults", [[1, field.rule, "no", 1.0, field.coulomb14]]),
            _section("nonbond_params", ([*types, 1, *values[0]] for types, values in special.items())),
        ]
        used = {atom.type for molecule, _ in self._molecules for atom in molecule.atoms}
        for types, (values,) in special.items():
            if used.issuperset(types) and (len(values) < 2 or min(values) < 0):
                cause = f"[ nonbond_params ] of {' '.join(types)} needs two parameters that are not negative"
                raise InputError.at(self.path, None, cause)
        nonbonded = self._read(head, _nonbonded_sections, box).createSystem(**method_options(box, cutoff))
        head = [
            _section("defaults", [[1, 2, "no", 1.0, 1.0]]),
            _section("cmaptypes", (m.words for m in field.maps)),
        ]
        system = self._read(head, _bonded_sections).createSystem(rigidWater=False, removeCMMotion=False)
        system.removeForce([type(force) for force in system.getForces()].index(openmm.NonbondedForce))
        for force in nonbonded.getForces():
            system.addForce(copy.deepcopy(force))
        sites = {molecule: molecule.sites() for molecule, _ in self._molecules}
        for molecule, first in self._copies():
            for site in sites[molecule]:
                system.setVirtualSite(first + site.atom, site.make([first + i for i in site.parents]))
        return system

    def topology(self) -> app.Topology:
        """See `ForceFieldFile.topology`."""
        topology = app.Topology()
        elements = {kind: [kind.element(atom) for atom in kind.atoms] for kind, _ in self._molecules}
        # As in GROMACS, molecules of one residue are numbered on from the last residue of any larger one.
        last = max((max(each) for each in self._numbers.values() if len(each) > 1), default=(0, ""))
        following = itertools.count(last[0] + 1)
        for molecule, _ in self._copies():
            chain, number, atoms = topology.addChain(), None, []
            for atom, element in zip(molecule.atoms, elements[molecule], strict=True):
                if atom.residue_number != number:
                    number = atom.residue_number
                    label, code = number if len(self._numbers[molecule]) > 1 else (next(following), "")
                    residue = topology.addResidue(atom.residue, chain, str(label), code)
                atoms.append(topology.addAtom(atom.name, element, residue))
            for i, j in molecule.bonds:
                joins_hydrogens = atoms[i].element is atoms[j].element is app.element.hydrogen
                if not (joins_hydrogens and molecule.rows["settles"]):
                    topology.addBond(atoms[i], atoms[j])
        return topology

    def structure(self) -> Any:
        """See `ForceFieldFile.structure`."""
        import parmed  # slow to import

        topology, whole = self.topology(), parmed.Structure()
        rows = (atom for molecule, _ in self._copies() for atom in molecule.atoms)
        for atom, row in zip(topology.atoms(), rows, strict=True):
            number = atom.element.atomic_number if atom.element else 0
            particle = parmed.Atom(None, number, row.name, row.type, row.charge, row.mass)
            residue = atom.residue
            whole.add_atom(particle, row.residue, int(residue.id), inscode=residue.insertionCode)
        whole.bonds.extend(
            parmed.Bond(whole.atoms[a.index], whole.atoms[b.index]) for a, b in topology.bonds()
        )
        return whole
