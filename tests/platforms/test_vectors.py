"""The kernels' vector type, against NumPy."""

import numpy as np
import pytest
from numba import njit

from openmm_pmm.platforms.cpu.vectors import (
    WIDEST,
    bits,
    inverse_root,
    lanes,
    load,
    lowest_bit,
    spread,
    store,
    sum_lanes,
    where,
)


@njit
def every_operation(x, y, out):
    sums, less = spread(x, 0), 0
    for j in range(0, len(x), lanes(x)):
        a, b = load(x, (j,)), load(y, (j,))
        store(out, (0, j), 2 - a * b + 3 * (a - 0.5))
        store(out, (1, j), where(a < b, inverse_root(a), -1))
        store(out, (2, j), where(a == b, 1, 0))
        sums += a
        less |= bits(a < b) << j
    return sum_lanes(sums), less, lowest_bit(less)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_operations_equal_numpys(dtype, rng):
    x, y = rng.uniform(0.5, 1, (2, 3 * WIDEST)).astype(dtype)
    y[:5], out, tolerance = x[:5], np.empty((3, len(x)), dtype), 4 * float(np.finfo(dtype).eps)
    summed, less, first = every_operation(x, y, out)
    expected = [2 - x * y + 3 * (x - 0.5), np.where(x < y, x**-0.5, -1), x == y]
    np.testing.assert_allclose(out, expected, rtol=tolerance)
    assert summed == pytest.approx(x.sum(dtype=float), rel=tolerance)
    assert less == sum(1 << int(j) for j in np.flatnonzero(x < y))
    assert first == np.argmax(x < y)
