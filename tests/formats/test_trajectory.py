import pickle
import struct
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import sqrtm
from systems import TRICLINIC
from trajectories import FORMATS, write_trajectory

from openmm_pmm import InputError, PMMWarning
from openmm_pmm.formats.trajectory import Trajectory
from openmm_pmm.formats.trajectory_files import DcdFile

FRAMES = np.random.default_rng(5).uniform(0.1, 2, (6, 30, 3))
BOXES = TRICLINIC * np.linspace(1, 1.05, 6)[:, None, None]


@pytest.fixture(scope="module", params=FORMATS)
def path(request, tmp_path_factory):
    return write_trajectory(tmp_path_factory.mktemp("a folder") / f"run 1.{request.param}", FRAMES, BOXES)


def changed(path, data):
    (copy := path.with_stem("changed")).write_bytes(data)
    return copy


def test_frames_come_in_any_order_in_nm_and_ps(path):
    with warnings.catch_warnings(action="error"):
        trajectory = Trajectory(path)
    assert (len(trajectory), trajectory.atoms) == (6, 30)
    for index in 3, 0, 1, 5, 5, 2:
        positions, box, time = trajectory[index]
        assert positions == pytest.approx(FRAMES[index], abs=2e-6)
        assert box == pytest.approx(BOXES[index], abs=2e-6)
        assert time == pytest.approx(0.5 * index, abs=1e-5)
    assert pickle.loads(pickle.dumps(trajectory))[4].positions == pytest.approx(FRAMES[4], abs=2e-6)


def test_formats_are_recognised_by_content_and_may_be_mixed(path, tmp_path):
    (tmp_path / "part.data").write_bytes(path.read_bytes())
    other = write_trajectory(tmp_path / "more.dcd", FRAMES[:2])
    frames = list(Trajectory([tmp_path / "part.data", other]))
    assert np.array([frame.positions for frame in frames]) == pytest.approx(
        FRAMES[[*range(6), 0, 1]], abs=2e-6
    )
    assert sorted(file.name for file in tmp_path.iterdir()) == ["more.dcd", "part.data"]


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("atoms", [1, 4])
def test_few_atoms_without_a_box(tmp_path, suffix, atoms):
    frame = Trajectory(write_trajectory(tmp_path / f"gas.{suffix}", FRAMES[:2, :atoms]))[1]
    assert frame.box is None
    assert frame.positions == pytest.approx(FRAMES[1, :atoms], abs=2e-6)


@given(missing=st.integers(1, 250), zeroed=st.booleans())
def test_a_damaged_last_frame_is_dropped_with_a_warning(path, missing, zeroed):
    missing += 80 * zeroed  # a few zeros cannot be told from data
    damaged = changed(path, path.read_bytes()[:-missing] + bytes(missing * zeroed))
    with pytest.warns(PMMWarning, match="the last frame is damaged or incomplete; the 5 before"):
        trajectory = Trajectory(damaged)
    assert trajectory[-1].positions == pytest.approx(FRAMES[4], abs=2e-6)


@given(length=st.integers(0, 300))
def test_a_file_without_a_whole_frame_is_refused(path, length):
    with pytest.raises(InputError, match="changed"):
        Trajectory(changed(path, path.read_bytes()[:length]))


def test_damage_in_the_middle_is_never_passed_over(path):
    frames = FRAMES.copy()
    frames[2, 7] = np.nan
    if path.suffix == ".xtc":
        data = path.read_bytes()
        third = data.index(data[:8], len(data) // 3 - 20)
        with pytest.warns(PMMWarning, match="about 4 frames at its end"):
            assert len(Trajectory(changed(path, data[:third] + b"junk" + data[third + 4 :]))) == 2
    else:
        with pytest.raises(InputError, match=r"frame 2 \(from 0\) is damaged"):
            list(Trajectory(write_trajectory(path.with_stem("nan"), frames)))


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text.xtc").write_text("ATOM      1  O   HOH")
    with pytest.raises(InputError, match="not an XTC, TRR, DCD or Amber NetCDF"):
        Trajectory(tmp_path / "text.xtc")
    with pytest.raises(InputError, match="absent.xtc: cannot be read"):
        Trajectory(tmp_path / "absent.xtc")
    paths = [write_trajectory(tmp_path / f"{n}.trr", FRAMES[:, :n]) for n in (4, 5)]
    with pytest.raises(InputError, match=r"5\.trr: it has 5 atoms, but .*4\.trr has 4"):
        Trajectory(paths)


def test_trr_in_double_precision_with_frames_of_velocities_alone(tmp_path):
    def frame(time, positions):
        size = 8 * FRAMES[0].size
        sizes = [0, 0, 72, 0, 0, 0, 0, size * positions, size, 0, 30, 0, 0]
        header = struct.pack(">3i12s13i2d", 1993, 13, 12, b"GMX_trn_file", *sizes, time, 0)
        return header + b"".join(a.astype(">f8").tobytes() for a in [BOXES[0], *FRAMES[1 - positions : 2]])

    (tmp_path / "d.trr").write_bytes(frame(0, False) + frame(1.5, True) + frame(2, False))
    (found,) = Trajectory(tmp_path / "d.trr")
    assert np.array_equal(found.positions, FRAMES[0]) and np.array_equal(found.box, BOXES[0])
    assert found.time == 1.5


def test_netcdf_4_with_a_scale_factor(tmp_path):
    with h5py.File(tmp_path / "t.nc", "w") as file:
        file["spatial"], file["coordinates"] = np.frombuffer(b"xyz", "S1"), FRAMES * 5
        file["coordinates"].attrs["scale_factor"] = [2.0]
    assert Trajectory(tmp_path / "t.nc")[3].positions == pytest.approx(FRAMES[3])


def test_the_three_meanings_of_a_dcd_cell():
    a, b, c = 10 * TRICLINIC
    lengths = np.linalg.norm([a, b, c], axis=1)
    cosines = np.array([a @ b, a @ c, b @ c]) / (lengths[[0, 0, 1]] * lengths[[1, 2, 2]])
    for angles in cosines, np.degrees(np.arccos(cosines)):
        cell = np.array([lengths[0], angles[0], lengths[1], angles[1], angles[2], lengths[2]])
        assert DcdFile._box(cell) == pytest.approx(TRICLINIC)
    symmetric = sqrtm(TRICLINIC @ TRICLINIC.T)
    assert DcdFile._box(10 * symmetric[np.tril_indices(3)]) == pytest.approx(symmetric)
