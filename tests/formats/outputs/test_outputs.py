"""The RASSI samples are OpenMolcas's own output. The others are written here, in each program's layout."""

import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openmm_pmm.errors import InputError, MissingExtraError, PMMWarning
from openmm_pmm.formats.load import load_model
from openmm_pmm.units import BOHR, DEBYE, EV, HARTREE

pytestmark = pytest.mark.filterwarnings("ignore::openmm_pmm.errors.PMMWarning")
RULE = " " + "-" * 69


def gaussian_step(z=0.97, energy=4.0):
    orientations = [
        f"""{name:>31} orientation:
{RULE}
 Center     Atomic      Atomic             Coordinates (Angstroms)
 Number     Number       Type             X           Y           Z
{RULE}
      1          8           0        0.000000    0.000000    0.000000
      2          1           0        {position}
{RULE}
"""
        for name, position in (("Input", f"{z:.6f}    0.000000    0.000000"), ("Standard", f"0.0  0.0  {z}"))
    ]
    return f"""{"".join(orientations)} Ground to excited state transition electric dipole moments (Au):
       state          X           Y           Z        Dip. S.      Osc.
         1         0.0000      0.0000      0.0000      0.0000      0.0000
         2         0.3000      0.0000      0.0000      0.0900      0.0088
         3         0.0000      0.0000     -0.5000      0.2500      0.0367
 Excited to excited state transition electric dipole moments (Au):
  state I    state J          X           Y           Z        Dip. S.      Osc.
         3         2      0.2000      0.0000      0.0000      0.0400      0.0020
 Excitation energies and oscillator strengths:

 Excited State   1:      Triplet-PI     3.0000 eV  413.28 nm  f=0.0000  <S**2>=2.000

 Excited State   2:      Singlet-PI     {energy:.4f} eV  309.96 nm  f=0.0088  <S**2>=0.000
 This state for optimization and/or second-order correction.

 Excited State   3:      Singlet-SG     6.0000 eV  206.64 nm  f=0.0367  <S**2>=0.000

"""


