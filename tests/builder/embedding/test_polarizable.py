import numpy as np
import pytest
from polarizable import WATER, water_cluster, write_potential

from openmm_pmm import InputError, PMMWarning, load_model
from openmm_pmm.cli.main import main
from openmm_pmm.formats.xyz import Geometry, write_xyz
from openmm_pmm.units import BOHR, HARTREE

pytest.importorskip("pyscf")

from openmm_pmm.builder import Level, PolarizableEmbedding, solve_states
from openmm_pmm.builder.embedding.polarizable import Reaction
from openmm_pmm.builder.methods import method_named
from openmm_pmm.builder.methods.common.mean_field import converge, make_mean_field
from openmm_pmm.builder.methods.common.molecule import make_molecule

SOLVENT = PolarizableEmbedding.water(water_cluster(5, WATER))


@pytest.mark.parametrize(("encoding", "end"), [("ascii", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_waters_are_read_from_a_pdb_file_in_any_encoding(tmp_path, encoding, end):
    rows = [
        f"HETATM{i + 1:5}  {name:3} HOH A{i // 3 + 1:4}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00{end}"
        for i, (name, (x, y, z)) in enumerate(zip(["O", "H1", "H2"] * 5, 10 * SOLVENT.positions, strict=True))
    ]
    (path := tmp_path / "my waters.pdb").write_bytes("".join(rows).encode(encoding))
    found = PolarizableEmbedding.read_water(path)
    np.testing.assert_allclose(found.positions, SOLVENT.positions, atol=5.1e-5)
    np.testing.assert_array_equal(found.charges, SOLVENT.charges)


@pytest.mark.parametrize(
    "level",
    [
        Level("cis", "6-31G", 3),
        Level("tddft", "sto-3g", 3, xc="hf"),
        Level("cis", "sto-3g", 3, charge=1, spin=1),
    ],
    ids=["cis", "rpa", "radical"],
)
def test_agrees_with_the_polarizable_embedding_of_pyscf(tmp_path, level):
    pytest.importorskip("cppe")
    from pyscf import scf, solvent

    sites = SOLVENT.positions, SOLVENT.polarizabilities, SOLVENT.molecules, SOLVENT.charges
    potential = write_potential(tmp_path / "water.pot", *sites)
    field = solvent.PE(scf.HF(make_molecule("OHH", WATER, level)), potential).run(conv_tol=1e-11)
    response = field.TDA() if level.method == "cis" else field.TDHF()
    response.with_solvent.equilibrium_solvation = True  # the dipoles follow the transition density
    response.run(nstates=2, conv_tol=1e-6)

    states = solve_states("OHH", WATER, level, embedding=SOLVENT)
    assert states.energies[0] / HARTREE == pytest.approx(field.e_tot, abs=1e-7)
    assert (states.energies[1:] - states.energies[0]) / HARTREE == pytest.approx(response.e, abs=1e-6)
    assert np.abs(states.dipoles()[0, 1:]) / BOHR == pytest.approx(
        np.abs(response.transition_dipole()), abs=1e-4
    )


def test_fitted_fields_give_the_states_of_exact_ones():
    level, energies = Level("cis", "6-31G", 3), []
    molecule = make_molecule("OHH", WATER, level)
    for fit in False, True:
        reaction = Reaction(molecule, SOLVENT, fit)
        field = converge(reaction.attach(make_mean_field(molecule, level, SOLVENT)))
        energies.append(method_named("cis").excite(field, level, reaction=reaction)[0].energies)
    assert energies[1] == pytest.approx(energies[0], abs=0.05)


def test_the_command_gives_transition_charges_in_solution(tmp_path, capsys):
    write_xyz(tmp_path / "water.xyz", Geometry("OHH", WATER))
    positions = SOLVENT.positions.round(4)
    (tmp_path / "solvent.pdb").write_text(
        "".join(
            f"HETATM{i + 1:5} {('O', 'H1', 'H2')[i % 3]:^4} HOH A{i // 3 + 1:4}    "
            f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00\n"
            for i, (x, y, z) in enumerate(10 * positions)
        )
    )
    words = f"build {tmp_path}/water.xyz --method cis --basis sto-3g --states 4 --quiet -o {tmp_path}/m.h5".split()
    for options, message in [
        (f"--solvent {tmp_path}/none.pdb", "none.pdb"),
        (f"--solvent {tmp_path}/water.xyz", "water.xyz"),
        (f"--solvent {tmp_path}/solvent.pdb --optimize", "as given"),
        ("--water hf", "needs --solvent"),
    ]:
        assert main(words + options.split()) == 2
        assert message in capsys.readouterr().err
    assert main([*words, "--solvent", str(tmp_path / "solvent.pdb"), "--water", "hf"]) == 0
    model, level = load_model(tmp_path / "m.h5"), Level("cis", "sto-3g", 4)
    expected = solve_states("OHH", WATER, level, embedding=PolarizableEmbedding.water(positions, "hf"))
    assert np.diag(model.hamiltonian) == pytest.approx(expected.energies, abs=1e-3)
    assert np.abs(model.charges[:, 0, 3]).max() > 0.01


def test_bad_input():
    with pytest.raises(InputError, match="needs cis, tda or tddft"):
        solve_states("OHH", WATER, Level("cisd", "sto-3g", 2), embedding=SOLVENT)
    with pytest.raises(InputError, match="no whole water"):
        PolarizableEmbedding.water(10 * WATER)
    with pytest.raises(InputError, match="lies on an atom"), pytest.warns(PMMWarning, match="same frame"):
        solve_states("OHH", WATER, Level("cis", "sto-3g", 2), embedding=PolarizableEmbedding.water(WATER))
    close = PolarizableEmbedding([[0, 0, 0.4], [0, 0, 0.5]], [0, 0], [1e-3, 1e-3], [0, 1])
    with pytest.raises(InputError, match="sites 0 and 1.*damping"):
        solve_states("OHH", WATER, Level("cis", "sto-3g", 2), embedding=close)
