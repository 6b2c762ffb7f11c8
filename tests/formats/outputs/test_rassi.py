"""MEIN's matrices, in OpenMolcas's own output for the water cation.

Its input states are a quartet, and doublets with two sets of orbitals, out of order and not orthogonal.
RASSI is called twice, with MEIN and MEES; the second call shifts one state.
"""

import re

import numpy as np
import pytest

from openmm_pmm import InputError, PMMWarning, load_model
from openmm_pmm.units import BOHR, HARTREE

pytestmark = pytest.mark.filterwarnings("ignore::openmm_pmm.errors.PMMWarning")


@pytest.fixture
def parts(samples):
    """The text before RASSI, and its two calls."""
    return re.split(r"(?=--- Start Module: rassi)", (samples / "rassi-mixed-states.out").read_text())


@pytest.fixture
def read(tmp_path):
    def read(*texts):
        (tmp_path / "job.out").write_text("".join(texts))
        return load_model(tmp_path / "job.out")

    return read


def without_mees(call):
    shorter, count = re.subn(r"(?ms)^\+\+ Matrix elements$.*?^--$", "", call)
    assert count == 1
    return shorter


@pytest.mark.parametrize("number", [1, 2])
def test_mein_gives_the_dipoles_of_mees_and_the_printed_strengths(read, parts, number):
    expected, model = read(parts[0], parts[number]), read(parts[0], without_mees(parts[number]))
    assert (model.num_states, model.charge) == (5, 1)
    assert model.dipoles / BOHR == pytest.approx(expected.dipoles / BOHR, abs=2e-6)
    excited = model.provenance["excited states in the file"].split()
    labels = [*set("23456") - set(excited), *excited]
    table = parts[number].split("++ Dipole transition strengths")[1].split("\n--\n")[0]
    rows = [words for words in map(str.split, table.splitlines()) if len(words) == 7 and words[0].isdigit()]
    assert len(rows) > 3
    for first, second, strength, *_ in rows:
        i, j = labels.index(first), labels.index(second)
        gap = (model.hamiltonian[j, j] - model.hamiltonian[i, i]) / HARTREE
        found = 2 / 3 * gap * np.sum((model.dipoles[i, j] / BOHR) ** 2)
        assert found == pytest.approx(float(strength), rel=1e-4)


def test_a_later_call_for_higher_states_or_for_overlaps_is_passed_over(read, parts):
    start, call = parts[0], without_mees(parts[1])
    expected = read(start, call)
    higher = re.sub(r"(Total energy: +)-74", r"\1-73", call)
    overlaps = re.sub(r"(Total energy:) +\S+", r"\1" + "*" * 23, call).replace("0.01628131", "0.99900000")
    with pytest.warns(PMMWarning, match=f"RASSI 3 times, and the call on line {start.count(chr(10)) + 1} is"):
        assert np.array_equal(read(start, call, higher, overlaps).dipoles, expected.dipoles)
    with pytest.raises(InputError, match=r"job.out, line \d+: .*overlaps between two geometries"):
        read(start, overlaps)


def test_a_call_at_an_earlier_geometry_is_not_read(read, parts):
    start, first, second = parts[0], without_mees(parts[1]), without_mees(parts[2])
    lower = re.sub(r"(Total energy: +)-74", r"\1-75", first)
    assert np.array_equal(read(start, lower, start, second).dipoles, read(start, second).dipoles)


def test_states_of_another_charge_are_left_out(read, parts):
    call = without_mees(parts[1])
    anion = re.sub(r"(SPIN MULTIPLICITY: +)4(\s+ACTIVE ELECTRONS: +)5", r"\g<1>2\g<2>7", call)
    assert anion != call
    assert np.array_equal(read(parts[0], anion).dipoles, read(parts[0], call).dipoles)


def test_caspt2_that_rassi_does_not_use_is_named(read, parts):
    lowest = min(map(float, re.findall(r"RASSI State.*: +(\S+)", parts[1])))
    with pytest.warns(PMMWarning, match="without the job's CASPT2 correction"):
        read(parts[0], f"RASSCF root number 1 Total energy: {lowest}\n--- Start Module: caspt2\n", parts[1])


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("-74.37562578", "-74.27562578", "does not give RASSI's energies"),
        ("HAMILTONIAN MATRIX FOR", "", "lacks the Hamiltonian.*add MEES"),
        ("-0.00226868", "", "expected a matrix over 6 states"),
        ("FOR THE RASSCF INPUT", "", "lacks the dipole matrix; add MEES"),
    ],
)
def test_mistakes_are_named(read, parts, old, new, message):
    with pytest.raises(InputError, match=f"job.out.*{message}"):
        read(parts[0], without_mees(parts[1]).replace(old, new))