GAUSSIAN_START = " Entering Gaussian System, Link 0=g16\n Charge = -1 Multiplicity = 1\n"
GAUSSIAN_END = """            Population analysis using the SCF density.
 Dipole moment (field-independent basis, Debye):
    X=              0.0000    Y=              0.0000    Z=              1.0000  Tot=              1.0000
 Normal termination of Gaussian 16
"""
GAUSSIAN = GAUSSIAN_START + gaussian_step() + GAUSSIAN_END
ORCA = """                                 * O   R   C   A *
CARTESIAN COORDINATES (ANGSTROEM)
---------------------------------
  O      0.000000    0.000000    0.000000
  H      0.000000    0.000000    0.970000

CARTESIAN COORDINATES (A.U.)
----------------------------
  NO LB      ZA    FRAG     MASS         X           Y           Z
   0 O     8.0000    0    15.999    0.000000    0.000000    0.000000
   1 H     1.0000    0     1.008    0.000000    0.000000    1.833034

 Total Charge           Charge          ....   -1
 Multiplicity           Mult            ....    1
 Number of Electrons    NEL             ....   10
         ABSORPTION SPECTRUM VIA TRANSITION ELECTRIC DIPOLE MOMENTS
-----------------------------------------------------------------------------
{}
-----------------------------------------------------------------------------
SOC CORRECTED ABSORPTION SPECTRUM VIA TRANSITION ELECTRIC DIPOLE MOMENTS
   0   1   24196.6    413.3   0.000000000   0.00000   0.00000   0.00000   0.00000
{}
Total Dipole Moment    :      0.00000       0.00000       0.50258
                             ****ORCA TERMINATED NORMALLY****
"""
ORCA5 = ORCA.format(
    """   1   32262.2    310.0   0.008819837   0.09000   0.30000   0.00000   0.00000
   2   48393.3    206.6   0.036749322   0.25000   0.00000   0.00000  -0.50000
   3   24196.6    413.3   spin forbidden (mult=3)""",
    "Electron density file    ... job.scfp\nThe origin for moment calculation is the CENTER OF MASS",
)
ORCA6 = ORCA.format(
    """  0-1A  ->  1-3A    3.000000   24196.6   413.3   0.000000000   0.00000   0.00000   0.00000   0.00000
  0-1A  ->  1-1A    4.000000   32262.2   310.0   0.008819837   0.09000   0.28000   0.00000   0.00000
  0-1A  ->  2-1A    6.000000   48393.3   206.6   0.036749322   0.25000   0.00000   0.00000  -0.50000""",
    "Choice of electric origin   ... Center of mass\nMethod             : SCF",
)
QCHEM_STATES = "".join(
    f" Excited state   {number}: excitation energy (eV) =    {energy}\n    Multiplicity: {spin}\n"
    f"    Trans. Mom.:  {x} X   0.0000 Y   {z} Z\n\n"
    for number, energy, spin, x, z in (
        (1, 3, "Triplet", 0, 0),
        (2, 4, "Singlet", -0.3, 0),
        (3, 6, "Singlet", 0, 0.5),
    )
)
QCHEM = f"""                  Welcome to Q-Chem
User input:
{RULE}
$molecule
-1 1
O 0 0 0
H 0.97 0 0
$end
{RULE}
             Standard Nuclear Orientation (Angstroms)
    I     Atom           X                Y                Z
{RULE}
    1      O       0.0000000000     0.0000000000     0.0000000000
    2      H       0.0000000000     0.0000000000     0.9700000000
{RULE}
 Nuclear Repulsion Energy =           4.36435 hartrees
 There are        5 alpha and        5 beta electrons
 Requested basis set is STO-3G
               CIS Excitation Energies
{RULE}

{QCHEM_STATES}{RULE}
                    STATE-TO-STATE TRANSITION MOMENTS
    Electron Dipole Moments of Ground State
       0     0.000000    0.000000    1.439600
    Electron Dipole Moments of Singlet Excited State
       2     0.000000    0.000000    2.439600
       3     0.000000    0.000000    1.939600
                Transition Moments Between Ground and Singlet Excited States
    0    2  -0.300000   0.000000   0.000000    0.008819837
    0    3   0.000000   0.000000   0.500000     0.03674932
                Transition Moments Between Singlet Excited States
    2    3  -0.200000   0.000000   0.000000    0.001959964
                    END OF TRANSITION MOMENT CALCULATION
                    Cartesian Multipole Moments
    Dipole Moment (Debye)
         X       0.0000      Y       0.0000      Z       1.0000
        *  Thank you very much for using Q-Chem.  Have a nice day.  *
"""
# Hydroxide's 1 D about its oxygen, moved to its centre of mass, which is 0.0575 angstrom nearer the hydrogen.
GROUND_DIPOLE = np.array([0, 0, DEBYE + 0.097 * 1.008 / 17.007])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("my jobs") / "a job.txt"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_model(path)

    return read


@pytest.fixture(scope="module")
def outputs(samples):
    pytest.importorskip("cclib")
    rassi = (samples / "rassi-water-cation.out").read_text()
    return {"gaussian": GAUSSIAN, "orca5": ORCA5, "orca6": ORCA6, "qchem": QCHEM, "rassi": rassi}


@pytest.mark.parametrize("name", ["gaussian", "orca5", "orca6", "qchem"])
def test_every_program_gives_the_same_singlets(read, outputs, name):
    with pytest.warns(PMMWarning, match=r"another spin.*left out \(1\)"):
        model = read(outputs[name])
    assert (model.symbols, model.charge) == (("O", "H"), -1)
    assert model.geometry == pytest.approx(np.array([[0, 0, 0], [0, 0, 0.097]]))
    assert model.hamiltonian / EV == pytest.approx(np.diag([0, 4, 6]), abs=1e-4)
    assert model.dipoles[0, 1:] / BOHR == pytest.approx(np.array([[0.3, 0, 0], [0, 0, -0.5]]))
    assert model.dipoles[0, 0] == pytest.approx(GROUND_DIPOLE, rel=2e-3)
    assert model.dipoles[1, 2, 0] / BOHR == pytest.approx(0 if "orca" in name else 0.2)


