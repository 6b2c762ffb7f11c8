"""A generic force field for any molecule: enough to hold its geometry in a solvent."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree, shortest_path

from ..errors import warn
from ..geometry.elements import covalent_bonds
from ..geometry.internal_coordinates import InternalCoordinates, angle, distance, torsion
from ..geometry.symmetry import equivalent_atom_exchanges
from ..model.force_field import ForceFieldParameters
from ..units import ANGSTROM, COULOMB, KCAL, Array

# Half the Lennard-Jones minimum in angstrom, and the depth in kcal/mol, as in Amber's general force field
# (Wang et al., J. Comput. Chem. 25, 1157, 2004); water is TIP3P. Keys are elements, or their settings.
_LENNARD_JONES = {
    "H": (0.6, 0.0157),
    "H on O": (0.0, 0.0),
    "H on saturated C": (1.487, 0.0157),
    "H on unsaturated C": (1.459, 0.015),
    "C": (1.908, 0.086),
    "saturated C": (1.908, 0.1094),
    "N": (1.824, 0.17),
    "O": (1.6612, 0.21),
    "hydroxyl O": (1.721, 0.2104),
    "ether O": (1.6837, 0.17),
    "water O": (1.7683, 0.152),
    "F": (1.75, 0.061),
    "P": (2.1, 0.2),
    "S": (2.0, 0.25),
    "Cl": (1.948, 0.265),
    "Br": (2.02, 0.42),
    "I": (2.15, 0.5),
}
_OTHER_ELEMENT = (1.9, 0.1)
# Typical force constants of a stiff molecule, in kJ/mol per nm^2 or rad^2.
_BOND, _ANGLE, _TORSION = 3e5, 500.0, 40.0
_STRAIGHT = np.radians(160)


def generic_parameters(symbols: Sequence[str], geometry: Array, charges: Array) -> ForceFieldParameters:
    """Parameters whose minimum in vacuum is `geometry` (atoms, 3) in nm, with these charges (atoms,) in e.

    Every torsion has one well, so the molecule keeps its conformation. Equivalent atoms share their mean
    charge. Separate fragments are bonded by their nearest atoms.
    """
    bonded = _bond_matrix(symbols, geometry)
    neighbors = [np.flatnonzero(row).tolist() for row in bonded]
    bonds = [(int(i), int(j)) for i, j in np.argwhere(np.triu(bonded))]
    charges = _shared(np.asarray(charges, float), equivalent_atom_exchanges(symbols, bonds))
    if unknown := sorted(set(symbols) - set(_LENNARD_JONES)):
        warn(f"the generic force field only guesses the size of {', '.join(unknown)}; give real parameters")
    types = [_atom_type(atom, symbols, neighbors) for atom in range(len(symbols))]
    radii, depths = np.array([_LENNARD_JONES.get(name, _OTHER_ELEMENT) for name in types]).T
    nonbonded = ForceFieldParameters(charges, 2 ** (5 / 6) * radii * ANGSTROM, depths * KCAL)
    if not bonds:
        return nonbonded

    angles = [(i, j, k) for j, around in enumerate(neighbors) for i, k in combinations(around, 2)]
    impropers = [(a[0], a[1], center, a[2]) for center, a in enumerate(neighbors) if len(a) == 3]
    torsions = proper_torsions(geometry, bonds, neighbors) + [
        t for t in impropers if _is_defined(geometry, t)
    ]
    coordinates = InternalCoordinates(
        [distance(*b) for b in bonds] + [angle(*a) for a in angles] + [torsion(*t) for t in torsions]
    )
    constants = np.repeat([_BOND, _ANGLE, _TORSION], [len(bonds), len(angles), len(torsions)])
    # The least strain that balances the pairs inside the molecule, which would otherwise distort it.
    slopes = np.nan_to_num(coordinates.wilson_matrix(geometry)).reshape(len(constants), -1)
    values, ends = coordinates.values(geometry), np.cumsum([len(bonds), len(angles)])
    slopes[slice(*ends)][values[slice(*ends)] > np.pi - 1e-4] = 0  # a straight angle has no direction
    pull = _pair_gradient(nonbonded, geometry, bonded).ravel()
    shifts = np.linalg.lstsq(slopes.T * np.sqrt(constants), pull, rcond=1e-4)[0] / np.sqrt(constants)
    lengths, openings, twists = np.split(values + shifts, ends)
    return ForceFieldParameters(
        charges,
        nonbonded.sigmas,
        nonbonded.epsilons,
        bonds,
        [(length, _BOND) for length in lengths],
        angles,
        [(min(opening, np.pi), _ANGLE) for opening in openings],
        torsions,
        [(1, twist + np.pi, _TORSION) for twist in twists],
    )


def _bond_matrix(symbols: Sequence[str], geometry: Array) -> np.ndarray:
    bonded = np.zeros((len(symbols),) * 2, bool)
    for pair in covalent_bonds(tuple(symbols), geometry):
        bonded[pair] = True
    distances = np.linalg.norm(geometry[:, None] - geometry, axis=-1)
    bonded |= minimum_spanning_tree(np.where(bonded | bonded.T, 1e-6, distances)).toarray() > 0
    return bonded | bonded.T


def _shared(charges: Array, exchanges: list[list[int]]) -> Array:
    linked = np.eye(len(charges), dtype=bool)
    for permutation in exchanges:
        linked[range(len(charges)), permutation] = True
    labels = connected_components(linked, directed=False)[1]
    return (np.bincount(labels, charges) / np.bincount(labels))[labels]


def _atom_type(atom: int, symbols: Sequence[str], neighbors: list[list[int]]) -> str:
    symbol, around = symbols[atom], [symbols[other] for other in neighbors[atom]]
    if symbol == "H" and around == ["C"]:
        return "H on saturated C" if len(neighbors[neighbors[atom][0]]) > 3 else "H on unsaturated C"
    if symbol == "H" and around == ["O"]:
        return "H on O"
    if symbol == "C" and len(around) > 3:
        return "saturated C"
    if symbol == "O" and (len(around) > 1 or "H" in around):
        return ("ether O", "hydroxyl O", "water O")[min(around.count("H"), 2)]
    return symbol


def _is_bent(geometry: Array, i: int, j: int, k: int) -> bool:
    first, second = geometry[i] - geometry[j], geometry[k] - geometry[j]
    return bool(abs(first @ second) < -np.cos(_STRAIGHT) * np.linalg.norm(first) * np.linalg.norm(second))


def _is_defined(geometry: Array, atoms: tuple[int, ...]) -> bool:
    return _is_bent(geometry, *atoms[:3]) and _is_bent(geometry, *atoms[1:])


def proper_torsions(
    geometry: Array, bonds: list[tuple[int, int]], neighbors: list[list[int]]
) -> list[tuple[int, ...]]:
    """The atoms of the torsions about each bond, or straight chain of bonds."""

    def end(behind: int, atom: int) -> tuple[int, list[int]]:
        for _ in geometry:  # a very large ring is straight all the way round
            ahead = [other for other in neighbors[atom] if other != behind]
            if len(ahead) != 1 or _is_bent(geometry, behind, atom, ahead[0]):
                break
            behind, atom = atom, ahead[0]
        return atom, ahead

    chains = set()
    for first, second in bonds:
        (j, before), (k, after) = sorted([end(first, second), end(second, first)])
        chains |= {(i, j, k, m) for i in before for m in after if len({i, j, k, m}) == 4}
    return [atoms for atoms in sorted(chains) if _is_defined(geometry, atoms)]


def _pair_gradient(parameters: ForceFieldParameters, geometry: Array, bonded: np.ndarray) -> Array:
    """The gradient (atoms, 3) of the Coulomb and Lennard-Jones energy of atoms three or more bonds apart."""
    apart = shortest_path(bonded, unweighted=True)
    arms = geometry[:, None] - geometry
    r = np.linalg.norm(arms, axis=-1) + np.eye(len(geometry))
    sixth = (np.add.outer(parameters.sigmas, parameters.sigmas) / (2 * r)) ** 6
    coulomb = COULOMB * np.outer(parameters.charges, parameters.charges) / r
    lennard_jones = 24 * np.sqrt(np.outer(parameters.epsilons, parameters.epsilons)) * sixth * (2 * sixth - 1)
    scaled = parameters.coulomb14 * coulomb + parameters.lennard_jones14 * lennard_jones
    virial = np.select([apart == 3, apart > 3], [scaled, coulomb + lennard_jones])
    return -np.einsum("ab,abx->ax", virial / r**2, arms)
