"""Logs and records that meet a reader or a full disk."""

import errno
import resource
import subprocess
import sys
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from systems import toy_model

from openmm_pmm import load_model, read_table
from openmm_pmm.storage.tables import TableWriter

COLUMNS = [("step", int), ("value", float), ("outcome", str)]

# Holds the log open, and also opens it again and again, until it has seen the last row.
READER = """
import sys, h5py
first, rows = h5py.File(sys.argv[1]), []
print(flush=True)
while len(rows) < 3000:
    with h5py.File(sys.argv[1]) as stored:
        rows = stored["table"][()]
    for seen in rows, first["table"][()]:
        assert seen["step"].tolist() == list(range(len(seen))) and (seen["outcome"] == b"accepted").all()
"""


def fill(writer, steps):
    for step in steps:
        writer.write([step, step / 4, "accepted"])


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_another_process_reads_whole_rows_while_the_log_grows(tmp_path):
    writer = TableWriter(path := tmp_path / "log.h5", COLUMNS)
    with subprocess.Popen([sys.executable, "-c", READER, path], stdout=subprocess.PIPE) as reader:
        try:
            reader.stdout.readline()
            fill(writer, range(3000))
            assert reader.wait(60) == 0
        finally:
            reader.kill()


def test_a_file_that_this_process_holds_open_is_written_and_read_afresh(tmp_path):
    fill(writer := TableWriter(path := tmp_path / "log.h5", COLUMNS), range(3))
    with h5py.File(path) as held:
        assert len(held["table"]) == 3
        fill(writer, range(3, 5))
        assert read_table(path)["value"].tolist() == [0, 0.25, 0.5, 0.75, 1]


def test_the_file_is_rewritten_only_when_its_rows_have_doubled(tmp_path):
    writer, sizes = TableWriter(path := tmp_path / "log.h5", COLUMNS), set()
    for step in range(4000):
        fill(writer, [step])
        sizes.add(path.stat().st_size)
    assert len(sizes) == 5
    assert max(sizes) < 2 * 4000 * 32


def test_what_hdf5_itself_added_is_kept(tmp_path):
    fill(writer := TableWriter(path := tmp_path / "log.h5", COLUMNS), range(3))
    with h5py.File(path, "a") as stored:
        stored.attrs["solvent"], stored["notes"] = "water", [1, 2]
        stored["table"].resize((4,))
        stored["table"][3] = (3, 0.75, "accepted")
    fill(writer, range(4, 600))
    assert read_table(path)["step"].tolist() == list(range(600))
    with h5py.File(path) as stored:
        assert (stored.attrs["solvent"], list(stored["notes"])) == ("water", [1, 2])


@pytest.mark.parametrize("size", [9_001, 30_001])
@pytest.mark.parametrize("name", ["log.csv", "log.h5"])
def test_a_full_disk_leaves_every_earlier_row_and_the_log_goes_on(tmp_path, name, size):
    writer = TableWriter(path := tmp_path / name, COLUMNS)
    with pytest.raises(OSError, match=name) as caught, room_for(size):
        fill(writer, range(5000))
    assert caught.value.errno == errno.EFBIG
    assert list(tmp_path.iterdir()) == [path]
    assert read_table(path)["step"].tolist() == list(range(count := writer.count))
    fill(writer, [count])
    assert np.array_equal(read_table(path)["value"], np.arange(count + 1) / 4)


def test_a_full_disk_leaves_the_earlier_record(tmp_path):
    (model := toy_model()).save(path := tmp_path / "model.h5")
    with pytest.raises(OSError, match="model.h5"), room_for(2000):
        model.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert load_model(path).num_states == model.num_states