def test_missing_elements_are_named_and_shift_nothing(read, outputs):
    with pytest.warns(
        PMMWarning, match="permanent dipoles of states 1, 2.*first-order shift.*1 of the 1 dipoles"
    ):
        model = read(ORCA5)
    assert "cannot mix" in model.provenance["missing"]
    assert model.dipoles[2, 2] == pytest.approx(model.dipoles[0, 0])
    assert "states 0 to 2" in read(ORCA5.replace("CENTER OF MASS", "POINT")).provenance["missing"]


def test_qchem_prints_the_electrons_position_for_a_dipole(read, outputs):
    model = read(QCHEM)
    assert "missing" not in model.provenance
    assert (model.dipoles[1, 1] - model.dipoles[0, 0]) / BOHR == pytest.approx([0, 0, -1])
    assert "belong to other states" in read(QCHEM.replace("2  -0.300000", "2  -0.310000")).provenance["notes"]


def test_a_core_potential_does_not_change_qchems_charge(read, outputs):
    """Eight electrons stand for ten. The charge is that of the input, or of the populations."""
    with_core = QCHEM.replace("5 alpha and        5 beta", "4 alpha and        4 beta")
    unstated = with_core.replace("-1 1\nO 0 0 0\nH 0.97 0 0", "read molecule.txt")
    populations = (
        "Ground-State Mulliken Net Atomic Charges\n  Sum of atomic charges =  -1.000000\n Cartesian Mu"
    )
    for text in with_core, unstated.replace("Cartesian Mu", populations):
        assert read(text).charge == -1
        assert np.array_equal(read(text).dipoles, read(QCHEM).dipoles)
    assert (
        "wrong with a core potential"
        in read(unstated.replace("$end", "$end\necp lanl2dz")).provenance["notes"]
    )


def test_orca_4_gives_the_ground_states_dipole(read, outputs):
    assert read(ORCA5.replace(".scfp", ".scfp.tmp")).dipoles[0, 0] == pytest.approx(GROUND_DIPOLE, rel=2e-3)


def test_a_molcas_label_is_the_element_of_its_basis_set(read, outputs):
    assert read(outputs["rassi"].replace(" H2 ", " HO ").replace(" O1 ", " OS ")).symbols == ("O", "H", "H")


def test_an_excited_density_is_not_the_ground_states(read, outputs):
    assert (
        "states 0, 2 (taken as that of state 1" in read(GAUSSIAN.replace("SCF", "CI")).provenance["missing"]
    )


@pytest.mark.parametrize("between", ["", GAUSSIAN_END + GAUSSIAN_START])
def test_the_last_states_come_with_their_own_geometry(read, outputs, between):
    unfinished = GAUSSIAN_START + gaussian_step(1.2).split(" Ground to")[0]
    with pytest.warns(PMMWarning, match="several steps or jobs"):
        model = read(
            GAUSSIAN_START + gaussian_step(1.1, 3.5) + between + gaussian_step() + GAUSSIAN_END + unfinished
        )
    assert (model.geometry[1, 2], model.hamiltonian[1, 1] / EV) == pytest.approx((0.097, 4))


