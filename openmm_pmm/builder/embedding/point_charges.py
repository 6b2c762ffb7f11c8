"""The electrostatic potential of a molecule at points, and point charges around it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import checked_array
from ...units import BOHR, CHARGE, NM, Array

BLOCK_ELEMENTS = 4_000_000  # integrals at a time


def potential_integrals(molecule: Any, points: Array) -> Iterator[tuple[slice, Array]]:
    """Blocks of <m| 1/|r - p| |n>, (points, basis, basis) in atomic units, for points in nm."""
    size = max(1, BLOCK_ELEMENTS // molecule.nao**2)
    for start in range(0, len(points), size):
        block = slice(start, start + size)
        yield block, molecule.intor("int1e_grids", grids=points[block] / BOHR, hermi=1)


def nuclear_potential(molecule: Any, points: Array) -> Array:
    """The potential (points,) of the nuclei in atomic units, for points in nm."""
    distances = np.linalg.norm(points[:, None] / BOHR - molecule.atom_coords(), axis=-1)
    return (1 / distances) @ molecule.atom_charges()


@dataclass(frozen=True, eq=False)
class PointCharges:
    """Fixed charges (n,) in e at positions (n, 3) in nm. Their energy among themselves is left out."""

    positions: Array
    charges: Array

    def __post_init__(self) -> None:
        positions = checked_array(self.positions, NM, "the point charges' positions", (-1, 3))
        charges = checked_array(self.charges, CHARGE, "the point charges", (len(positions),))
        object.__setattr__(self, "positions", positions)
        object.__setattr__(self, "charges", charges)

    def operator(self, molecule: Any) -> tuple[Array, float]:
        """Their one-electron operator (basis, basis) and their energy with the nuclei, in hartree."""
        matrix = np.zeros((molecule.nao, molecule.nao))
        for block, integrals in potential_integrals(molecule, self.positions):
            matrix -= np.einsum("p,pmn->mn", self.charges[block], integrals)
        return matrix, float(self.charges @ nuclear_potential(molecule, self.positions))
