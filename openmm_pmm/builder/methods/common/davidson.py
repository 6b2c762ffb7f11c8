"""The lowest eigenstates of a large matrix, of whatever symmetry.

Davidson's method never leaves the symmetries of its starting vectors, and stops as soon as the states that it
follows are converged. So the start here is wide and slightly random, and a higher state is refined too for as
long as its residual allows that it ends up among the lowest. PySCF's solvers miss states that this one
finds (docs/beside-pyscf.md).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh, solve_triangular
from tqdm import tqdm

from ....errors import SimulationError
from ....units import Array

TOLERANCE = 1e-5  # of the residual's norm, in hartree
_DENSE_SIZE = 120
_NOISE = 0.02
_MAX_ITERATIONS = 150


class UnstableReferenceError(SimulationError):
    """The mean field is no minimum, so that an excitation energy is negative or imaginary."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "the reference is unstable: an excitation lowers its energy. Check the geometry and the spin; "
            "a diradical or a broken bond needs casscf"
        )


@dataclass(frozen=True)
class Roots:
    """Eigenvalues (count,), the rows X + Y and X - Y (the same if symmetric), and the next value if any."""

    values: Array
    plus: Array
    minus: Array
    next_value: float | None


def lowest_roots(
    apply: Callable[[Array], Array],
    diagonal: Array,
    count: int,
    guess: Array | None = None,
    progress: bool = False,
) -> Roots:
    """Solve A x = w x, or the response equations (A + B)(X + Y) = w (X - Y), (A - B)(X - Y) = w (X + Y).

    `apply` takes rows (m, size), and gives (1, m, size) for A, or (2, m, size) for A + B and A - B
    (Stratmann, Scuseria and Frisch, J. Chem. Phys. 109, 8218, 1998). `diagonal` approximates that of A.
    """
    tracked = min(len(diagonal), count + max(4, count // 3))
    basis = _start(diagonal, tracked, guess)
    images = apply(basis)
    matrices = images @ basis.T
    with tqdm(total=count, desc="states converged", disable=not progress, leave=False) as bar:
        for iteration in range(_MAX_ITERATIONS):
            values, small = _solve_subspace(matrices, min(len(basis), 2 * tracked))
            vectors = small[:, :tracked] @ basis
            residuals = small[:, :tracked] @ images - values[:tracked, None] * vectors[::-1]
            norms = np.linalg.norm(residuals, axis=2).max(axis=0)
            unconverged = (norms > TOLERANCE) & (values[:tracked] - 2 * norms < values[count - 1])
            bar.n = int(count - unconverged[:count].sum())
            bar.set_postfix_str(f"iteration {iteration + 1}, residual {norms[:count].max():.0e}")
            if not unconverged.any():
                following = float(values[count]) if len(values) > count else None
                return Roots(values[:count], vectors[0, :count], vectors[-1, :count], following)
            if len(basis) > 8 * len(images) * tracked:
                kept = orthonormal_rows(small.reshape(-1, len(basis)), np.zeros((0, len(basis))))
                basis, images, matrices = kept @ basis, kept @ images, kept @ matrices @ kept.T
            new = orthonormal_rows(
                _corrections(residuals[:, unconverged], values[:tracked][unconverged], diagonal), basis
            )
            if not len(new):
                new = orthonormal_rows(residuals[:, unconverged].reshape(-1, len(diagonal)), basis)
            basis, images = np.vstack([basis, new]), np.concatenate([images, apply(new)], axis=1)
            matrices = np.pad(matrices, ((0, 0), (0, len(new)), (0, len(new))))
            matrices[:, -len(new) :] = images[:, -len(new) :] @ basis.T
            matrices[:, :, -len(new) :] = matrices[:, -len(new) :].swapaxes(1, 2).copy()
    raise SimulationError(f"the excited states did not converge in {_MAX_ITERATIONS} iterations")


def _start(diagonal: Array, tracked: int, guess: Array | None) -> Array:
    size = len(diagonal)
    if size <= max(_DENSE_SIZE, 4 * tracked):
        return np.eye(size)
    order = np.argsort(diagonal, kind="stable")
    # Whole degenerate sets, so that no partner of a state is missed.
    lowest = order[diagonal[order] < diagonal[order[2 * tracked - 1]] + 1e-5][: 4 * tracked]
    noise = np.random.default_rng(0).normal(size=(len(lowest), size))
    noise /= 1 + (np.maximum(diagonal - diagonal[lowest[-1]], 0) / 0.1) ** 2
    rows = _NOISE * noise / np.linalg.norm(noise, axis=1, keepdims=True)
    rows[np.arange(len(lowest)), lowest] = 1
    return orthonormal_rows(rows if guess is None else np.vstack([guess, rows]), np.zeros((0, size)))


def _solve_subspace(matrices: Array, count: int) -> tuple[Array, Array]:
    """The lowest values inside the basis, and their vectors (1 or 2, count, basis)."""
    matrices = (matrices + matrices.swapaxes(1, 2)) / 2
    if len(matrices) == 1:
        values, vectors = eigh(matrices[0], subset_by_index=(0, count - 1))
        return values, vectors.T[None]
    try:
        factor = cholesky(matrices[1], lower=True)
    except LinAlgError:
        raise UnstableReferenceError from None
    squares, vectors = eigh(factor.T @ matrices[0] @ factor, subset_by_index=(0, count - 1))
    if squares[0] <= 0:
        raise UnstableReferenceError
    values = np.sqrt(squares)
    plus = factor @ vectors / np.sqrt(values)
    minus = solve_triangular(factor.T, vectors) * np.sqrt(values)
    return values, np.array([plus.T, minus.T])


def _corrections(residuals: Array, values: Array, diagonal: Array) -> Array:
    gaps = diagonal - values[:, None]
    gaps = np.copysign(np.maximum(np.abs(gaps), 1e-2), gaps)
    if len(residuals) == 1:
        return residuals[0] / gaps
    sums = np.maximum(diagonal + values[:, None], 1e-2)
    return np.vstack([(residuals[0] + residuals[1]) / gaps, (residuals[0] - residuals[1]) / sums])


def orthonormal_rows(rows: Array, basis: Array) -> Array:
    """Orthonormal rows that span what `rows` add to an orthonormal basis."""
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
    for _ in range(2):
        rows = rows - (rows @ basis.T) @ basis
        weights, vectors = np.linalg.eigh(rows @ rows.T)
        kept = weights > 1e-10
        rows = (vectors[:, kept] / np.sqrt(weights[kept])).T @ rows
    return rows
