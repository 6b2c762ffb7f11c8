"""PyMM's calc_abs: the absorption spectrum from run_pmm's results."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ...errors import InputError
from ...formats.pymm import read_dipoles, read_eigenvalues, read_eigenvectors
from ...storage.files import PathLike, atomic_write, check_writable
from ...units import EV, HARTREE, PHOTON, Array, oscillator_strengths
from ..plotting import save_figure
from ..spectrum.accumulator import SpectrumAccumulator
from ..spectrum.curves import Spectrum
from ..spectrum.lines import ABSORPTION, Lines

# PyMM's spacing of points. Its frequencies are energies in hartree over 2 pi.
_STEP, FREQUENCY = 0.00016 * HARTREE, 2 * np.pi * HARTREE
_MOST_POINTS = 10**6


def _grid(gaps: Array, margin: float) -> Array:
    """The middles of PyMM's bins, in kJ/mol."""
    low, high = max(gaps.min() - margin, 0), gaps.max() + margin
    if not 2 <= (count := (high - low) / _STEP) <= _MOST_POINTS:
        raise InputError(
            f"the spectrum would have {count:.3g} points: check -xtr, and that energies are in hartree"
        )
    return low + (np.arange(round(count)) + 0.5) * (high - low) / round(count)


def _spectrum(gaps: Array, vectors: Array, dipoles: Array, width: float, grid: Array) -> Spectrum:
    # PyMM broadens the squared dipoles, and multiplies by the photon's energy afterwards.
    bands = np.arange(gaps.shape[1])
    accumulator = SpectrumAccumulator([f"0->{band + 1}" for band in bands], replace(ABSORPTION, power=-1))
    for energies, columns in zip(tqdm(gaps, unit="frame", delay=1), np.asarray(vectors), strict=True):
        transitions = columns[:, 1:].T @ (columns[:, 0] @ dipoles)
        accumulator.add(Lines(bands, energies, oscillator_strengths(energies, transitions)))
    spectrum = accumulator.spectrum(width, grid)
    return replace(spectrum, signal=ABSORPTION, values=spectrum.values * grid, errors=spectrum.errors * grid)


def calc_abs(
    dipoles: PathLike,
    eigenvalues: PathLike = "pymm_eigvals.dat",
    eigenvectors: PathLike = "pymm_eigvecs.npy",
    output: PathLike = "abs_spectrum",
    *,
    width: float = 0.034 * EV,
    margin: float = 0.005 * FREQUENCY,
    overwrite: bool = False,
) -> tuple[Spectrum, list[Path]]:
    """Write PyMM's two tables and a plot, whose names begin with `output`. Gives the spectrum and their paths.

    Args:
        dipoles, eigenvalues, eigenvectors: the dipole matrix that `run_pmm` was given, and the files that it wrote.
        width, margin: a line's standard deviation, and the axis's reach beyond the outermost lines, in kJ/mol.
    """
    endings = "_tot.dat", "_transitions.dat", ".png"
    total, transitions, picture = (check_writable(f"{output}{ending}", overwrite) for ending in endings)
    energies, vectors = read_eigenvalues(eigenvalues), read_eigenvectors(eigenvectors)
    if energies.shape != vectors.shape[:2]:
        found, other = (f"{len(array)} frames of {array.shape[1]} states" for array in (energies, vectors))
        raise InputError.at(eigenvalues, None, f"it has {found}, but {eigenvectors} has {other}")
    gaps = energies[:, 1:] - energies[:, :1]
    if not gaps.size or gaps.min() < 0:
        raise InputError.at(eigenvalues, None, "expected two or more energies a line, the lowest first")
    matrix = read_dipoles(dipoles, energies.shape[1])
    grid = _grid(gaps, margin)
    spectrum = _spectrum(gaps, vectors, matrix, width, grid)

    names = "; ".join(f"eps{band + 1}" for band in range(gaps.shape[1]))
    tables = {total: (spectrum.values[-1:], "eps"), transitions: (spectrum.values[:-1], names)}
    for path, (values, columns) in tables.items():
        header = f"sigma = {width / FREQUENCY} a.u.\nwavelength (nm); {columns} (M^-1 cm^-1)"
        with atomic_write(path, overwrite) as temporary:
            np.savetxt(temporary, np.column_stack([PHOTON / grid, *values]), header=header)
    save_figure(spectrum.plot("nm"), picture, overwrite)
    return spectrum, [*tables, picture]
