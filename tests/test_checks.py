"""The shared checks on choices and numbers."""

import numpy as np
import pytest
from openmm import unit

from openmm_pmm.checks import check_choice, checked_integer, checked_positive
from openmm_pmm.errors import InputError
from openmm_pmm.units import NM


def test_good_values_come_back_plain():
    check_choice("colour", None, {"red": 1}, optional=True)
    assert type(checked_integer(np.int32(3), "n", 3, 3)) is int
    assert checked_positive(2 * unit.angstrom, NM, "x") == pytest.approx(0.2)
    assert checked_positive(0, NM, "x", or_zero=True) == 0


@pytest.mark.parametrize(
    ("check", "arguments", "message"),
    [
        (check_choice, ("colour", None, ["red"]), "unknown colour 'None'; choose from red"),
        (check_choice, ("colour", ["red"], {"red": 1}), "unknown colour"),
        (checked_integer, (2.0, "n", 1), "n must be a whole number from 1, found 2.0"),
        (checked_integer, (0, "n", 1), "from 1, found 0"),
        (checked_integer, (1, "n", -1, 0), "from -1 to 0, found 1"),
        (checked_positive, (0, NM, "x"), "x must be positive"),
        (checked_positive, (-1, NM, "x", True), "x must not be negative"),
        (checked_positive, (np.nan, NM, "x"), "finite"),
    ],
)
def test_bad_values_are_refused(check, arguments, message):
    with pytest.raises(InputError, match=message):
        check(*arguments)
