"""The states' names against the textbook assignments, and Molden files against PySCF's reader."""

import numpy as np
import pytest
from pyscf import scf, tdscf
from pyscf.tools import molden
from scipy.spatial.transform import Rotation

from openmm_pmm import read_molecule
from openmm_pmm.builder import Level, solve_states
from openmm_pmm.builder.characters.molden import write_molden
from openmm_pmm.builder.characters.names import state_characters

MINIMAL = Level("cis", "sto-3g", 4)


def states_of(smiles, level):
    molecule = read_molecule(smiles)
    return solve_states(molecule.symbols, Rotation.from_rotvec([1, 2, 3]).apply(molecule.positions), level)


@pytest.mark.parametrize(
    "smiles, level, names",
    [
        ("C=O", MINIMAL, ["nπ*", "σπ*", "ππ*"]),
        ("C=O", Level("cis", "6-31+g", 3), ["nπ*", "n-Rydberg"]),
        ("C=O", Level("casscf", "6-31g", 2, active=(4, 3)), ["nπ*"]),
        ("C=S", Level("cisd", "sto-3g", 2), ["nπ*"]),
        ("C=C", Level("casscf", "sto-3g", 3, active=(2, 2)), ["ππ*", "ππ*, double"]),
        ("c1ccncc1", MINIMAL, ["nπ*", "ππ*", "nπ*"]),
        ("O=C1CCCC=C1", MINIMAL, ["nπ*", "σπ*", "ππ*"]),  # not planar
        ("C#N", Level("cis", "sto-3g", 2), ["ππ*"]),
        ("CCl", Level("cis", "sto-3g", 3), ["nσ*", "nσ*"]),
        ("C=C[CH2]", Level("cis", "sto-3g", 2, spin=1), ["ππ*"]),
    ],
)
def test_names(smiles, level, names):
    assert [character.name for character in state_characters(states_of(smiles, level))] == names


def test_an_excitation_between_two_molecules_is_charge_transfer():
    # The lone pair of amide goes into the empty p orbital of a distant borane.
    amide, borane = read_molecule("[NH2-]"), read_molecule("B")
    positions = np.vstack([amide.positions, borane.positions + [0, 0, 0.6]])
    states = solve_states(amide.symbols + borane.symbols, positions, Level("cis", "6-31g", 2, charge=-1))
    assert state_characters(states)[0].name.endswith("charge transfer")


def test_orbitals_and_their_weights_are_those_of_pyscf(tmp_path):
    level = Level("cis", "6-31g(d)", 2)
    states = states_of("C=O", level)
    mf = scf.RHF(states.molecule).run()
    excited = tdscf.TDA(mf).run(nstates=3)
    weight = 2 * excited.xy[0][0][-1, 0] ** 2
    assert state_characters(states)[0].orbitals.startswith(f"HOMO → LUMO {weight:.0%}")

    write_molden(tmp_path / "a.molden", states, level)
    molecule, energies, orbitals, occupations, *_ = molden.load(tmp_path / "a.molden")
    overlap = molecule.intor("int1e_ovlp")
    assert energies == pytest.approx(mf.mo_energy, abs=1e-4)
    assert orbitals * occupations @ orbitals.T == pytest.approx(mf.make_rdm1(), abs=1e-4)
    _, numbers, orbitals, weights, *_ = molden.load(tmp_path / "a.nto.molden")
    expected, pairs = excited.get_nto(1)
    assert list(numbers) == [-1, 1] and weights == pytest.approx(expected[0], abs=1e-4)
    assert np.abs(orbitals.T @ overlap @ pairs[:, [0, 8]]) == pytest.approx(np.eye(2), abs=1e-3)


@pytest.mark.parametrize(
    "level", [Level("cis", "sto-3g", 2, spin=1), Level("casscf", "sto-3g", 2, spin=1, active=(3, 2))]
)
def test_a_radicals_molden_file_holds_all_electrons(level, tmp_path):
    write_molden(tmp_path / "a.molden", states_of("[NH2]", level), level)
    assert np.sum(molden.load(tmp_path / "a.molden")[3]) == pytest.approx(9, abs=1e-4)
