import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openmm_pmm import InputError, PMMWarning
from openmm_pmm.formats.pymm import (
    PymmCenter,
    read_charge_list,
    read_dipoles,
    read_eigenvalues,
    read_eigenvectors,
    read_geometry,
    read_pymm,
)
from openmm_pmm.units import BOHR, HARTREE

GEOMETRY = [[16.0, 0.0, 0.0, -0.12], [1.0, 0.0, 0.76, 0.48], [1.0, 0.0, -0.76, 0.48]]
ENERGIES = [[-76.4], [-76.1], [-76.05]]
CHARGES = [[-0.7, 0.35, 0.35], [0.2, -0.1, -0.1], [0.1, -0.05, -0.05]]
UPPER = {(0, 0): [0, 0, 0.8], (0, 1): [0.26, 0, 0], (0, 2): [0, 0, -0.6], (1, 1): [0, 0, -0.2]}
UPPER |= {(1, 2): [1.5, 0, 0], (2, 2): [0, 0, -0.1]}
MATRIX = np.array([[UPPER[min(i, j), max(i, j)] for j in range(3)] for i in range(3)], float)
DIPOLES = [[i, j, *MATRIX[i, j].tolist()] for i in range(3) for j in range(3)]
TABLES = {"geometry": GEOMETRY, "dipoles": DIPOLES, "energies": ENERGIES, "charges": CHARGES}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("my files")


def text(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def saved(folder, name, content):
    content = content if isinstance(content, str | bytes) else text(content)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def files(folder, **changes):
    return {name: saved(folder, f"{name}.dat", table) for name, table in (TABLES | changes).items()}


@st.composite
def as_people_save(draw, rows):
    number = draw(st.sampled_from([str, "{:+.8E}".format, lambda x: f"{x:.8e}".replace("e", "D")]))
    gap, minus = draw(st.sampled_from([" ", "\t", "   ", "\xa0"])), draw(st.sampled_from("-\u2212"))
    after = st.sampled_from(["", " ", " # 1 2 3", "\n", "\n! a remark"])
    lines = [
        gap.join(number(x) if isinstance(x, float) else str(x) for x in row).replace("-", minus) + draw(after)
        for row in rows
    ]
    title = draw(
        st.sampled_from(["", "Water, CISD\n", "# made on 3 May\n\n", "i j x y z\n", "Run 2 of water\n"])
    )
    body = title + "\n".join(lines) + draw(st.sampled_from(["", "\n", "\n\n"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    return body.replace("\n", draw(st.sampled_from(["\n", "\r\n", "\r"]))).encode(encoding)


@given(st.fixed_dictionaries({name: as_people_save(rows) for name, rows in TABLES.items()}))
def test_files_as_people_save_them_give_the_same_numbers(folder, contents):
    center = PymmCenter.read(*files(folder, **contents).values(), "angstrom")
    assert center.symbols == ["O", "H", "H"]
    assert np.c_[center.masses, 10 * center.geometry] == pytest.approx(np.array(GEOMETRY))
    assert center.energies / HARTREE == pytest.approx(np.ravel(ENERGIES))
    assert center.dipoles / BOHR == pytest.approx(MATRIX)
    assert center.charges == pytest.approx(np.array(CHARGES))


@given(
    st.sampled_from(sorted(TABLES)),
    st.integers(0, 200),
    st.integers(0, 9),
    st.text("019.-e, \nxé", max_size=5),
)
def test_any_edit_gives_a_model_or_a_message(folder, name, place, length, insert):
    clean = text(TABLES[name])
    place %= len(clean)
    with warnings.catch_warnings(action="ignore", category=PMMWarning):
        try:
            model = read_pymm(**files(folder, **{name: clean[:place] + insert + clean[place + length :]}))
        except InputError as error:
            assert ".dat" in str(error)
        else:
            assert (model.num_atoms, model.num_states) == (3, 3)


@pytest.mark.parametrize("header", ["", "3\n", "3\n\n", "3\nwater at 0 0 0\n", "water\n3\n"])
@pytest.mark.parametrize("names", ["O H H", "o h H", "OW HW1 HW2", "O1 H2 H3", "15.999 1.008 2.014"])
def test_elements_may_stand_in_place_of_masses(folder, header, names):
    rows = [[name, *row[1:]] for name, row in zip(names.split(), GEOMETRY, strict=True)]
    symbols, masses, positions = read_geometry(saved(folder, "g.xyz", header + text(rows)), "bohr")
    assert symbols == ["O", "H", "H"]
    assert masses[:2] == pytest.approx([15.999, 1.008], abs=1e-3)
    assert positions / BOHR == pytest.approx(np.array(GEOMETRY)[:, 1:])


@pytest.mark.parametrize(
    ("name", "symbol"), [("CL", "Cl"), ("cl2", "Cl"), ("Cu", "Cu"), ("CB", "C"), ("Ca", "Ca")]
)
def test_names_of_two_letters(folder, name, symbol):
    assert read_geometry(saved(folder, "g.dat", f"{name} 0 0 0"))[0] == [symbol]


@pytest.mark.parametrize(
    "rows",
    [
        [row for row in DIPOLES if row[0] <= row[1]],
        [row for row in DIPOLES[::-1] if row[0] >= row[1]],
        [row if row[0] <= row[1] else [*row[:2], 0, 0, 0] for row in DIPOLES],
        [[i + 1, j + 1, *vector] for i, j, *vector in DIPOLES],
        [row[2:] for row in DIPOLES],
        [[3], *DIPOLES],
    ],
    ids=["upper", "lower", "zeros below", "from 1", "no indices", "count"],
)
def test_layouts_of_the_dipole_matrix(folder, rows):
    assert read_dipoles(saved(folder, "d.dat", rows), 3) / BOHR == pytest.approx(MATRIX)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"geometry": [[4], *GEOMETRY]}, "geometry.dat, line 1: 4 atoms are announced, but 3"),
        ({"geometry": [GEOMETRY[0][:3], *GEOMETRY[1:]]}, "geometry.dat, line 1: expected 4 values"),
        ({"geometry": [[8, 0, 0, 0], *GEOMETRY[1:]]}, "line 1: .* not atomic numbers"),
        ({"geometry": [[7, 0, 0, 0], *GEOMETRY[1:]]}, "line 1: .* not atomic numbers"),
        ({"geometry": [*GEOMETRY[:2], ["Qq", 1, 1, 1]]}, "line 3: expected a mass or an element"),
        ({"geometry": [["CA", 0, 0, 0], *GEOMETRY[1:]]}, "line 1: 'CA' may be"),
        ({"energies": "-76,4\n-76,1\n-76,05\n"}, "energies.dat, line 1: .* decimals with a point"),
        ({"energies": "nan\n-76.1\n-76.05\n"}, "energies.dat, line 1: expected a number"),
        ({"energies": ENERGIES[:2]}, "dipoles.dat: it has dipoles for 3 states, but there are 2"),
        ({"energies": "\n"}, "energies.dat: it holds no numbers"),
        ({"energies": "1.0\n" * 501}, "the limit is 500 states"),
        ({"dipoles": [*DIPOLES, DIPOLES[1]]}, "line 10: this element was already given on line 2"),
        ({"dipoles": [*DIPOLES[:3], [1, 0, -0.26, 0, 0], *DIPOLES[4:]]}, "line 4: .* symmetric, but line 2"),
        ({"dipoles": [*DIPOLES, [10**9, 0, 0, 0, 0]]}, "line 10: a state must be a whole number"),
        ({"charges": CHARGES[:2]}, "charges.dat: it has charges for 2 states"),
        ({"charges": [row[:2] for row in CHARGES]}, "charges.dat, line 1: expected 3 values"),
    ],
)
def test_mistakes_are_named_with_their_place(folder, change, message):
    with pytest.raises(InputError, match=message):
        read_pymm(**files(folder, **change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"charges": (-np.array(CHARGES)).tolist()}, "contradict the charges .* 180 degrees"),
        ({"dipoles": [row for row in DIPOLES if set(row[:2]) != {1, 2}]}, "excited-to-excited dipoles"),
        ({"dipoles": DIPOLES[1:]}, r"permanent dipoles of the states \[0\] are missing"),
        ({"energies": [[0.0], [7.4], [9.1]]}, "in hartree"),
    ],
)
def test_doubtful_input_gets_one_warning(folder, change, message):
    with warnings.catch_warnings(action="error"):
        read_pymm(**files(folder))
    with pytest.warns(PMMWarning, match=message) as caught:
        read_pymm(**files(folder, **change))
    assert len(caught) == 1


