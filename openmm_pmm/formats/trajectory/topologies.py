"""What analysing a trajectory needs of its topology: charges, exclusions, and names to select atoms by."""

import os
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from scipy import sparse

from ...errors import InputError, require
from ...storage.files import PathLike
from ...units import ANGSTROM, Array, IntArray
from ..plain_copies import parsing, plain_copy
from ..pymm import read_charge_list
from ..systems.charmm import CharmmFile
from ..systems.files import build_system, open_force_field_file
from ..systems.serialised import is_serialised, read_serialised
from .readers import Coordinates

CHARGE_LIST_SUFFIXES = (".dat", ".txt")


@dataclass(frozen=True, eq=False)
class Particles:
    """A topology that gives no OpenMM System. A list of charges gives nothing else.

    Attributes:
        charges, masses, residues: (particles,).
        bonds: (m, 2).
        scale14: the factor on the Coulomb interaction of atoms three bonds apart.
        hosts: for each lone pair, the atom whose exclusions it shares.
    """

    charges: Array
    masses: Array | None = None
    residues: IntArray | None = None
    bonds: IntArray | None = None
    scale14: float = 1.0
    hosts: dict[int, int] = field(default_factory=dict)

    def exceptions(self) -> tuple[IntArray, Array]:
        """The pairs (m, 2) within three bonds, and their scaled charge products (m,).

        A virtual site without bonds or a host, such as that of four-site water, is excluded from its whole residue.
        """
        if self.bonds is None or self.masses is None or self.residues is None:
            return np.zeros((0, 2), np.int64), np.zeros(0)
        count = len(self.charges)
        bonded = sparse.csr_array((np.ones(len(self.bonds), bool), self.bonds.T), (count, count))
        step = bonded + bonded.T + sparse.eye_array(count, dtype=bool)
        member = sparse.csr_array((np.ones(count, bool), (np.arange(count), self.residues)))
        hosts = np.arange(count)
        hosts[list(self.hosts)] = list(self.hosts.values())
        hosted = sparse.csr_array((np.ones(count, bool), (np.arange(count), hosts)), (count, count))
        unbonded = (self.masses == 0) & (step.sum(axis=1) == 1) & (hosts == np.arange(count))
        loose = sparse.diags_array(unbonded, dtype=bool) @ member @ member.T
        excluded = hosted @ step @ step @ hosted.T + loose + loose.T
        pairs = sparse.triu(2 * excluded.astype(int) + (step @ step @ step).astype(int), 1, "coo")
        scales = np.where(pairs.data > 1, 0, self.scale14)
        products = scales * self.charges[pairs.row] * self.charges[pairs.col]
        return np.column_stack(pairs.coords).astype(np.int64), products


@dataclass(frozen=True, eq=False)
class Topology:
    """A topology file.

    Attributes:
        content: an OpenMM System, or `Particles`.
        has_method: whether the System's kind of sum is the user's own choice, as in a serialised one.
        names: makes MDAnalysis's topology, for selections; None if the file names no atoms.
    """

    path: Path
    content: openmm.System | Particles
    has_method: bool = False
    names: Callable[[], Any] | None = None

    @property
    def atoms(self) -> int:
        """The number of particles."""
        content = self.content
        return len(content.charges) if isinstance(content, Particles) else content.getNumParticles()

    def select(self, selection: str, frame: Coordinates, structure: PathLike | None = None) -> list[int]:
        """The particles of a selection in MDAnalysis's language; a PDB or GRO `structure` can name them."""
        library = require("MDAnalysis", "trajectories")
        if structure is None and self.names is None:
            raise InputError.at(
                self.path, None, "it names no atoms: add --structure with a PDB file, or use --atoms"
            )
        with (
            parsing(structure or self.path, "a structure"),
            warnings.catch_warnings(action="ignore"),
            plain_copy(structure) if structure else nullcontext(self.names and self.names()) as source,
        ):
            universe = library.Universe(source, to_guess=())
        if len(universe.atoms) != self.atoms:
            cause = f"it has {len(universe.atoms)} atoms, but {self.path} has {self.atoms}"
            raise InputError.at(structure or self.path, None, cause)
        universe.load_new(frame.positions[None] / ANGSTROM)
        if frame.box is not None:
            universe.dimensions = library.lib.mdamath.triclinic_box(*frame.box / ANGSTROM)
        try:
            chosen = universe.select_atoms(selection).indices.tolist() if selection.strip() else []
        except (library.SelectionError, AttributeError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"the selection '{selection}' cannot be applied: {error}") from None
        if not chosen:
            raise InputError(f"the selection '{selection}' matches no atom")
        return chosen


def _tpr_scale14(path: Path) -> float:
    """GROMACS's fudgeQQ, which MDAnalysis parses but does not keep."""
    tpr = require("MDAnalysis.topology.tpr.utils", "trajectories")
    data = tpr.TPXUnpacker(path.read_bytes())
    header = tpr.read_tpxheader(data)
    if header.fver >= tpr.setting.tpxv_AddSizeField and header.fgen >= 27:
        data = tpr.TPXUnpacker2020.from_unpacker(data)
    if header.bBox:
        tpr.extract_box_info(data, header.fver)
    tpr.ndo_real(data, header.ngtc * (2 if header.fver < 69 else 1))  # the thermostats' state
    tpr.do_symstr(data, tpr.do_symtab(data))
    return float(tpr.do_ffparams(data, header.fver).fudgeQQ)


def _read_tpr(path: Path) -> Topology:
    parser = require("MDAnalysis.topology.TPRParser", "trajectories").TPRParser
    with parsing(path, "a GROMACS run input"):
        parsed, scale14 = parser(os.path.abspath(path)).parse(), _tpr_scale14(path)
    bonds = np.array(parsed.bonds.values, np.int64).reshape(-1, 2)
    residues = parsed.tt.atoms2residues(np.arange(parsed.n_atoms))
    charges, masses = parsed.charges.values.astype(float), parsed.masses.values.astype(float)
    return Topology(path, Particles(charges, masses, residues, bonds, scale14), names=lambda: parsed)


def _psf_particles(file: CharmmFile) -> Particles:
    """A psf holds the charges itself, so no parameter files are needed."""
    structure = file.structure()
    charges, masses = np.array([(atom.charge, atom.mass) for atom in structure.atoms], float).T.copy()
    bonds = np.array([(bond.atom1.idx, bond.atom2.idx) for bond in structure.bonds], np.int64)
    residues = np.array([atom.residue.idx for atom in structure.atoms])
    return Particles(charges, masses, residues, bonds.reshape(-1, 2), hosts=file.lone_pair_hosts())


def _read_force_field_file(path: Path) -> Topology:
    file = open_force_field_file(path)
    with parsing(path, "a topology"):
        content = _psf_particles(file) if isinstance(file, CharmmFile) else build_system(file)

    def names() -> Any:
        parser = require("MDAnalysis.converters.ParmEdParser", "trajectories").ParmEdParser
        return parser(file.structure()).parse()

    return Topology(path, content, names=names)


def read_topology(path: PathLike, *, trust_xml: bool = False) -> Topology:
    """Read a prmtop, tpr, top or psf file, a serialised OpenMM System, or a list of charges.

    With `trust_xml`, a serialised System may hold pickled code of others, which reading it runs.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in CHARGE_LIST_SUFFIXES:
        return Topology(path, Particles(read_charge_list(path)))
    if suffix == ".tpr":
        return _read_tpr(path)
    if is_serialised(path):
        return Topology(path, read_serialised(path, openmm.System, trust=trust_xml), has_method=True)
    return _read_force_field_file(path)
