"""The orientation of each atom's own part of a flexible molecule."""

from collections.abc import Sequence

import numpy as np

from ..platforms.cpu.surfaces.best_fit import local_fits
from ..units import Array
from .best_fit import BestFit
from .elements import covalent_bonds

# The weight of each further shell of neighbours, over that of the shell before.
_NEXT_SHELL = 0.1
# A group has an orientation if its second moment across its axis is this fraction of that along it.
_LEAST_WIDTH = 0.02


def _group_weights(atom: int, bonded: Array, geometry: Array) -> Array:
    """1 for an atom and its neighbours, and less for as many further shells as it takes to leave a line."""
    weights, shell = np.maximum(bonded[atom], np.arange(len(geometry)) == atom), 1.0
    while not weights.all():
        arms = geometry[weights > 0] - geometry[weights > 0].mean(axis=0)
        moments = np.linalg.eigvalsh(arms.T @ arms)
        if moments[1] > _LEAST_WIDTH * moments[2]:
            break
        further = (bonded @ weights > 0) & (weights == 0)
        # A linear fragment that is bonded to nothing more turns with the whole model.
        weights[further if further.any() else weights == 0] = shell = shell * _NEXT_SHELL
    return weights


class LocalFrames:
    """A `BestFit` for each site: for an atom that of its bonded group, and for the centre of mass the molecule's.

    A hydrogen of a methyl group, or a carbonyl's oxygen, follows its own bond and the group around its neighbour.
    """

    def __init__(self, symbols: Sequence[str], geometry: Array, masses: Array) -> None:
        bonded = np.zeros((len(geometry), len(geometry)))
        for i, j in covalent_bonds(tuple(symbols), geometry):
            bonded[i, j] = bonded[j, i] = 1
        weights = [*(_group_weights(atom, bonded, geometry) for atom in range(len(geometry))), masses]
        fits = [BestFit(geometry, row) for row in weights]
        self._fits = [
            np.array([getattr(fit, name) for fit in fits]) for name in ("reference", "weights", "axis")
        ]

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """The rotations (atoms + 1, 3, 3), and their responses (atoms + 1, 3, 3 atoms), as `BestFit` gives them."""
        return local_fits(np.ascontiguousarray(positions), *self._fits)
