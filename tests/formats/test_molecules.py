"""SMILES and structure files, against what RDKit and ParmEd write and what chemistry says."""

import warnings

import numpy as np
import parmed
import pytest
from rdkit import Chem
from rdkit.Chem import AllChem

from openmm_pmm import InputError, PMMWarning, read_molecule
from openmm_pmm.formats.xyz import Geometry, write_xyz

pytestmark = pytest.mark.filterwarnings("error::openmm_pmm.PMMWarning")


def embedded(smiles):
    structure = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(structure, randomSeed=7)
    AllChem.MMFFOptimizeMolecule(structure)
    return structure


def mol2(structure, types=None, charges=None):
    types = types or [f"{atom.GetSymbol()}.3".replace("H.3", "H") for atom in structure.GetAtoms()]
    charges = charges or [atom.GetFormalCharge() for atom in structure.GetAtoms()]
    positions, orders = structure.GetConformer().GetPositions(), {1: "1", 1.5: "ar", 2: "2", 3: "3"}
    lines = [
        "@<TRIPOS>MOLECULE",
        "name",
        f"{len(types)} {structure.GetNumBonds()} 1",
        "SMALL",
        "USER_CHARGES",
    ]
    lines += ["", "@<TRIPOS>ATOM"]
    for i, (atom, (x, y, z)) in enumerate(zip(structure.GetAtoms(), positions, strict=True)):
        lines.append(
            f"{i + 1} {atom.GetSymbol()}{i} {x:.4f} {y:.4f} {z:.4f} {types[i]} 1 MOL {charges[i]:.4f}"
        )
    lines.append("@<TRIPOS>BOND")
    for i, bond in enumerate(structure.GetBonds(), 1):
        ends = f"{bond.GetBeginAtomIdx() + 1} {bond.GetEndAtomIdx() + 1}"
        lines.append(f"{i} {ends} {orders[bond.GetBondTypeAsDouble()]}")
    return "\n".join(lines) + "\n"


