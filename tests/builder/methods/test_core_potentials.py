"""A valence-only basis set comes with its core potential, or is refused."""

import numpy as np
import pytest

pytest.importorskip("pyscf")
from pyscf import gto, scf, tdscf

from openmm_pmm.builder import Level, build_model
from openmm_pmm.builder.methods.common.molecule import make_molecule
from openmm_pmm.errors import InputError
from openmm_pmm.formats.xyz import Geometry
from openmm_pmm.units import BOHR, HARTREE

WATER = Geometry("OHH", np.array([[0, 0, 0.0117], [0, 0.0757, -0.0469], [0, -0.0757, -0.0469]]) + 0.2)


def dimer(symbol, basis):
    return make_molecule([symbol] * 2, np.array([[0, 0, 0], [0, 0, 0.25]]), Level("cis", basis, 1))


@pytest.mark.parametrize(
    "symbol, basis, potential, core",
    [
        *[("O", basis, basis, 2) for basis in ("sbkjc", "crenbl", "stuttgart")],
        ("O", "unc-sbkjc", "sbkjc", 2),
        ("O", "ccECP_aug-cc-pVDZ", "ccecp", 2),
        ("O", "ccecp-cc-pvtz@2s2p", "ccecp", 2),
        ("H", "ccecp-cc-pvdz", "ccecp", 0),
        ("Cl", "ccecp-he-cc-pvdz", "ccecp-he", 2),
        ("Li", "ccecp-reg-cc-pvdz", "ccecp-reg", 0),
        ("C", "BFD-VTZ", "bfd", 2),
        ("C", "qavg-vszps", "ecp-q-vszp", 2),
        ("Zn", "aug-cc-pVDZ-PP", "cc-pvdz-pp", 10),
        ("Ag", "cc-pwCVDZ-PP", "cc-pvdz-pp", 28),
        ("I", "def2-mTZVP", "def2-tzvp", 28),
        ("I", "lanl2dz", "lanl2dz", 46),
    ],
)
def test_a_basis_set_brings_its_potential(symbol, basis, potential, core):
    molecule = dimer(symbol, basis)
    expected = gto.M(atom=molecule.atom, unit="bohr", basis=basis, ecp=potential, verbose=0)
    assert list(molecule.atom_charges()) == [gto.charge(symbol) - core] * 2
    assert molecule.has_ecp()
    assert molecule.intor("ECPscalar") == pytest.approx(expected.intor("ECPscalar"))


@pytest.mark.parametrize(
    "symbol, basis",
    [
        ("Li", "sto-3g"),
        ("O", "lanl2dz"),
        ("Br", "def2-svp"),
        ("I", "3-21g"),
        ("Au", "cc-pvtz-dk"),
        ("U", "ano"),
    ],
)
def test_an_all_electron_basis_set_keeps_all_electrons(symbol, basis):
    assert dimer(symbol, basis).nelectron == 2 * gto.charge(symbol)


@pytest.mark.parametrize(
    "symbol, basis",
    [("O", "gth-dzvp"), ("H", "gth-szv"), ("Ag", "cc-pvdz-pp-nr"), ("I", "minao"), ("I", "pob-tzvp-rev2")],
)
def test_a_valence_basis_set_without_a_known_potential_is_refused(symbol, basis):
    with pytest.raises(InputError, match=f"'{basis}' describes only the valence electrons of {symbol}"):
        dimer(symbol, basis)


def test_a_file_is_judged_by_its_functions(tmp_path):
    path = tmp_path / "mine.nw"
    path.write_text(gto.basis.parse_nwchem.convert_basis_to_nwchem("O", gto.basis.load("crenbl", "O")))
    with pytest.raises(InputError, match="only the valence electrons of O"):
        dimer("O", str(path))


@pytest.mark.parametrize("charges", ["esp", "natural"])
def test_waters_gap_charges_and_dipole_are_those_of_its_valence_electrons(charges):
    model = build_model(WATER, Level("cis", "sbkjc", 2), charges=charges)
    atoms = list(zip(WATER.symbols, WATER.positions / BOHR, strict=True))
    mf = scf.RHF(gto.M(atom=atoms, unit="bohr", basis="sbkjc", ecp={"O": "sbkjc"}, verbose=0)).run()
    gap = (model.hamiltonian[1, 1] - model.hamiltonian[0, 0]) / HARTREE
    assert gap == pytest.approx(tdscf.TDA(mf).run(nstates=3).e[0], abs=1e-5)
    assert model.dipole_matrix[0, 0] / BOHR == pytest.approx(mf.dip_moment(unit="au", verbose=0), abs=1e-3)
    assert model.charges.sum(axis=0) == pytest.approx(np.zeros((2, 2)), abs=1e-6)
    assert -1.1 < model.charges[0, 0, 0] < -0.6
