import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openmm_pmm.errors import InputError, PMMWarning
from openmm_pmm.formats.xyz import Geometry, read_xyz, read_xyz_frames, write_xyz

ATOMS = "O 0 0 0.1\nH 0.75 0 -0.5\nCl -1.5 0 -0.5\n"
CLEAN = "3\nhypochlorous acid\n" + ATOMS
PIECES = ["", "\n", "\n\n", " ", "#", "-", "0", "2\n", "1e999", "\u00b2", "\u0663", "\0", "H"]


def saved(folder, content):
    path = folder / "a molecule.xyz"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(" ", "\t").encode("utf-8-sig"),
        CLEAN.replace("-", "\u2212").replace("0.75", "7.5D-1").lower().strip(),
        "\n# a comment\n3\n\n" + ATOMS.replace("\n", " # an atom\n\n"),
        "3\n# a title\n" + ATOMS,
        "3\n0 1\n" + ATOMS,
        "3\n3\n" + ATOMS,
        "3\n" + ATOMS,
        ATOMS,
        "Run 2 of HOCl\n" + CLEAN,
        "hypochlorous acid\n" + ATOMS,
        CLEAN.replace("\n", "\n\n"),
        "3\n\n8 0 0 0.1 -0.4\nH1 0.75 0 -0.5 0.4\nCL2 -1.5 0 -0.5 0\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    frame = read_xyz(saved(tmp_path, content))
    assert frame.symbols == ("O", "H", "Cl")
    assert frame.positions == pytest.approx(np.array([[0, 0, 0.01], [0.075, 0, -0.05], [-0.15, 0, -0.05]]))


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("3", "line 1: 3 atoms are announced"),
        ("4\n\n" + ATOMS, "line 1: 4 atoms are announced, but the file ends after 3"),
        ("2\n\n" + ATOMS, "line 5: more atoms follow"),
        ("2\n" + ATOMS, "line 2: .*title"),
        ("9999999999\n\n", "number of atoms must be"),
        ("HETATM 1 O\n", "line 1: expected the number of atoms"),
        (CLEAN.replace("Cl", "Xx"), "line 5: 'Xx' is not"),
        (CLEAN.replace("0.75", "0,75"), "line 4: .*with a point"),
        (CLEAN.replace("0.75", "nan"), "line 4: expected a number"),
        (CLEAN.replace("0.75 ", ""), "line 4: expected an element and three"),
        (CLEAN * 2, "holds 2 geometries"),
    ],
)
def test_mistakes_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_xyz(saved(tmp_path, content))


def test_deuterium_is_not_taken_for_hydrogen_in_silence(tmp_path):
    with pytest.warns(PMMWarning, match="a molecule.xyz: deuterium is read as hydrogen"):
        assert read_xyz(saved(tmp_path, CLEAN.replace("H ", "d2 "))).symbols == ("O", "H", "Cl")


def test_frames_survive_a_round_trip_and_are_not_overwritten(tmp_path, rng):
    frames = [Geometry(("C", "Zn"), rng.normal(size=(2, 3)), title) for title in ("step #1 !", "", "7")]
    write_xyz(path := tmp_path / "frames.xyz", frames)
    for read, frame in zip(read_xyz_frames(path), frames, strict=True):
        assert (read.symbols, read.comment) == (frame.symbols, frame.comment)
        assert read.positions == pytest.approx(frame.positions, abs=1e-9)
    with pytest.raises(InputError, match="exists already"):
        write_xyz(path, frames[0])


@given(start=st.integers(0, len(CLEAN)), length=st.integers(0, 8), text=st.sampled_from(PIECES))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, start, length, text):
    path = saved(tmp_path_factory.getbasetemp(), CLEAN[:start] + text + CLEAN[start + length :])
    try:
        frames = read_xyz_frames(path)
    except InputError as error:
        assert "a molecule.xyz" in str(error)
    else:
        assert np.isfinite(frames[0].positions).all()


WATER = [
    ("O", 8, 15.995, 0, 0, 0.1173),
    ("H", 1, 1.008, 0, 0.7572, -0.4692),
    ("H", 1, 1.008, 0, -0.7572, -0.4692),
]
WATER_NM = np.array([atom[3:] for atom in WATER]) / 10