@pytest.mark.parametrize(
    "name, old, new, message",
    [
        ("gaussian", "Normal termination", "Error termination", r"line \d+: no normal end"),
        ("gaussian", "Ground to excited", "", "lacks excited states.*TD"),
        ("gaussian", " 4.0000 eV", "-0.4000 eV", "not the ground state"),
        ("gaussian", "0.3000", "******", r"line \d+: expected a number"),
        ("gaussian", "Charge =", "", "cclib cannot read"),
        ("orca6", "TERMINATED NORMALLY", "", "no normal end"),
        ("qchem", "Thank you", "", "no normal end"),
        ("rassi", "MATRIX ELEMENTS OF", "", "add MEES"),
        ("rassi", "MLTPL  1   COMPONENT:   2", "OTHER", "three components"),
        (
            "rassi",
            "--- Start Module: rassi",
            "--- Start Module: slapaf\n--- Start Module: rassi",
            "atoms move",
        ),
    ],
)
def test_mistakes_are_named(read, outputs, name, old, new, message):
    with pytest.raises(InputError, match=f"a job.txt.*{message}"):
        read(outputs[name].replace(old, new))


def test_the_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "cclib.parser", None)
    with pytest.raises(MissingExtraError, match="'outputs' extra"):
        read(GAUSSIAN)


def test_rassi_gives_an_ions_full_ci_about_its_centre_of_mass(samples):
    pyscf = pytest.importorskip("pyscf")
    from pyscf import fci

    with warnings.catch_warnings(action="error"):
        model = load_model(samples / "rassi-water-cation.out")
    atoms = list(zip("OHH", np.array([[0.5, -0.2, 0.3], [1.3, 0.25, 0.58], [-0.1, 0.52, 0.08]]), strict=True))
    molecule = pyscf.M(atom=atoms, basis="sto-3g", charge=1, spin=1, verbose=0)
    field = molecule.ROHF().run()
    solver = fci.FCI(field)
    energies, vectors = solver.kernel(nroots=3)
    center = model.center_of_mass / BOHR
    with molecule.with_common_origin(center):
        position = field.mo_coeff.T @ molecule.intor("int1e_r") @ field.mo_coeff
    densities = np.array([[solver.trans_rdm1(a, b, 7, (5, 4)) for b in vectors] for a in vectors])
    nuclei = molecule.atom_charges() @ (molecule.atom_coords() - center)
    dipoles = np.multiply.outer(np.eye(3), nuclei) - np.einsum("ijpq,xpq->ijx", densities, position)
    phases = np.sign(np.einsum("jx,jx->j", dipoles[1], model.dipoles[1]))
    assert model.charge == 1
    assert np.diag(model.hamiltonian) / HARTREE == pytest.approx(energies - energies[0], abs=1e-5)
    assert model.dipoles / BOHR == pytest.approx(dipoles * np.outer(phases, phases)[..., None], abs=1e-4)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("my title\n\n" + text).encode("utf-8-sig"),
        lambda text: ("r\xe9sum\xe9\n" + text.replace("\n", "\r")).encode("latin-1"),
        lambda text: text.replace(" -0.", " \u22120.").replace("E-0", "D-0").strip(),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace(" ", "\t"),
        lambda text: text.replace("0.000000\n  H ", "0.000000\n\n  H "),
    ],
)
def test_files_as_people_save_them(read, outputs, save):
    for text in outputs.values():
        clean, saved = read(text), read(save(text))
        for name in ("geometry", "hamiltonian", "dipoles", "charge"):
            assert np.array_equal(getattr(saved, name), getattr(clean, name))


@given(
    place=st.floats(0, 1),
    length=st.integers(0, 200),
    piece=st.sampled_from(["", "\n", "-", "7", "*", "1e999"]),
)
def test_a_damaged_file_is_read_or_refused(read, outputs, place, length, piece):
    for text in outputs.values():
        start = int(place * len(text))
        try:
            model = read(text[:start] + piece + text[start + length :])
        except InputError as error:
            assert "a job.txt" in str(error)
        else:
            assert model.num_states in (2, 3, 4)


