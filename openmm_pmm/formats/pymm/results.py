"""The results of `run_pmm`, which the other commands read."""

import numpy as np

from ...errors import InputError
from ...storage.files import PathLike, reading
from ...units import HARTREE, Array
from .tables import numeric_lines, read_columns


def read_eigenvalues(path: PathLike) -> Array:
    """The energies (frames, states) in kJ/mol, from `run_pmm`'s table in hartree."""
    return read_columns(numeric_lines(path, "one frame's energies a line")) * HARTREE


def read_eigenvectors(path: PathLike) -> Array:
    """The eigenvectors (frames, n, n) of `run_pmm`'s NumPy file, mapped and not loaded."""
    with reading(path):
        try:
            vectors = np.lib.format.open_memmap(path, mode="r")
        except (ValueError, EOFError) as error:
            raise InputError.at(
                path, None, f"this is not a complete NumPy file of numbers ({error})"
            ) from None
    if (
        vectors.ndim != 3
        or vectors.shape[1] != vectors.shape[2]
        or vectors.dtype.kind != "f"
        or not vectors.size
    ):
        raise InputError.at(
            path, None, f"expected real numbers (frames, states, states), found {vectors.shape}"
        )
    return vectors
