"""The points around a molecule at which its potential is fitted and tested."""

import numpy as np
from pyscf import gto
from pyscf.data import radii
from pyscf.dft.gen_grid import MakeAngularGrid

from ...units import BOHR, Array
from ..methods.common.electronic_states import ElectronicStates

# Singh and Kollman's shells, in van der Waals radii (J. Comput. Chem. 5, 129, 1984).
FIT_SHELLS = (1.4, 1.6, 1.8, 2.0)
_POINTS_PER_SHELL = 110


def shell_points(states: ElectronicStates, shells: tuple[float, ...] = FIT_SHELLS) -> Array:
    """Points (m, 3) in nm on the molecule's van der Waals surface, scaled by each of `shells`."""
    positions = states.positions
    sizes = radii.VDW[[gto.charge(symbol) for symbol in states.symbols]] * BOHR
    directions = MakeAngularGrid(_POINTS_PER_SHELL)[:, :3]
    found = []
    for scale in shells:
        points = (positions[:, None] + scale * sizes[:, None, None] * directions).reshape(-1, 3)
        distances = np.linalg.norm(points[:, None] - positions, axis=-1)
        found.append(points[(distances > (1 - 1e-9) * scale * sizes).all(axis=1)])
    return np.vstack(found)
