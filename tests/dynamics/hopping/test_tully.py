import numpy as np
import pytest
import tully

OURS, THEIRS = 150, 30


@pytest.mark.parametrize(
    ("name", "momentum", "dt"),
    [
        ("single crossing", 8, 40),
        ("single crossing", 25, 15),
        ("dual crossing", 18, 20),
        ("dual crossing", 30, 15),
        ("extended coupling", 10, 40),
        ("extended coupling", 32, 20),
    ],
)
def test_branching_agrees_with_mudslide(name, momentum, dt):
    """A quick look; examples/tully/compare.py has the statistics."""
    ours, theirs = tully.ours(name, momentum, OURS, dt), tully.mudslides(name, momentum, THEIRS, dt)
    assert np.all(np.abs(ours - theirs) <= 3 * tully.standard_error(ours, OURS, theirs, THEIRS))
