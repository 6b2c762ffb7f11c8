"""Ctrl-C arrives as itself, wherever it falls."""

import os
import signal
import subprocess
from contextlib import suppress

import pytest
from processes import started, wait_for

from openmm_pmm.interrupts import keeping_interrupts


@pytest.fixture(autouse=True)
def usual_handler():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    yield
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


def press():
    signal.raise_signal(signal.SIGINT)


def swallowed():
    with suppress(KeyboardInterrupt):
        press()


def in_a_finalizer():
    type("Finalized", (), {"__del__": lambda self: press()})()


def disguised():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError from None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("library", [swallowed, in_a_finalizer, disguised])
def test_an_interrupt_that_a_library_hides_still_ends_the_work(library):
    went_on = []
    with pytest.raises(KeyboardInterrupt), keeping_interrupts():
        library()
        try:
            wait_for(lambda: False)
        except AssertionError:
            went_on.append(True)
    assert not went_on


def test_a_second_interrupt_lets_the_cleaning_up_finish():
    cleaned = []
    with pytest.raises(KeyboardInterrupt), keeping_interrupts():
        try:
            press()
        finally:
            press()
            cleaned.append(True)
    assert cleaned


@pytest.mark.parametrize("module", ["numpy", "openmm_pmm.cli.options"])
def test_an_interrupt_during_the_commands_imports(tmp_path, module):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}  # a line as each import ends
    with started(
        "openmm_pmm", "demo", cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
    ) as run:
        next(line for line in run.stderr if line.endswith(f" {module}\n"))
        os.killpg(run.pid, signal.SIGINT)
        lines = [line for line in run.stderr if not line.startswith("import time:")]
        assert (lines, run.wait()) == (["openmm-pmm: error: interrupted\n"], 130)
