"""The System of a GROMACS top has the energy that GROMACS gives, or the top is refused by name."""

import gzip

import numpy as np
import openmm
import pytest
from systems import central_differences, make_context, potential_energy, write_restart

from openmm_pmm import InputError
from openmm_pmm.formats.systems import read_system
from openmm_pmm.formats.trajectory.readers import Coordinates
from openmm_pmm.formats.trajectory.topologies import read_topology

TOP = """[ defaults ]
1 2 yes 0.5 0.8
[ atomtypes ]
A 6 12.011 0 A 0.30 0.4
B1 B 7 14.007 0.1 A 0.32 0.6
C 15.999 0 A 0.28 0.7
M 0 0 V 0 0
[ bondtypes ]
A B 1 0.15 2000
A B 2 0.16 9000
[ constrainttypes ]
A C 1 0.14
A C 2 0.14
[ angletypes ]
A B A 1 110 300
A B A 2 100 400
[ dihedraltypes ]
X B A X 9 0 3 2
X B A X 9 30 1 3
;types
[ moleculetype ]
MOL 3
[ atoms ]
1 A 1 MOL C1 1 0.3
2 B1 1 MOL N2 1
3 A 1 MOL C3 1 -0.2
4 C 2 TIP O4 1 -0.4
5 A 2 TIP C5 1 0.2 13.0
;atoms
[ bonds ]
1 2
2 3 1
3 4 1 0.14 3000
4 5 1 0.14 3000
[ angles ]
1 2 3 1
[ dihedrals ]
1 2 3 4 9
[ pairs ]
1 4 1
2 5 1
;terms
[ system ]
test
[ molecules ]
MOL 2
"""
CHAIN = np.array(
    [[0, 0, 0], [0.15, 0, 0], [0.2, 0.14, 0], [0.32, 0.16, 0.07], [0.4, 0.27, 0.04], [0.2, 0, 0.2]]
)
NBFIX = {";types": "[ nonbond_params ]\nC A 1 0.25 1.5"}
CONSTRAINT = "4 5 1 0.14 3000"


def site(section):
    return {";atoms": "6 M 2 TIP LP 1 0.15", ";terms": f"{section}\n[ exclusions ]\n6 1 2 3 4 5"}


# Changes to TOP, and the energy in kJ/mol from `gmx mdrun -rerun -rerunvsite` without a cutoff (single precision).
CASES = {
    "plain": ({}, -11.9930),
    "no pairs": ({"1 4 1\n2 5 1\n": ""}, 50.0118),
    "nrexcl 1": ({"1 4 1\n2 5 1\n": "", "MOL 3": "MOL 1"}, -85.5840),
    "nrexcl 4": ({"MOL 3": "MOL 4"}, -46.2512),
    "geometric mixing": ({"1 2 yes": "1 3 yes"}, -11.9816),
    "C6 and C12": (
        {"1 2 yes": "1 1 yes", "0.30 0.4": "2e-3 2e-6", "0.32 0.6": "3e-3 1e-6", "0.28 0.7": "1e-3 3e-6"},
        -12.8712,
    ),
    "nonbond_params": (NBFIX, -12.4907),
    "nonbond_params, geometric": (NBFIX | {"1 2 yes": "1 3 yes"}, -12.4828),
    "pairtypes": (
        {"yes": "no", ";types": "[ pairtypes ]\nC A 1 0.3 0.9", "2 5 1": "2 5 1 0.33 0.2"},
        -13.0913,
    ),
    "GROMOS terms": ({"2 3 1\n3": "2 3 2\n3", "1 2 3 1": "1 2 3 2"}, -1.3655),
    "Urey-Bradley": ({"1 2 3 1": "1 2 3 5 105 300 0.22 9000"}, -4.7840),
    "fewest wildcards": ({"X B A X 9 0 3 2": "A B A X 9 0 7 1\nX B A X 9 0 3 2"}, -20.3584),
    "first of equal wildcards": ({";types": "A X X C 9 0 9 1"}, -11.9930),
    "type 1 finds type 9": ({"1 2 3 4 9": "1 2 3 4 1"}, -11.9930),
    "improper by two types": ({";types": "A C 2 20 30", "1 2 3 4 9": "1 2 3 4 2"}, 177.4708),
    "Ryckaert-Bellemans, Fourier": ({"1 2 3 4 9": "1 2 3 4 3 1 2 3 4 5 6\n2 3 4 5 5 1 2 3 4"}, 7.7389),
    "macros": (
        {";types": "#define STIFF 0.12 5000\n#define ON", CONSTRAINT: "#ifdef ON\n4 5 1 STIFF\n#endif"},
        -10.1352,
    ),
    "constraint": ({CONSTRAINT: "#ifndef FLEXIBLE\n[ constraints ]\n4 5 1\n#endif"}, -11.9946),
    "constraint of type 2": ({CONSTRAINT: "[ constraints ]\n4 5 2", "2 5 1\n": ""}, 27566.3652),
    "connection": ({CONSTRAINT: "4 5 5"}, -11.9946),
    "unused restraints": ({";terms": "#ifdef POSRES\n[ position_restraints ]\n1 1 9 9 9\n#endif"}, -11.9930),
    "site 1": (site("[ virtual_sites1 ]\n6 4 1"), -10.2486),
    "site 2": (site("[ virtual_sites2 ]\n6 4 5 1 1.3"), -11.0554),
    "site 2fd": (site("[ virtual_sites2 ]\n6 5 4 2 -0.06"), -10.8860),
    "site 3": (site("[ dummies3 ]\n6 3 4 5 1 0.2 0.5"), -11.1678),
    "site 3fd": (site("[ virtual_sites3 ]\n6 4 3 5 2 0.3 -0.05"), -10.4815),
    "site 3fad": (site("[ virtual_sites3 ]\n6 5 4 3 3 120 0.05"), -11.1567),
    "site 3out": (site("[ virtual_sites3 ]\n6 4 3 5 4 -0.3 -0.2 6"), -9.9768),
    "centre of geometry": (site("[ virtual_sitesn ]\n6 1 1 2 3 5"), -8.4300),
    "centre of mass": (site("[ virtual_sitesn ]\n6 2 1 4 5"), -9.5137),
    "centre of weights": (site("[ virtual_sitesn ]\n6 3 1 0.5 5 2"), -11.2530),
}


