"""One molecule's force-field parameters, from an Amber or GROMACS topology or an OpenMM force field."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from ...errors import InputError
from ...geometry.elements import covalent_bonds, element
from ...model.force_field import ForceFieldParameters
from ...storage.files import PathLike
from ...storage.text import read_text
from ...units import Array
from .charmm import CharmmFile
from .files import build_system, open_force_field_file
from .serialised import is_serialised

_FORMATS = "an Amber prmtop, a GROMACS top or an OpenMM force field (.xml)"
_SAME_SCALE = 1e-3


def read_parameters(
    path: PathLike, symbols: Sequence[str], geometry: Array, charge: int
) -> ForceFieldParameters:
    """The parameters of the molecule with these elements, positions (atoms, 3) in nm and net charge.

    The file may hold other molecules too, and the atoms in another order: they are matched by elements and
    bonds. An XML file may be one that comes with OpenMM, such as tip3p.xml.
    """
    bonds = covalent_bonds(tuple(symbols), geometry)
    order: Sequence[int]
    if is_serialised(path):
        system, order = _from_force_field(path, symbols, bonds), range(len(symbols))
    else:
        system, order = _from_topology(path, symbols, bonds)
    try:
        parameters = _extract(system, {particle: atom for atom, particle in enumerate(order)}, bonds)
        if abs(parameters.charges.sum() - charge) > 0.02:
            raise InputError(
                f"the molecule's charges sum to {parameters.charges.sum():.3f}, expected {charge}"
            )
    except InputError as error:
        raise InputError.at(path, None, str(error)) from None
    return parameters


def _from_force_field(path: PathLike, symbols: Sequence[str], bonds: list[tuple[int, int]]) -> openmm.System:
    topology = app.Topology()
    residue = topology.addResidue("MOL", topology.addChain())
    atoms = [
        topology.addAtom(f"{symbol}{i + 1}", element(symbol), residue) for i, symbol in enumerate(symbols)
    ]
    for i, j in bonds:
        topology.addBond(atoms[i], atoms[j])
    source: Any = str(path)
    # OpenMM finds its own force fields, and those that a file includes, by name only.
    if Path(path).is_file() and "<Include" not in (text := read_text(path)):
        source = io.StringIO(re.sub(r"\A\s*<\?xml.*?\?>", "", text))  # its encoding no longer holds
    try:
        return app.ForceField(source).createSystem(topology, rigidWater=False)
    except Exception as error:  # OpenMM raises the bare class for a malformed file
        cause = str(error).replace(str(source), str(path))
        raise InputError.at(path, None, f"this force field cannot describe the molecule: {cause}") from None


def _from_topology(
    path: PathLike, symbols: Sequence[str], bonds: list[tuple[int, int]]
) -> tuple[openmm.System, Sequence[int]]:
    file = open_force_field_file(path, defines={"FLEXIBLE": ""}, expected=_FORMATS)  # gives water its bonds
    if isinstance(file, CharmmFile):
        raise InputError.at(path, None, f"expected {_FORMATS}")
    system, topology = build_system(file), file.topology()
    given = _graph(
        [atom.element.atomic_number if atom.element else 0 for atom in topology.atoms()],
        [(a.index, b.index) for a, b in topology.bonds()],
    )
    order = _match(_graph([element(symbol).atomic_number for symbol in symbols], bonds), given)
    if order is None:
        cause = f"none of its molecules has the {len(symbols)} atoms and the bonds of the geometry"
        raise InputError.at(path, None, cause)
    return system, order


def _graph(numbers: Sequence[int], bonds: Iterable[tuple[int, int]]) -> Any:
    import networkx  # slow to import

    graph = networkx.Graph()
    graph.add_nodes_from((atom, {"element": number}) for atom, number in enumerate(numbers))
    graph.add_edges_from(bonds)
    return graph


def _match(molecule: Any, given: Any) -> Sequence[int] | None:
    """The file's atom for each of the molecule's; in the same order if that fits."""
    import networkx

    for atoms in map(sorted, networkx.connected_components(given)):
        if len(atoms) == len(molecule):
            part = networkx.convert_node_labels_to_integers(given.subgraph(atoms), ordering="sorted")
            if networkx.utils.graphs_equal(part, molecule):
                return atoms
            if mapping := networkx.vf2pp_isomorphism(molecule, part, node_label="element"):
                return [atoms[mapping[atom]] for atom in range(len(atoms))]
    return None


def _terms(force: Any, kind: str, width: int, index: Mapping[int, int]) -> list[tuple[list[int], list[Any]]]:
    """The atoms and values of a force's terms inside the molecule."""
    rows = (getattr(force, f"get{kind}Parameters")(k) for k in range(getattr(force, f"getNum{kind}s")()))
    return [([index[i] for i in row[:width]], _plain(row[width:])) for row in rows if row[0] in index]


