import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openmm_pmm.formats.trajectory.xtc import unpack_xtc

XTCFile = pytest.importorskip("MDAnalysis.lib.formats.libmdaxdr").XTCFile


def packed(path, positions):
    """The bytes that the usual C library writes, and the positions that it reads back."""
    with XTCFile(str(path), "w") as file:
        file.write(positions, np.eye(3), 1, 2.5, 1000)
    with XTCFile(str(path)) as file:
        return path.read_bytes(), file.read().x


def chains(rng, extent, spacing):
    """Molecules of 1 to 14 atoms, whose bond lengths vary so that the radix moves."""
    steps = (rng.normal(0, spacing * rng.uniform(0.3, 3), (size, 3)) for size in rng.integers(1, 15, 25))
    return np.vstack([rng.uniform(-extent, extent, 3) + part.cumsum(axis=0) for part in steps])


@pytest.mark.parametrize("extent", [0.01, 3, 500, 3000, 8000, 30000])
def test_every_radix_unpacks_as_in_the_c_library(tmp_path, rng, extent):
    for spacing in 2.0 ** np.arange(-11, 9, 0.5):
        data, expected = packed(tmp_path / "t.xtc", chains(rng, extent, spacing))
        positions, box, time = unpack_xtc(data)
        assert np.array_equal(positions, expected)
        assert (box.tolist(), time) == (np.eye(3).ravel().tolist(), 2.5)


def test_a_real_frame(cases):
    path = cases / "pymm/doxorubicin/frame.xtc"
    with XTCFile(str(path)) as file:
        assert np.array_equal(unpack_xtc(path.read_bytes())[0], file.read().x)


@pytest.fixture(scope="module")
def frame(tmp_path_factory):
    return packed(tmp_path_factory.mktemp("xtc") / "t.xtc", chains(np.random.default_rng(1), 3, 0.05))


@given(st.integers(56, 400), st.binary(min_size=1, max_size=40))
def test_damage_gives_an_error_or_a_frame_of_the_right_size(frame, place, junk):
    data, expected = frame
    try:
        positions = unpack_xtc(data[:place] + junk + data[place + len(junk) :])[0]
    except ValueError:
        return
    assert positions.shape == expected.shape


def test_the_layout_for_very_large_systems(frame):
    data, expected = frame
    assert np.array_equal(unpack_xtc((2023).to_bytes(4) + data[4:88] + bytes(4) + data[88:])[0], expected)
