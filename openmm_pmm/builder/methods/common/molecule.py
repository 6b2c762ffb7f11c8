"""PySCF's molecule for a geometry and a level, with every check that needs no calculation."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import elements
from pyscf.dft import libxc
from pyscf.scf.addons import canonical_orth_
from pyscf.scf.dispersion import parse_dft

from ....checks import checked_array
from ....errors import InputError, warn
from ....formats.xyz import Geometry, read_xyz
from ....geometry.elements import covalent_bonds, element
from ....storage.files import PathLike
from ....units import ANGSTROM, BOHR, NM, Array, as_array
from ...level import Level
from .. import method_named

_CLOSEST_ATOMS = 0.4 * ANGSTROM
LARGEST_ARRAY = 2**33  # bytes
# Families of basis sets whose core potentials PySCF keeps under another name. Names have no - or _ here.
_POTENTIAL_NAMES = {
    r"(ccecp(?:he|reg|28|36)?)(aug)?ccp.*": r"\1",
    r"bfdv.z": "bfd",
    r"(aug)?ccp(wc)?v.zpp": "cc-pvdz-pp",
    r"(ma)?def2.*": "def2-svp",
    r"qavgvszps": "ecp-q-vszp",
}
# All-electron basis sets reach over 0.9 of an inner shell's binding energy, and valence-only ones under 0.8.
_LEAST_CORE_BINDING = 0.85
_KRYPTON = 36


def atoms_of(geometry: PathLike | Geometry) -> tuple[list[str], Array]:
    """The elements, and their positions (atoms, 3) in nm, of an xyz file or a `Geometry`."""
    frame = geometry if isinstance(geometry, Geometry) else read_xyz(geometry)
    return [element(symbol).symbol for symbol in frame.symbols], as_array(frame.positions, NM, "positions")


def make_molecule(symbols: Sequence[str], positions: Array, level: Level) -> Any:
    """The `Mole` of positions (atoms, 3) in nm, in the same frame. A basis brings its core potentials."""
    numbers = [element(symbol).atomic_number for symbol in symbols]
    names = [elements.ELEMENTS[number] for number in numbers]
    positions = checked_array(positions, NM, f"the geometry of {len(names)} atoms", (len(names), 3))
    _check_distances(positions)
    _check_functional(level.xc)
    molecule = gto.Mole(atom=list(zip(names, positions / BOHR, strict=True)), unit="bohr", verbose=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF's advice to install further packages
        for name in dict.fromkeys(names):
            _check_basis(level.basis, name)
        molecule.basis = level.basis  # by name, from which PySCF chooses the fitting basis
        potentials = {name: _core_potential(level.basis, name) for name in dict.fromkeys(names)}
    molecule.ecp = {name: potential for name, potential in potentials.items() if potential}
    replaced = sum(molecule.ecp[name][0] for name in names if name in molecule.ecp)
    electrons = sum(numbers) - replaced - level.charge
    if electrons < max(level.spin, 1) or (electrons - level.spin) % 2:
        raise InputError(
            f"with the charge {level.charge} the molecule has {electrons} electrons, which cannot have "
            f"{level.spin} unpaired; check --charge, --spin (2S: 1 for a doublet), "
            "and that no hydrogen is missing"
        )
    molecule.charge, molecule.spin = level.charge, level.spin
    molecule.build(dump_input=False, parse_arg=False)
    _check_size(molecule, level)
    return molecule


def check_bonding(symbols: Sequence[str], positions: Array) -> None:
    """Warn of a geometry with no bond at all, as a file in bohr gives."""
    if len(symbols) > 2 and not covalent_bonds(tuple(symbols), positions):
        warn("no two atoms are close enough to be bonded: is the geometry in bohr? xyz files are in angstrom")


def frozen_orbitals(molecule: Any, level: Level) -> int:
    """How many inner-shell orbitals are never excited."""
    return min(int(elements.chemcore(molecule)), molecule.nelec[1]) if level.frozen_core else 0


def check_state_count(level: Level, available: int) -> None:
    """Refuse more states than a method has for the molecule."""
    if level.states > available:
        raise InputError(f"{level.states} states are asked for, but {level} has only {available} here")


def _check_distances(positions: Array) -> None:
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1) + np.eye(len(positions))
    if distances.min() < _CLOSEST_ATOMS:
        i, j = np.unravel_index(distances.argmin(), distances.shape)
        raise InputError(
            f"atoms {i + 1} and {j + 1} are only {distances.min() / ANGSTROM:.3f} angstrom apart: is an atom "
            "repeated, or the geometry in another unit (angstrom in xyz files, nm in Python)?"
        )


def _check_basis(basis: str, symbol: str) -> None:
    with suppress(RuntimeError, LookupError, ValueError, OSError, AssertionError, TypeError, AttributeError):
        if gto.format_basis({symbol: basis})[symbol]:
            return
    raise InputError(
        f"PySCF has no basis set '{basis}' for {symbol}; examples are 6-31G(d), cc-pVDZ and def2-SVP"
    )


def _core_potential(basis: str, symbol: str) -> list[Any]:
    """The potential that a basis set was made for, with its number of electrons first; empty if it needs none."""
    name = re.sub(r"(?i)^unc[-_ ]?|@.*", "", basis)  # PySCF's marks of an uncontracted or a truncated set
    plain = re.sub(r"[-_ ]", "", name.lower())
    matches = ((re.fullmatch(pattern, plain), family) for pattern, family in _POTENTIAL_NAMES.items())
    families = [match.expand(family) for match, family in matches if match]
    for source in (name, *families):
        with suppress(RuntimeError, LookupError, ValueError, OSError, TypeError):
            if potential := gto.basis.load_ecp(source, symbol):
                return list(potential)
    if re.search(r"^gth|gth(q\d+)?$", plain) or not _holds_core(basis, symbol):
        raise InputError(
            f"the basis set '{basis}' describes only the valence electrons of {symbol}, and PySCF has no core "
            "potential that is known to belong to it; use another, such as def2-SVP, cc-pVDZ-PP or ANO-RCC"
        )
    return []


def _holds_core(basis: str, symbol: str) -> bool:
    """Whether the functions can bind an inner electron to the bare nucleus, whose exact level is -Z^2 / 2n^2.

    The shell is 1s. Beyond krypton it is 2p, since relativistic contractions change their 1s too much.
    """
    number = gto.charge(symbol)
    if number <= 2:
        return True
    momentum = int(number > _KRYPTON)
    shells = [shell for shell in gto.format_basis({symbol: basis})[symbol] if shell[0] == momentum]
    if not shells:
        return False
    atom = gto.Mole(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=number % 2, verbose=0)
    atom.build(dump_input=False, parse_arg=False)
    orthonormal = canonical_orth_(atom.intor("int1e_ovlp"))
    hamiltonian = orthonormal.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ orthonormal
    exact = -((number / (momentum + 1)) ** 2) / 2
    return bool(np.linalg.eigvalsh(hamiltonian)[0] / exact > _LEAST_CORE_BINDING)


def _check_functional(xc: str | None) -> None:
    if xc is None:
        return
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            name, _, dispersion = parse_dft(xc)
            exchange, terms = libxc.parse_xc(name)
    except (LookupError, ValueError, RuntimeError):
        exchange, terms, dispersion = [0], [], None
    if dispersion:
        raise InputError(f"a dispersion correction leaves the states unchanged: give '{xc}' without it")
    if not (any(exchange) or len(terms)):
        raise InputError(f"PySCF has no functional '{xc}'; examples are pbe0, b3lyp and cam-b3lyp")


def _check_size(molecule: Any, level: Level) -> None:
    size = molecule.nao
    if max(molecule.nelec) > size:
        raise InputError(f"the {size} functions of {level.basis} cannot hold {molecule.nelectron} electrons")
    method_named(level.method).check_size(molecule, level)
    if 8 * (level.states * size) ** 2 > LARGEST_ARRAY:
        raise InputError(
            f"the densities of {level.states} states in {size} basis functions take over "
            f"{LARGEST_ARRAY >> 30} GiB; ask for fewer states"
        )
