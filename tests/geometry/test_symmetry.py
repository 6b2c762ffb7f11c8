import iminium
import numpy as np
import pytest

from openmm_pmm.errors import InputError
from openmm_pmm.geometry.symmetry import SymmetryOperation, complete_group, equivalent_atom_exchanges

RING = [(i, (i + 1) % 6) for i in range(6)]


@pytest.mark.parametrize(
    ("symbols", "bonds", "order"),
    [
        ("OHF", [(0, 1), (0, 2)], 1),
        (iminium.SYMBOLS, iminium.BONDS, 4),
        ("CHHHH", [(0, i) for i in range(1, 5)], 24),
        ("CCHHHH", iminium.BONDS, 8),
        ("NCCCCC", RING, 2),
        ("C" * 6 + "H" * 6, RING + [(i, i + 6) for i in range(6)], 12),
    ],
)
def test_the_number_of_exchanges_that_keep_the_bonds(symbols, bonds, order):
    generators = [SymmetryOperation(p, [1]) for p in equivalent_atom_exchanges(symbols, bonds)]
    assert len(complete_group(generators, len(symbols), 1)) == order


def test_a_product_is_one_operation_after_the_other(rng):
    first, second = (
        SymmetryOperation([1, 2, 0], [[0, 1], [1, 0]]),
        SymmetryOperation([1, 0, 2], [1, -1], True),
    )
    x, matrix = rng.normal(size=(3, 3)), rng.normal(size=(2, 2))
    assert np.array_equal(first.then(second).move(x), second.move(first.move(x)))
    assert np.array_equal(first.then(second).transform(matrix), second.transform(first.transform(matrix)))


def test_bad_operations_are_refused():
    with pytest.raises(InputError, match="contradict"):  # three turns are none, but would change a sign
        complete_group([SymmetryOperation([1, 2, 0], [1, -1])], 3, 2)
    with pytest.raises(InputError, match="each atom once"):
        SymmetryOperation([1, 2, 3], [1])
    with pytest.raises(InputError, match="orthogonal"):
        SymmetryOperation([0, 1], [1, 2])
    with pytest.raises(InputError, match="the data have 6 and 3"):
        complete_group(iminium.SYMMETRY, 6, 3)
