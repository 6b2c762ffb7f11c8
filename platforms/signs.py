"""The signs and the order of eigenvectors, which a diagonalisation leaves open. Vectors are columns."""

import numpy as np

from ..units import Array, IntArray


def leading_signs(vectors: Array, tie: float = 1e-9) -> Array:
    """The sign (..., 1, m) of the largest component of each column (..., n, m), or its phase if it is complex.

    Of the components within the fraction `tie` of the largest, the first counts, so rounding decides nothing.
    """
    sizes = np.abs(vectors)
    first = (sizes >= (1 - tie) * sizes.max(axis=-2, keepdims=True)).argmax(axis=-2, keepdims=True)
    leading = np.take_along_axis(vectors, first, axis=-2)
    leading = np.where(leading == 0, 1, leading)
    return leading / np.abs(leading)


def largest_positive(vectors: Array) -> Array:
    """The columns (..., n, m), each with the sign or phase that makes its largest component positive."""
    return vectors * leading_signs(vectors).conj()


def match_columns(overlap: Array) -> IntArray:
    """For each row of an overlap matrix a column of its own, such that the squares have the largest sum."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    return linear_sum_assignment(np.abs(overlap) ** 2, maximize=True)[1]
