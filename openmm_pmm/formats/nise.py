"""Trajectories for NISE (T. L. C. Jansen, github.com/GHlacour/NISE_2017), in its binary format.

A record is one int32 (here the step), then float32s: the Hamiltonian's upper triangle by rows in 1/cm, or all
x, all y and all z components of the transition dipoles in debye or of the positions in angstrom.
"""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..units import ANGSTROM, DEBYE, WAVENUMBER, Array

NISE_FILES = ("Energy.bin", "Dipole.bin", "Positions.bin")


class NiseWriter:
    """Adds frames of `sites` sites to the three `paths`, after those that all three hold in full.

    Attributes:
        last_step: that of the last frame which the files held at the start, or -1.
    """

    def __init__(self, paths: Sequence[Path], sites: int) -> None:
        self._paths, self._upper, self.last_step = paths, np.triu_indices(sites), -1
        sizes = [4 + 4 * count for count in (len(self._upper[0]), 3 * sites, 3 * sites)]
        held = [p.stat().st_size // size if p.exists() else 0 for p, size in zip(paths, sizes, strict=True)]
        if max(held) > (frames := min(held)) + 1:
            counts = ", ".join(f"{n} in {path.name}" for n, path in zip(held, paths, strict=True))
            raise InputError.at(paths[0], None, f"cannot append: the numbers of frames differ ({counts})")
        for path, size in zip(paths, sizes, strict=True):
            if path.exists():
                os.truncate(path, frames * size)  # the frame that a killed run left unfinished
        if frames:
            self.last_step = int(np.fromfile(paths[0], "<i4", 1, offset=(frames - 1) * sizes[0])[0])

    def write(self, step: int, hamiltonian: Array, dipoles: Array, positions: Array) -> None:
        """Add a frame: (sites, sites), (sites, 3) and (sites, 3), in OpenMM's units."""
        records = hamiltonian[self._upper] / WAVENUMBER, dipoles.T / DEBYE, positions.T / ANGSTROM
        for path, values in zip(self._paths, records, strict=True):
            with open(path, "ab") as file:
                file.write(np.array(step % 2**31, "<i4").tobytes() + values.astype("<f4").tobytes())