@given(fraction=st.floats(0, 1))
def test_a_cut_file_is_never_read_in_part(read, outputs, fraction):
    for text in outputs.values():
        try:
            model = read(text[: int(fraction * len(text))])
        except InputError:
            continue
        assert np.array_equal(model.dipoles, read(text).dipoles)


def test_rassi_with_a_triplet_first_gives_the_singlets_own_oscillator_strengths(samples):
    path = samples / "rassi-hydrogen.out"
    with pytest.warns(PMMWarning, match=r"another spin.*left out \(1\)"):
        model = load_model(path)
    assert model.provenance["excited states in the file"] == "3 4 5"
    table = path.read_text().split("++ Dipole transition strengths")[1].split("++")[0]
    rows = [words for words in map(str.split, table.splitlines()) if len(words) == 7 and words[0].isdigit()]
    assert len(rows) > 1
    for first, second, strength, *_ in rows:
        i, j = int(first) - 2, int(second) - 2
        gap = (model.hamiltonian[j, j] - model.hamiltonian[i, i]) / HARTREE
        assert 2 / 3 * gap * np.sum((model.dipoles[i, j] / BOHR) ** 2) == pytest.approx(
            float(strength), rel=1e-6
        )


def with_doubles(*energies):
    blocks = [
        f" CIS(D) Correction to the CiSingles state {state:2}\n"
        f" CIS(D) Exc. E:  {energy / 27.211386:.12f}     a.u.  {energy:10.5f} eV  {1239.842 / energy:10.5f} nm\n"
        for state, energy in enumerate(energies, 1)
    ]
    return GAUSSIAN_START + gaussian_step() + "".join(blocks) + GAUSSIAN_END


def test_cis_d_energies_replace_those_of_cis_and_may_reorder_the_states(read, outputs):
    with pytest.warns(PMMWarning, match=r"energies are those of CIS\(D\)"):
        model = read(with_doubles(2.9, 5.5, 5.1))
    assert model.hamiltonian / EV == pytest.approx(np.diag([0, 5.1, 5.5]))
    assert model.dipoles[0, 1:] / BOHR == pytest.approx(np.array([[0, 0, -0.5], [0.3, 0, 0]]))
    with pytest.warns(PMMWarning, match=r"without a CIS\(D\) energy are left out \(3\)"):
        assert read(with_doubles(2.9, 5.5)).hamiltonian / EV == pytest.approx(np.diag([0, 5.5]))
    assert "CIS(D)" not in read(with_doubles(2.9, 5.5, 5.1) + GAUSSIAN).provenance["notes"]


@pytest.mark.parametrize(
    "name, line, words",
    [
        ("gaussian", " Corrected transition energy  =  3.9000 eV", "corrected linear response"),
        ("gaussian", " After PCM corrections, the energy is  -75.1 a.u.", "external iteration"),
        ("gaussian", " E2(B2PLYP) =    -0.1D+00 E(B2PLYP) =    -0.75D+02", "double hybrid"),
        ("gaussian", " #p cis(d)/sto-3g", "asks for CIS(D)"),
        ("qchem", "   RI-CIS(D) Excitation Energies", "CIS(D) correction"),
        ("qchem", "   SOS-CIS(D0) Excitation Energies", "SOS-CIS(D)"),
        ("qchem", " EOMEE-CCSD transition 1/A", "EOM-CC"),
        ("qchem", " SUMMARY OF LR-PCM AND SS-PCM", "ptSS"),
        ("orca5", "|  3> %cis nroots 3 DCorr 1 end", "CIS(D)"),
        ("orca6", "   Perturbative correction              ....  0.270000", "double hybrid"),
    ],
)
def test_a_correction_that_is_not_read_is_named(read, outputs, name, line, words):
    body, end = outputs[name].rstrip().rsplit("\n", 1)
    assert words in read(f"{body}\n{line}\n{end}\n").provenance["notes"]
    assert words not in read(outputs[name]).provenance["notes"]
