import pickle
import struct
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.linalg import sqrtm
from systems import TRICLINIC
from trajectories import FORMATS, write_trajectory

from openmm_pmm import Evaluator, InputError, PMMWarning, QuantumCenter, load_model
from openmm_pmm.core.environment import Environment
from openmm_pmm.formats.trajectory.frames import Trajectory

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
@example(missing=169, zeroed=True)  # the zeros begin at an XTC frame's length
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


def write_dcd(path, cell, version, positions=FRAMES[0], order="<"):
    """One frame with a cell of six numbers in angstrom, under a header that names a version of CHARMM."""
    records = [
        b"CORD" + struct.pack(f"{order}9if10i", 1, 1, 1, 1, 0, 0, 0, 0, 0, 0.02, 1, *[0] * 8, version),
        struct.pack(f"{order}i80s", 1, b"* a title"),
        struct.pack(f"{order}i", len(positions)),
        struct.pack(f"{order}6d", *cell),
        *(column.astype(f"{order}f4").tobytes() for column in 10 * positions.T),
    ]
    marks = [struct.pack(f"{order}i", len(record)) for record in records]
    path.write_bytes(b"".join(mark + record + mark for mark, record in zip(marks, records, strict=True)))
    return path


def metric(lengths, angles):
    alpha, beta, gamma = np.cos(np.radians(angles))
    return np.outer(lengths, lengths) * [[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "lengths, angles",
    [
        ((40, 35, 42), (90, 90, 90)),
        ((40, 35, 42), (90, 92, 90)),
        ((40, 40, 40), (109.4712,) * 3),
        ((130, 130, 130), (60, 60, 60)),
        ((35, 35, 35), (92, 25, 80)),
    ],
)
def test_the_three_meanings_of_a_dcd_cell(tmp_path, lengths, angles, order):
    squares = metric(lengths, angles)
    shape = sqrtm(squares).real
    box = Trajectory(write_dcd(tmp_path / "a.dcd", shape[np.tril_indices(3)], 40, order=order))[0].box
    assert 10 * box == pytest.approx(shape)
    for alpha, beta, gamma in angles, np.cos(np.radians(angles)):
        cell = [lengths[0], gamma, lengths[1], beta, alpha, lengths[2]]
        box = Trajectory(write_dcd(tmp_path / "b.dcd", cell, 24, order=order))[0].box
        assert 10 * box == pytest.approx(np.linalg.cholesky(squares))


@pytest.mark.parametrize("angles", [(90, 92, 90), (109.4712,) * 3, (60, 60, 90)])
def test_charmms_frame_gives_the_energies_of_the_usual_one(tmp_path, angles, rng):
    """The surroundings are also moved by whole box vectors, which only the right box undoes."""
    model, squares = load_model("water"), metric((2.4, 2.2, 2.5), angles)
    usual, shape = np.linalg.cholesky(squares), sqrtm(squares).real
    positions = np.vstack([model.geometry, rng.uniform(0.2, 0.8, (20, 3)) @ usual])
    environment = Environment(np.r_[0, 0, 0, [0.5, -0.5] * 10], method="ewald", box=usual)
    evaluator = Evaluator(QuantumCenter(model, range(3)), environment)
    fractions = positions @ np.linalg.inv(usual)
    fractions[3:] += rng.integers(-2, 3, (20, 3))
    (frame,) = Trajectory(
        write_dcd(tmp_path / "a.dcd", 10 * shape[np.tril_indices(3)], 40, fractions @ shape)
    )
    expected = evaluator(positions, usual).energies
    assert evaluator(frame.positions, frame.box).energies == pytest.approx(expected, abs=0.01)