def test_atoms_that_are_left_out_leave_their_charge_behind(folder):
    part = PymmCenter.read(*files(folder).values(), "angstrom").take([2, 0])
    assert part.symbols == ["H", "O"]
    assert part.charges[0] == pytest.approx([0.525, -0.525])


@pytest.mark.parametrize(
    "content", ["1 -0.8\n2 0.4\n3 0.4\n", "index charge\n0 -.8\n1 .4\n2 .4", "-0.8\n0.4\n0.4"]
)
def test_lists_of_charges(folder, content):
    assert read_charge_list(saved(folder, "topol.dat", content)).tolist() == [-0.8, 0.4, 0.4]


def test_damaged_tables_and_arrays_are_refused(folder):
    with pytest.raises(InputError, match="line 2: atom 3 follows atom 1"):
        read_charge_list(saved(folder, "topol.dat", "1 -0.8\n3 0.4\n"))
    with pytest.raises(InputError, match="line 3: expected 2 values"):
        read_eigenvalues(saved(folder, "values.dat", "# energies\n-1 2\n-1"))
    np.save(folder / "code.npy", np.array([{}], object))
    np.save(folder / "flat.npy", np.eye(3))
    np.save(folder / "whole.npy", np.ones((4, 3, 3)))
    saved(folder, "cut.npy", (folder / "whole.npy").read_bytes()[:-8])
    for name in "code.npy", "flat.npy", "cut.npy", "values.dat", "absent.npy":
        with pytest.raises(InputError, match=name):
            read_eigenvectors(folder / name)


@pytest.mark.parametrize(("form", "charge"), [("n", 0), ("rc", 1)])
def test_the_guanosine_models_load(cases, form, charge):
    names = f"geom_gua_{form}", f"dipmat_gua_{form}", f"energies_gua_{form}", f"guanine_{form}_charges"
    with pytest.warns(PMMWarning) as caught:
        model = read_pymm(*(cases / "pymm/guanosine" / f"{name}.dat" for name in names), geometry_unit="bohr")
    assert any("excited-to-excited" in str(warning.message) for warning in caught)
    assert (model.num_states, model.charge, "".join(sorted(model.symbols))) == (8, charge, "CCCCCHHHHHNNNNNO")
