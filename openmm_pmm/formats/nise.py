"""Trajectories for NISE (T. L. C. Jansen, github.com/GHlacour/NISE_2017), in its binary format.

A record is one int32 (here the step), then float32s: the Hamiltonian's upper triangle by rows in 1/cm, or all
x, all y and all z components of the transition dipoles in debye or of the positions in angstrom.
"""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..storage.files import append_bytes
from ..units import ANGSTROM, DEBYE, WAVENUMBER, Array

NISE_FILES = ("Energy.bin", "Dipole.bin", "Positions.bin")


class NiseWriter:
    """Adds frames of `sites` sites to the three `paths`, after those that all three hold in full.

    Attributes:
        count: the number of frames.
    """

    def __init__(self, paths: Sequence[Path], sites: int) -> None:
        self._paths, self._upper = paths, np.triu_indices(sites)
        self._sizes = sizes = [4 + 4 * count for count in (len(self._upper[0]), 3 * sites, 3 * sites)]
        held = [p.stat().st_size // size if p.exists() else 0 for p, size in zip(paths, sizes, strict=True)]
        if max(held) > (frames := min(held)) + 1:
            counts = ", ".join(f"{n} in {path.name}" for n, path in zip(held, paths, strict=True))
            raise InputError.at(paths[0], None, f"cannot append: the numbers of frames differ ({counts})")
        self.cut(frames)  # the frame that a killed run left unfinished

    def steps(self) -> np.ndarray:
        """The step of each frame."""
        return np.array(np.memmap(self._paths[0], "<i4", "r", shape=(self.count, self._sizes[0] // 4))[:, 0])

    def cut(self, count: int) -> None:
        """Keep the first `count` frames."""
        for path, size in zip(self._paths, self._sizes, strict=True):
            if path.exists():
                os.truncate(path, count * size)
        self.count = count

    def write(self, step: int, hamiltonian: Array, dipoles: Array, positions: Array) -> None:
        """Add a frame: (sites, sites), (sites, 3) and (sites, 3), in OpenMM's units."""
        records = hamiltonian[self._upper] / WAVENUMBER, dipoles.T / DEBYE, positions.T / ANGSTROM
        try:
            for path, values in zip(self._paths, records, strict=True):
                append_bytes(path, np.array(step % 2**31, "<i4").tobytes() + values.astype("<f4").tobytes())
        except OSError:
            self.cut(self.count)
            raise
        self.count += 1