def _plain(values: Iterable[Any]) -> list[Any]:
    return [v.value_in_unit_system(unit.md_unit_system) if unit.is_quantity(v) else v for v in values]


def _extract(
    system: openmm.System, index: Mapping[int, int], bonds: list[tuple[int, int]]
) -> ForceFieldParameters:
    stretches, angles, torsions, nonbonded = [], [], [], None
    for force in system.getForces():
        if isinstance(force, openmm.HarmonicBondForce):
            stretches += _terms(force, "Bond", 2, index)
        elif isinstance(force, openmm.HarmonicAngleForce):
            angles += _terms(force, "Angle", 3, index)
        elif isinstance(force, openmm.PeriodicTorsionForce):
            torsions += _terms(force, "Torsion", 4, index)
        elif isinstance(force, openmm.RBTorsionForce):
            torsions += [
                (a, term) for a, values in _terms(force, "Torsion", 4, index) for term in _fourier(values)
            ]
        elif isinstance(force, openmm.NonbondedForce):
            nonbonded = force
        elif not isinstance(force, openmm.CMMotionRemover):
            raise InputError(f"it needs a {type(force).__name__}; a model holds Amber-style terms only")
    if nonbonded is None or sorted(tuple(sorted(atoms)) for atoms, _ in stretches) != bonds:
        raise InputError(
            "expected charges, and one harmonic term for each bond: no constraints or Urey-Bradley terms"
        )
    charges, sigmas, epsilons = np.array([_plain(nonbonded.getParticleParameters(i)) for i in index]).T
    exceptions = _terms(nonbonded, "Exception", 2, index)
    pairs = [(i, j, product, depth) for (i, j), (product, _, depth) in exceptions if product or depth]
    return ForceFieldParameters(
        charges,
        sigmas,
        epsilons,
        bonds=[atoms for atoms, _ in stretches],
        bond_parameters=[values for _, values in stretches],
        angles=[atoms for atoms, _ in angles],
        angle_parameters=[values for _, values in angles],
        torsions=[atoms for atoms, _ in torsions],
        torsion_parameters=[values for _, values in torsions],
        coulomb14=_scale([(product, charges[i] * charges[j]) for i, j, product, _ in pairs], 1 / 1.2),
        lennard_jones14=_scale(
            [(depth, np.sqrt(epsilons[i] * epsilons[j])) for i, j, _, depth in pairs], 0.5
        ),
    )


def _fourier(coefficients: Sequence[float]) -> list[list[float]]:
    """Rows (n, phase, k) for Ryckaert and Bellemans' sum of c_n cos^n(phi - pi), less a constant."""
    amplitudes = np.polynomial.chebyshev.poly2cheb([c * (-1) ** n for n, c in enumerate(coefficients)])
    return [[n, np.pi * (a < 0), abs(a)] for n, a in enumerate(amplitudes) if n and a]


def _scale(pairs: list[tuple[float, float]], default: float) -> float:
    """The one ratio of the 1-4 pairs' values to their full ones."""
    ratios = [scaled / full for scaled, full in pairs if abs(full) > 1e-8]
    if ratios and np.ptp(ratios) > _SAME_SCALE:
        raise InputError("its 1-4 pairs have parameters of their own; a model holds one scale factor for all")
    return float(np.mean(ratios)) if ratios else default
