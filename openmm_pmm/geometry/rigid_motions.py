"""The shifts and turns of a molecule as a whole."""

import numpy as np

from ..units import Array


def rigid_motions(positions: Array, masses: Array) -> Array:
    """A shift along and a turn about each axis through the centre of mass, as mass-weighted rows (6, 3 atoms).

    They are not normalised, and those of a linear molecule have the rank 5. The vibrations are their null space.
    """
    roots, arms = np.sqrt(masses)[:, None], positions - np.average(positions, axis=0, weights=masses)
    return np.array([(roots * move).ravel() for axis in np.eye(3) for move in (axis, np.cross(axis, arms))])
