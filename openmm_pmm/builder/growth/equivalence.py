"""Finding a molecule's symmetry operations, and what each does to its diabatic states."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from ...errors import InputError, SimulationError, warn
from ...geometry.elements import covalent_bonds
from ...geometry.symmetry import MAX_OPERATIONS, SymmetryOperation, complete_group, equivalent_atom_exchanges
from ...model.shepard.data_point import DataPoint
from ...model.surface import Surface
from ...units import ANGSTROM, EV, Array
from ..diabatization.rotations import matching_rotation

_DISTORTION = 0.03 * ANGSTROM  # takes away the reference's own symmetry, under which couplings vanish
_ENERGY_TOLERANCE = 0.01 * EV
_FLAT = 0.05 * ANGSTROM**3


def feasible_exchanges(symbols: Sequence[str], geometry: Array) -> list[SymmetryOperation]:
    """The exchanges of equivalent atoms, mirrored or not, that turn no tetrahedral centre inside out."""
    bonds, atoms = covalent_bonds(tuple(symbols), geometry), len(symbols)
    generators = [SymmetryOperation(order, [1]) for order in equivalent_atom_exchanges(symbols, bonds)]
    try:
        group = complete_group([*generators, SymmetryOperation(range(atoms), [1], mirror=True)], atoms, 1)
    except InputError:
        raise InputError(
            f"the molecule has over {MAX_OPERATIONS} ways to exchange equivalent atoms; turn symmetry off"
        ) from None
    neighbors = [[sum(bond) - atom for bond in bonds if atom in bond] for atom in range(atoms)]
    tetrahedral = [atom for atom in range(atoms) if len(neighbors[atom]) > 3]
    corners = [(atom, *three) for atom in tetrahedral for three in combinations(neighbors[atom], 3)]

    def volumes(positions: Array) -> Array:
        return np.array([np.linalg.det(positions[three] - positions[center]) for center, *three in corners])

    own = volumes(geometry)
    return [op for op in group[1:] if (own * volumes(op.move(geometry)) > -(_FLAT**2)).all()]


def find_symmetry(
    symbols: Sequence[str],
    geometry: Array,
    compute: Callable[[Array], DataPoint],
    base: Surface | None = None,
) -> list[SymmetryOperation]:
    """Generators of the operations that the computed states obey, and the base surface too.

    Each is measured: the states at a distorted geometry are compared with those at its image.
    """
    probe = geometry + np.random.default_rng(0).normal(0, _DISTORTION, geometry.shape)
    point = compute(probe)
    group = complete_group([], len(symbols), len(point.matrix))
    generators: list[SymmetryOperation] = []
    refused = []
    for exchange in feasible_exchanges(symbols, geometry):
        if any(m.mirror == exchange.mirror and (m.permutation == exchange.permutation).all() for m in group):
            continue
        try:
            operation = _measured(exchange, point, compute(exchange.move(probe)))
            if base is not None and not _obeyed(operation, base(probe)[0], base(exchange.move(probe))[0]):
                continue
            group = complete_group([*generators, operation], len(symbols), len(point.matrix))
            generators.append(operation)
        except (SimulationError, InputError):
            refused.append(exchange)
    if refused:
        first = " ".join(map(str, refused[0].permutation + 1)) + (", mirrored" if refused[0].mirror else "")
        warn(
            f"the diabatic states do not follow {len(refused)} exchanges of equivalent atoms (the first: "
            f"atoms {first}), which are left unused. Is one of two equivalent states or orbitals missing?"
        )
    return generators


def _measured(exchange: SymmetryOperation, point: DataPoint, image: DataPoint) -> SymmetryOperation:
    assert point.charges is not None and image.charges is not None
    source = np.array([point.matrix / EV, *point.charges[exchange.permutation]])
    states = matching_rotation(source, np.array([image.matrix / EV, *image.charges])).T
    states = states.round() if np.allclose(states, states.round(), atol=0.01) else states
    operation = SymmetryOperation(exchange.permutation, states + 0.0, exchange.mirror)
    if not _obeyed(operation, point.matrix, image.matrix):
        raise SimulationError("the image has other states")
    return operation


def _obeyed(operation: SymmetryOperation, matrix: Array, image: Array) -> bool:
    return bool(np.abs(operation.transform(matrix) - image).max() < _ENERGY_TOLERANCE)
