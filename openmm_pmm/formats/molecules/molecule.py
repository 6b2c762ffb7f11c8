"""What is known of a molecule before any quantum chemistry."""

from dataclasses import KW_ONLY, dataclass, replace

import networkx as nx
import numpy as np

from ...errors import InputError
from ...geometry.elements import covalent_bonds
from ...units import ANGSTROM
from ..xyz import Geometry

# A carbon has room for a hydrogen if its only bond is longer than this, or if its two or three bonds meet at a
# smaller mean angle than these. Fullerenes have 116 degrees.
_LONGEST_TRIPLE_BOND = 1.25 * ANGSTROM
_LEAST_ANGLES = {2: np.radians(145), 3: np.radians(114)}


@dataclass(frozen=True, eq=False)
class Molecule(Geometry):
    """A `Geometry` with whatever else its source says.

    Attributes:
        charge: the net charge in e; None if the source does not say.
        spin: the number of unpaired electrons; None likewise.
        bonds: (atom, atom, order) with atoms from 0, and 1.5 for an aromatic bond; empty if not known.
        smiles: the canonical SMILES, if the bonds are known.
        source: the SMILES as typed, or the file's path.
        is_conformer: True if the positions were made here, by a force field.
    """

    _: KW_ONLY
    charge: int | None = None
    spin: int | None = None
    bonds: tuple[tuple[int, int, float], ...] = ()
    smiles: str | None = None
    source: str = ""
    is_conformer: bool = False

    def with_charge_and_spin(self, charge: int | None, spin: int | None) -> "Molecule":
        """The molecule with these, where given. A value that contradicts the source is refused.

        Several unpaired electrons may pair up, as in a singlet carbene.
        """
        if charge is not None and self.charge not in (None, charge):
            raise InputError(
                f"{self.source} has the charge {self.charge}, but {charge} is asked for; "
                "leave the charge out, or change the molecule"
            )
        if spin is not None and self.spin is not None and spin not in range(self.spin, -1, -2):
            raise InputError(
                f"{self.source} has {self.spin} unpaired electrons, but the spin {spin} is asked for; leave "
                "the spin out, or write the radical centres into the molecule, as in [O][O], or give an xyz file"
            )
        return replace(
            self, charge=self.charge if charge is None else charge, spin=self.spin if spin is None else spin
        )


def bond_graph(geometry: Geometry) -> nx.Graph:
    """The atoms, joined where they are close enough to be bonded."""
    graph = nx.empty_graph(len(geometry.symbols))
    graph.add_edges_from(covalent_bonds(tuple(geometry.symbols), geometry.positions))
    return graph


def open_carbons(geometry: Geometry) -> list[int]:
    """The carbon atoms whose bonds leave room for a hydrogen."""
    found = []
    for atom, neighbours in bond_graph(geometry).adjacency():
        if geometry.symbols[atom] != "C" or len(neighbours) not in (1, 2, 3):
            continue
        arms = geometry.positions[list(neighbours)] - geometry.positions[atom]
        lengths = np.linalg.norm(arms, axis=1)
        cosines = (arms @ arms.T / np.outer(lengths, lengths))[np.triu_indices(len(arms), 1)]
        if len(arms) == 1:
            is_open = lengths[0] > _LONGEST_TRIPLE_BOND or geometry.symbols[next(iter(neighbours))] == "C"
        else:
            is_open = np.arccos(cosines.clip(-1, 1)).mean() < _LEAST_ANGLES[len(arms)]
        if is_open:
            found.append(atom)
    return found
