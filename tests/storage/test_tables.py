"""CSV logs that went through a spreadsheet or an editor."""

import csv
import re

import pytest

from openmm_pmm import InputError, PMMWarning, read_table
from openmm_pmm.storage.tables import TableWriter, write_csv

COLUMNS = [("step", int), ("gap (kJ/mol)", float), ("outcome", str)]
CLEAN = "step,gap (kJ/mol),outcome\n8,-6.5,accepted\n32,1e-05,frustrated\n"
TABLE = {"step": [8, 32], "gap (kJ/mol)": [-6.5, 1e-5], "outcome": ["accepted", "frustrated"]}
SAVES = {
    "CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "quotes and spaces": re.sub(r"[^,\n]+", r' "\g<0>"', CLEAN).encode(),
    "empty cells": ("My run,,,\n,,,\n" + CLEAN.replace("\n", ",\n") + ",,,\n").encode(),
    "comments": ("\n# run 2\n" + CLEAN.replace("\n", "\n  \n# a remark\n")).encode(),
    "numbers": CLEAN.replace("-6", "\u22126").replace("1e-", "1D-").encode(),
}

pytestmark = pytest.mark.filterwarnings("error::openmm_pmm.errors.PMMWarning")


def lists(path):
    return {name: column.tolist() for name, column in read_table(path).items()}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my log.csv"


@pytest.mark.parametrize("save", SAVES)
def test_a_log_that_was_saved_again_is_read_and_continued(path, save):
    path.write_bytes(SAVES[save])
    assert lists(path) == TABLE
    with pytest.warns(PMMWarning, match="continues as plain CSV"):
        writer = TableWriter(path, COLUMNS, append=True)
    writer.write([40, 2.5, "accepted"])
    assert lists(path) == {
        name: [*TABLE[name], new] for name, new in zip(TABLE, [40, 2.5, "accepted"], strict=True)
    }
    assert path.with_name("my log.old1.csv").read_bytes() == SAVES[save]


@pytest.mark.parametrize("content", [CLEAN, CLEAN + "40,2", CLEAN.split("\n")[0]])
def test_a_log_of_a_killed_run_continues_in_place(path, content):
    path.write_text(content)
    TableWriter(path, COLUMNS, append=True).write([50, 1.5, "accepted"])
    assert path.read_text() == CLEAN[: len(content) + 1] + "50,1.5,accepted\n"
    assert list(path.parent.iterdir()) == [path]


def test_a_full_row_without_a_line_end_is_not_dropped_in_silence(path):
    path.write_text(CLEAN.strip())
    with pytest.warns(PMMWarning, match="line 3: the last row has no line end.*32,1e-05,frustrated"):
        assert lists(path)["step"] == [8]


def test_cells_that_are_no_numbers_are_named(path):
    path.write_text(CLEAN.replace("-6.5", "n/a"))
    with pytest.warns(PMMWarning, match="line 2: .*'n/a', so this column is read as text"):
        read_table(path)
    with pytest.raises(InputError, match="line 2: expected a number under 'gap"):
        TableWriter(path, COLUMNS, append=True)
    path.write_text(CLEAN.replace(",", ";").replace(".", ","))
    with pytest.raises(InputError, match="line 2: .*decimals with a point"):
        read_table(path)
    path.write_text(CLEAN.replace(",frustrated", ""))
    with pytest.raises(InputError, match="line 3: expected 3 values, found 2"):
        read_table(path)


def test_text_stays_text_in_a_spreadsheet_and_comes_back_as_it_was(tmp_path):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=1", "\t=1"]
    plain = ['a, "b"', "-", "it's", "S1-S0"]
    write_csv(path := tmp_path / "t.csv", ["=name", "value"], [[text, "-1.5"] for text in formulas + plain])
    with open(path, newline="") as file:
        cells = list(csv.reader(file))
    assert [row[0] for row in cells] == [f"'{text}" for text in ["=name", *formulas]] + plain
    assert {row[1] for row in cells[1:]} == {"-1.5"}
    assert read_table(path)["=name"].tolist() == formulas + plain
