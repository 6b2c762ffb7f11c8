"""The files that PyMM's run_pmm writes, frame by frame."""

from pathlib import Path

import numpy as np

from ...model.model import Model
from ...storage.row_buffer import RowBuffer
from ...units import HARTREE, Array
from ..diagnostics import FitRecord, fit_rmsd
from ..frames import Snapshot


class PymmOutput:
    """Streams the energies, the eigenvectors and, if it has a path, the diagonal into PyMM's files."""

    def __init__(
        self, model: Model, frames: int, values: Path, vectors: Path, diagonal: Path | None = None
    ) -> None:
        self._fit, n = FitRecord(model), model.num_states
        self._layout = " ".join(["%.18e"] * n)
        self._tables = [RowBuffer(values, "# Perturbed QC energies:")]
        if diagonal is not None:
            self._tables.append(RowBuffer(diagonal, "# Perturbed Hamiltonian matrix diagonal elements:"))
        self._vectors_path = vectors
        self._vectors: list[Array] = []
        with open(vectors, "wb") as file:
            header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": (frames, n, n)}
            np.lib.format.write_array_header_1_0(file, header)

    def measure(self, snapshot: Snapshot) -> tuple[list[str], Array, float]:
        (states,) = snapshot.states
        rows = [states.energies]
        if len(self._tables) > 1:
            rows.append(states.vectors**2 @ states.energies)
        return (
            [self._layout % tuple((row / HARTREE).tolist()) for row in rows],
            states.vectors,
            fit_rmsd(states),
        )

    def collect(self, value: tuple[list[str], Array, float], index: int, time: float) -> None:
        rows, vectors, rmsd = value
        for table, row in zip(self._tables, rows, strict=True):
            table.add(row)
        self._fit.add(rmsd, index)
        self._vectors.append(vectors)
        if len(self._vectors) >= 64:
            self._write_vectors()

    def _write_vectors(self) -> None:
        with open(self._vectors_path, "ab") as file:
            file.write(np.array(self._vectors).tobytes())
        self._vectors = []

    def finish(self) -> str:
        for table in self._tables:
            table.flush()
        self._write_vectors()
        return self._fit.conclude()