def water(row, unit=1):
    """Its rows, from a pattern. All atoms have x = 0, which looks like a flag."""
    rows = []
    for i, (s, number, mass, *position) in enumerate(WATER, 1):
        r = " ".join(f"{value / unit:.6f}" for value in position)
        short, q = " ".join(map(str, position)), -0.834 if i == 1 else 0.417
        rows.append(
            row.format(
                s=s, Z=number, m=mass, i=i, r=r, short=short, q=q, flag=-(i == 1), valence=min(number, 6)
            )
        )
    return "\n".join([*rows, ""])


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize(
    "title, row",
    [
        *[
            ("before x", "{s} " + number + " {r}")
            for number in ("{Z}.0", "{Z}", "{Z}.000000", "{valence}.0", "{m}")
        ],
        *[("before x", "{s} " + number + " {r}") for number in ("0", "{flag}", "{i}")],
        ("ONIOM", "{s} 0 {r} H"),
        ("by hand", "{s} 0 {short}"),
        ("on both sides", "{s} {Z}.0 {r} 0.01 0.02 0.03"),
        *[
            ("after z", "{s} {r} " + rest)
            for rest in ("{q}", "{i}", "{Z}.0", "0.0", "0.1 {q} 0.3", "{q} {m}")
        ],
        ("by hand", "{s} {short} {q}"),
        ("Properties=species:S:1:Z:I:1:pos:R:3", "{s} {Z} {r}"),
        ('E=1 properties="species:S:1:forces:R:3:pos:R:3" pbc="F F F"', "{s} 0.1 {q} 0.3 {r}"),
        ("Properties=pos:R:3:Z:I:1", "{r} {Z}"),
        ("Properties=id:I:1:species:S:1:pos:R:3:q:R:1", "{i} {s} {r} {q}"),
        ("an index", "{i} {s} {r}"),
    ],
)
def test_further_columns_leave_the_geometry_as_it_is(tmp_path, title, row, frames):
    found = read_xyz_frames(saved(tmp_path, f"3\n{title}\n{water(row)}" * frames))
    assert [(frame.symbols, frame.comment) for frame in found] == [(("O", "H", "H"), title)] * frames
    assert found[-1].positions == pytest.approx(WATER_NM)


@pytest.mark.parametrize(
    "content",
    [
        water("{s} {Z}.0 {r} {m}", unit=0.529177211),  # SHARC's geom
        "water\nC1\n" + water("{s} {Z}.0 {r}"),
        ("3 water in a force field\n" + water("{i} {s} {r} 2 1")) * 2,  # Tinker's
        ("3\n20.0 20.0 20.0 90.0 90.0 90.0\n" + water("{i} {s} {r} 2 1")) * 2,
    ],
)
def test_other_programs_geometries(tmp_path, content):
    frame = read_xyz_frames(saved(tmp_path, content))[-1]
    assert frame.symbols == ("O", "H", "H")
    assert frame.positions == pytest.approx(WATER_NM, abs=1e-7)


@pytest.mark.parametrize(
    "content, message",
    [
        ("2\n\nN 0 0 0 0\nN 0 0 1.1 0\n", "line 3: cannot tell whether '0' is x"),
        ("3\n\n" + water("{s} {q} {r}"), "line 3: cannot tell whether '-0.834' is x"),
        ("3\n\n" + water("{s} {r}").replace("H ", "H -1 ", 1), "line 4: only some rows"),
        ("3\n\n" + water("{i} {Z} 0 {r}"), "line 3: the rows start with an index"),
        ("3\n\n" + water("{s} {Z}.0 {r} {m}"), "line 3: .*SHARC geom file, in bohr"),
        ("3\n" + water("{i} {s} {r} 2 1").replace("2 H", "2 HO"), "line 3: 'HO' .* atom type"),
        ("3\nProperties=species:S:1:Z:I:1:pos:R:3\n" + water("{s} {r}"), "line 3: expected 5 values"),
        ("3\nProperties=species:S:1:forces:R:3\n" + water("{s} {r}"), "line 2: .*the positions"),
    ],
)
def test_columns_in_doubt_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"a molecule.xyz.*{message}"):
        read_xyz(saved(tmp_path, content))