WRITERS = {
    "a.sdf": lambda structure: Chem.MolToMolBlock(structure) + "> <name>\nx\n\n$$$$\n",
    "a.mol": Chem.MolToV3KMolBlock,
    "a.mol2": mol2,
    "a.pdb": Chem.MolToPDBBlock,
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(name, text, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_molecule(tmp_path / name, **options)

    return write_and_read


def thickness(molecule):
    heavy = molecule.positions[np.array(molecule.symbols) != "H"]
    heavy = heavy - heavy.mean(axis=0)
    return np.abs(heavy @ np.linalg.svd(heavy)[2][-1]).max()


@pytest.mark.parametrize(
    "smiles, atoms, charge, spin",
    [
        ("CC(C)=O", "CCCOHHHHHH", 0, 0),
        ("C=[NH2+]", "CNHHHH", 1, 0),
        ("[CH3]", "CHHH", 0, 1),
        ("[O][O]", "OO", 0, 2),
    ],
)
def test_a_smiles_gives_atoms_charge_and_spin(smiles, atoms, charge, spin):
    molecule = read_molecule(f" {smiles}\n")
    assert ("".join(molecule.symbols), molecule.charge, molecule.spin) == (atoms, charge, spin)
    assert molecule.is_conformer and molecule.smiles == Chem.CanonSmiles(smiles)
    assert np.array_equal(molecule.positions, read_molecule(smiles).positions)


def test_the_lowest_conformer_of_acrolein_is_flat_and_s_trans():
    molecule = read_molecule("C=CC=O")
    assert molecule.bonds[:3] == ((0, 1, 2), (1, 2, 1), (2, 3, 2))
    # Its ends are 0.35 nm apart, and those of the s-cis form 0.29.
    assert np.linalg.norm(molecule.positions[0] - molecule.positions[3]) == pytest.approx(0.35, abs=0.01)
    assert thickness(molecule) < 1e-3


def test_conjugated_groups_are_flat_unless_they_are_crowded():
    assert thickness(read_molecule("c1ccccc1/C=C/c1ccccc1")) < 1e-3
    assert thickness(read_molecule("c1ccccc1-c1ccccc1")) > 0.03
    assert thickness(read_molecule("C=C(C)c1ccccc1")) > 0.03


def test_stereochemistry_is_respected_and_an_open_one_is_warned_of():
    cis, trans = (read_molecule(smiles).positions for smiles in (r"F/C=C\F", "F/C=C/F"))
    assert np.linalg.norm(cis[0] - cis[3]) < 0.3 < np.linalg.norm(trans[0] - trans[3])
    # From the first neighbour, @ lists the others anticlockwise.
    for smiles, sign in ("F[C@](Cl)(Br)C", -1), ("F[C@@](Cl)(Br)C", 1):
        positions = read_molecule(smiles).positions
        assert np.sign(np.linalg.det(positions[2:5] - positions[0])) == sign
    for smiles in "CC=CC", "CC(F)Cl":
        with pytest.warns(PMMWarning, match="leaves its stereochemistry open; the isomer that is used is"):
            read_molecule(smiles)


@pytest.mark.parametrize(
    "text, message",
    [
        ("CC(C", "neither a file nor a valid SMILES: it has 1 '\\(' and 0"),
        ("C1CC", "ring 1 would never be closed"),
        ("CC O", "it has a space"),
        ("CC\u2013O", "neither a file nor a valid SMILES"),
        ("", "neither a file nor a valid SMILES"),
        ("acetone", "names are not looked up"),
        ("c1ccnc1", r"\[nH\] lacks its hydrogen"),
        ("CN(C)(C)C", r"atom 2 \(N\) has too many bonds"),
        ("*C", "wildcard"),
        ("CC(=O)[O-].[Na+]", r"a salt of 2 molecules \(C2H3O2-, Na\+\)"),
        ("CCO.O", "a mixture of 2 molecules"),
        ("CCO.c1ccccc1", "a mixture of 2 molecules"),
        ("C" * 200, "602 atoms"),
        ("CO.xyz", "there is no such file"),
        ("some/where/CO.SDF", "there is no such file"),
    ],
)
def test_text_that_is_no_molecule_is_refused_quietly(text, message, capfd):
    with pytest.raises(InputError, match=message):
        read_molecule(text)
    assert capfd.readouterr().err == ""


def test_a_file_wins_over_a_smiles_and_a_mistyped_name_gets_a_hint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "CO", "monoxide.xyz":
        write_xyz(name, Geometry("CO", np.array([[0, 0, 0], [0, 0, 0.113]])))
    assert (read_molecule("CO").symbols, read_molecule("CO").charge) == (("C", "O"), None)
    with pytest.raises(InputError, match="did you mean monoxide.xyz"):
        read_molecule("monoxid.xyz")


def test_a_charge_or_spin_must_not_contradict_the_source():
    assert read_molecule("[CH2]", charge=0, spin=0).spin == 0
    for smiles, options in ("[OH-]", {"charge": 0}), ("O", {"spin": 2}), ("[CH3]", {"spin": 0}):
        with pytest.raises(InputError, match="is asked for"):
            read_molecule(smiles, **options)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("smiles", ["O=[N+]([O-])c1ccc([O-])cc1", "C/C=C/C=[NH+]/C", "Clc1cc[nH]c1", "O=C=O"])
def test_every_format_gives_the_same_molecule_at_its_own_geometry(read, name, smiles):
    structure = embedded(smiles)
    molecule = read(name, WRITERS[name](structure))
    assert molecule.symbols == tuple(atom.GetSymbol() for atom in structure.GetAtoms())
    assert molecule.positions == pytest.approx(structure.GetConformer().GetPositions() / 10, abs=1e-4)
    assert (molecule.charge or 0) == Chem.GetFormalCharge(structure) and not molecule.is_conformer
    # An InChI is the same for all resonance structures.
    assert Chem.MolToInchi(Chem.MolFromSmiles(molecule.smiles)) == Chem.MolToInchi(structure)


@pytest.mark.parametrize("name", WRITERS)
def test_files_as_people_save_them(read, name):
    plain = read(name, text := WRITERS[name](embedded("CC(=O)[O-]")))
    forms = [
        (name, text.replace("\n", "\r\n"), "utf-8-sig"),
        (name, text, "utf-16"),
        (name, f"\n\nmy caf\xe9 molecule\n{text}\n\n", "latin-1"),
        (name, text.strip("\n"), "utf-8"),
        (name, text.replace("\n", "  \n"), "utf-8"),
        (name.upper(), text, "utf-8"),
        (f"{name}.txt", text, "utf-8"),
    ]
    for form in forms:
        molecule = read(*form)
        assert np.array_equal(molecule.positions, plain.positions) and molecule.charge == -1


@pytest.mark.parametrize("name", WRITERS)
def test_several_molecules_in_a_file_and_a_cut_file_are_refused(read, name):
    text = WRITERS[name](ethanal := embedded("CC=O"))
    with pytest.raises(InputError, match="holds 2 mo"):
        read(name, f"MODEL        1\n{text}MODEL        2\n{text}" if name == "a.pdb" else text * 2)
    with pytest.raises(InputError, match="mixture of 2 molecules"):
        read(name, WRITERS[name](Chem.CombineMols(ethanal, embedded("O"), Chem.rdGeometry.Point3D(6, 0, 0))))
    for size in (0, len(text) // 2):
        with pytest.raises(InputError, match=name):
            read(name, text[:size])


@pytest.mark.parametrize("smiles", ["C/C=C\\C=O", "C[C@H](F)C=O", "C[C@@H](F)C=O", "c1ccccc1"])
@pytest.mark.parametrize("header", ["2D", "  "])
def test_a_drawing_is_embedded_with_its_stereochemistry(read, smiles, header):
    for structure in Chem.MolFromSmiles(smiles), Chem.AddHs(Chem.MolFromSmiles(smiles)):
        molecule = read("a.mol", Chem.MolToMolBlock(structure).replace("2D", header))
        assert molecule.is_conformer and molecule.smiles == Chem.CanonSmiles(smiles)


def test_a_planar_geometry_is_no_drawing(read):
    structure = embedded("C=O")
    structure.GetConformer().SetPositions(
        np.array([[0, 0, 0], [0, 1.2, 0], [0.94, -0.58, 0], [-0.94, -0.58, 0.0]])
    )
    assert not read("a.mol", Chem.MolToMolBlock(structure)).is_conformer


@pytest.mark.parametrize("name", ["a.sdf", "a.mol2"])
def test_missing_hydrogens_are_added_where_the_bonds_show_them(read, name):
    whole = embedded("Cc1ccccc1O")
    with pytest.warns(PMMWarning, match="8 were added, which makes it Cc1ccccc1O"):
        molecule = read(name, WRITERS[name](Chem.RemoveHs(whole)))
    assert molecule.positions[:8] == pytest.approx(whole.GetConformer().GetPositions()[:8] / 10, abs=1e-4)
    nearest = np.linalg.norm(molecule.positions[8:, None] - molecule.positions[:8], axis=2).min(axis=1)
    assert nearest == pytest.approx([0.109] * 7 + [0.097], abs=0.002)


@pytest.mark.parametrize(
    "name, smiles", [("a.pdb", "c1ccccc1"), ("a.pdb", "CC(C)=O"), ("a.mol2", "c1c[nH]cn1")]
)
def test_missing_hydrogens_are_refused_where_they_are_ambiguous(read, name, smiles):
    with pytest.raises(InputError, match="hydrogens"):
        read(name, WRITERS[name](Chem.RemoveHs(embedded(smiles))))


def test_an_ion_without_a_stated_charge_needs_one(read):
    text = mol2(embedded("CC(=O)[O-]"), charges=[0.0] * 7)
    with pytest.raises(InputError, match="states no charge"):
        read("a.mol2", text)
    assert read("a.mol2", text, charge=-1).smiles == "CC(=O)[O-]"


def test_ambers_types_and_a_pdb_file_without_elements(read, tmp_path):
    types = ["cl", "ca", "ca", "ca", "ca", "ca", "nb", "ha", "ha", "ha", "h4"]
    assert read("a.mol2", mol2(embedded("Clc1ccccn1"), types)).smiles == "Clc1ccccn1"
    parmed.load_file(str(tmp_path / "a.mol2"), structure=True).save(str(tmp_path / "b.pdb"))
    short = "\n".join(line[:66] for line in (tmp_path / "b.pdb").read_text().splitlines())
    assert read("c.pdb", short).smiles == "Clc1ccccn1"


def test_a_smi_file(read):
    assert read("a.smi", "smiles name\nCC=O ethanal\n").smiles == "CC=O"
    with pytest.raises(InputError, match="holds 2 molecules"):
        read("a.smi", "CC=O\nCCO\n")


def test_a_doubtful_xyz_file_is_read_with_a_warning(read):
    with pytest.warns(PMMWarning, match="2 separate molecules"):
        read("a.xyz", "H 0 0 0\nH 0 0 0.74\nH 0 4 0\nH 0 4 0.74\n")
    with pytest.warns(PMMWarning, match="has no hydrogens"):
        read("a.xyz", Chem.MolToXYZBlock(Chem.RemoveHs(embedded("c1ccccc1"))))
    with warnings.catch_warnings(action="error"):
        read("a.xyz", Chem.MolToXYZBlock(embedded("N#CC(C#N)=C(C#N)C#N")))