def write(folder, changes):
    """Write the changed top; returns its path and the positions of its two molecules."""
    text = TOP
    for old, new in changes.items():
        assert text.count(old) == 1
        text = text.replace(old, new)
    (folder / "x.top").write_text(text)
    one = CHAIN[: 6 if ";atoms" in changes else 5]
    return folder / "x.top", np.vstack([one, one[:, [1, 0, 2]] + [0.1, 0.05, 0.4]])


def load(folder, changes):
    top, positions = write(folder, changes)
    return read_system(top, write_restart(folder / "x.rst7", positions))


@pytest.mark.parametrize("case", CASES)
def test_energies_are_those_of_gromacs(tmp_path, case):
    changes, expected = CASES[case]
    loaded = load(tmp_path, changes)
    assert loaded.system.getNumConstraints() == 2 * case.startswith("constraint")
    for system in loaded.system, read_topology(tmp_path / "x.top").content:
        context = make_context(system, loaded.positions)
        assert potential_energy(context, loaded.positions) == pytest.approx(expected, rel=1e-5, abs=1e-3)
    forces = context.getState(forces=True).getForces(asNumpy=True)._value
    slopes = central_differences(lambda x: potential_energy(context, x), loaded.positions, range(5), 1e-6)
    np.testing.assert_allclose(forces[:5], -slopes, rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {";terms": "[ position_restraints ]\n1 1 9 9 9"},
            r"line 43: \[ position_restraints \] is not supported",
        ),
        ({";terms": "[ polarization ]\n1 2 1 0.001"}, r"\[ polarization \] is not supported"),
        ({";terms": "[ pairs_nb ]\n1 5 1 1 1 1 1"}, r"\[ pairs_nb \] is not supported"),
        (
            {"MOL 2": "MOL 2\n[ intermolecular_interactions ]\n[ bonds ]\n1 6 6 1 9"},
            "intermolecular_interactions",
        ),
        ({CONSTRAINT: "4 5 3 0.14 400 20"}, r"line 34: function type 3 in \[ bonds \]"),
        ({"2 5 1": "2 5 2 1 1 1 0.3 0.2"}, r"function type 2 in \[ pairs \]"),
        ({"2 5 1": "4 1 1"}, "a pair that is listed twice"),
        ({"MOL 3": "MOL 2"}, "a pair that is not excluded"),
        ({"yes": "no"}, r"parameters for A C, here or in \[ pairtypes \]"),
        ({"1 2 yes": "2 1 no"}, "Buckingham"),
        ({"0.30 0.4": "-0.30 0.4"}, "negative Lennard-Jones"),
        ({";terms": "#error choose a water"}, "choose a water"),
        ({";terms": "#ifdef POSRES"}, "line 42: this condition has no #endif"),
        ({";types": '#include "x.top"', "X B A X 9 30 1 3": ""}, "includes itself"),
        ({CONSTRAINT: "4 6 1 0.14 3000"}, "an atom must be a whole number from 1 to 5"),
        (site("[ virtual_sites4 ]\n6 1 2 3 4 2 1 1 0.1"), r"virtual site of type 2 in \[ virtual_sites4 \]"),
        (site("[ virtual_sites3 ]\n6 1 2 3 1"), "virtual site whose parameters are left to grompp"),
        (site(""), "atom 6 has no mass"),
    ],
)
def test_what_cannot_be_built_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"x.top.*{message}"):
        load(tmp_path, changes)
    with pytest.raises(InputError, match=message):
        read_topology(tmp_path / "x.top")


def test_an_unused_molecule_may_hold_anything(tmp_path):
    other = "[ moleculetype ]\nOTHER 1\n[ atoms ]\n1 Z 1 X X 1\n[ polarization ]\n1 2 1 1"
    assert load(tmp_path, {";terms": other, "MOL 2": "MOL 2\nOTHER 0"}).system.getNumParticles() == 10


@pytest.mark.parametrize("name", ["x.top.gz", "x.ttop", "topology"])
def test_any_name_and_compression(tmp_path, name):
    expected = openmm.XmlSerializer.serialize(load(tmp_path, {}).system)
    (tmp_path / name).write_bytes(gzip.compress(TOP.encode()) if name.endswith("gz") else TOP.encode())
    assert (
        openmm.XmlSerializer.serialize(read_system(tmp_path / name, tmp_path / "x.rst7").system) == expected
    )


def test_molecules_of_one_residue_are_numbered_in_turn(tmp_path):
    changes = {"4 C 2 TIP": "4 C 1 MOL", "5 A 2 TIP": "5 A 1 MOL"}
    assert [residue.id for residue in load(tmp_path, changes).topology.residues()] == ["1", "2"]


def test_selections_use_the_files_names(tmp_path):
    pytest.importorskip("MDAnalysis")
    top, positions = write(tmp_path, CASES["site 3out"][0] | {"1 A 1 MOL": "1 A 0 SOL"})
    topology, frame = read_topology(top), Coordinates(positions, None, 0)
    assert topology.select("resname SOL or name LP", frame) == [0, 5, 6, 11]
    assert topology.select("resid 0 or (type B1 and element N)", frame) == [0, 1, 6, 7]
