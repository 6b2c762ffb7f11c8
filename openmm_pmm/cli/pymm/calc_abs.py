"""PyMM's calc_abs: the absorption spectrum from run_pmm's results."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from ...analysis.plotting import save_figure
from ...analysis.spectrum.accumulator import SpectrumAccumulator
from ...analysis.spectrum.curves import Spectrum
from ...analysis.spectrum.lines import ABSORPTION, Lines
from ...errors import InputError
from ...formats.pymm import read_dipoles, read_eigenvalues, read_eigenvectors
from ...storage.files import atomic_write, check_writable
from ...units import EV, HARTREE, PHOTON, Array, oscillator_strengths
from ..options import line_width

# PyMM's spacing of points. Its frequencies are energies in hartree over 2 pi.
_STEP, _FREQUENCY = 0.00016 * HARTREE, 2 * np.pi * HARTREE
_MOST_POINTS = 10**6


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-dm", "--dip-matrix", required=True, help="the dipole matrix that run_pmm was given")
    add("-el", "--eigvals", default="pymm_eigvals.dat", help="default: pymm_eigvals.dat")
    add("-ev", "--eigvecs", default="pymm_eigvecs.npy", help="default: pymm_eigvecs.npy")
    add(
        "-sigma",
        type=line_width,
        default=0.034,
        help="a line's standard deviation in eV (default: 0.034)",
    )
    add(
        "-xtr",
        "--extra-range",
        type=float,
        default=0.005,
        help="margin of frequency, in a.u. (default: 0.005)",
    )
    add(
        "-ot",
        "--output",
        default="abs_spectrum",
        help="the start of the results' names (default: abs_spectrum)",
    )
    add("--overwrite", action="store_true", help="replace earlier results")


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


def run(args: Namespace) -> None:
    endings = "_tot.dat", "_transitions.dat", ".png"
    total, transitions, picture = (check_writable(args.output + ending, args.overwrite) for ending in endings)
    energies, vectors = read_eigenvalues(args.eigvals), read_eigenvectors(args.eigvecs)
    if energies.shape != vectors.shape[:2]:
        shapes = (f"{array.shape[0]} frames of {array.shape[1]} states" for array in (energies, vectors))
        raise InputError.at(
            args.eigvals, None, "it has {}, but {} has {}".format(next(shapes), args.eigvecs, *shapes)
        )
    gaps = energies[:, 1:] - energies[:, :1]
    if not gaps.size or gaps.min() < 0:
        raise InputError.at(args.eigvals, None, "expected two or more energies a line, the lowest first")
    dipoles = read_dipoles(args.dip_matrix, energies.shape[1])
    grid = _grid(gaps, args.extra_range * _FREQUENCY)
    spectrum = _spectrum(gaps, vectors, dipoles, args.sigma * EV, grid)

    names = "; ".join(f"eps{band + 1}" for band in range(gaps.shape[1]))
    for path, values, columns in (
        (total, spectrum.values[-1:], "eps"),
        (transitions, spectrum.values[:-1], names),
    ):
        header = f"sigma = {args.sigma * EV / _FREQUENCY} a.u.\nwavelength (nm); {columns} (M^-1 cm^-1)"
        with atomic_write(path, args.overwrite) as temporary:
            np.savetxt(temporary, np.column_stack([PHOTON / grid, *values]), header=header)
    save_figure(spectrum.plot("nm"), picture, args.overwrite)
    print(spectrum.summary())
    print(f"Wrote {total}, {transitions}, {picture}")
