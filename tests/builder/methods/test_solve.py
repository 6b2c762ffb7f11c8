"""The states of every method against PySCF's own solvers, full CI and finite fields."""

import numpy as np
import pytest
from pyscf import ao2mo, ci, dft, fci, gto, mcscf, qmmm, scf, tdscf
from scipy.spatial.transform import Rotation

from openmm_pmm.builder import Level, PointCharges, solve_states
from openmm_pmm.builder.methods.common.davidson import lowest_roots
from openmm_pmm.builder.methods.common.electronic_states import basis_overlap
from openmm_pmm.errors import InputError, SimulationError
from openmm_pmm.units import BOHR, HARTREE

WATER = "OHH", np.array([[0, 0, 0], [0.0757, 0, 0.0586], [-0.0757, 0, 0.0586]])
BENT = "OHH", np.array([[0, 0.001, 0], [0.08, 0.01, 0.06], [-0.07, -0.02, 0.055]])
AMINO = "NHH", BENT[1] * 1.05
TRIHYDROGEN = "HHH", np.array([[0, 0, 0], [0.09, 0.01, 0], [0.03, 0.1, 0.02]])


def name(value):
    return str(value) if isinstance(value, Level) else value[0]


def gaps(states):
    return (states.energies[1:] - states.energies[0]) / HARTREE


def strengths(states):
    return 2 / 3 * gaps(states) * np.sum((states.dipoles()[0, 1:] / BOHR) ** 2, axis=1)


@pytest.mark.parametrize(
    "molecule, level",
    [
        (BENT, Level("cis", "6-31g", 5)),
        (BENT, Level("tddft", "6-31g", 4, xc="hf", density_fitting=True)),
        (BENT, Level("tda", "sto-3g", 4, xc="pbe", grid=0)),
        (BENT, Level("tddft", "sto-3g", 4, xc="cam-b3lyp", grid=0, density_fitting=True)),
        (AMINO, Level("cis", "6-31g", 4, spin=1, density_fitting=True)),
        (AMINO, Level("tddft", "sto-3g", 4, xc="pbe0", spin=1, grid=0)),
    ],
    ids=name,
)
def test_response_gives_the_energies_and_oscillator_strengths_of_pyscf(molecule, level):
    states = solve_states(*molecule, level)
    if level.xc in (None, "hf"):
        field = scf.HF(states.molecule)
    else:
        field = dft.KS(states.molecule, xc=level.xc)
        field.grids.level = level.grid
    field = (field.density_fit() if level.density_fitting else field).run(conv_tol=1e-11)
    solver = (tdscf.TDDFT if level.method == "tddft" else tdscf.TDA)(field).run(nstates=level.states + 2)
    assert states.energies[0] / HARTREE == pytest.approx(field.e_tot, abs=1e-8)
    assert gaps(states) == pytest.approx(solver.e[: level.states - 1], abs=2e-6)
    assert strengths(states) == pytest.approx(solver.oscillator_strength()[: level.states - 1], abs=1e-5)
    assert states.dipoles()[0, 0] / BOHR == pytest.approx(field.dip_moment(unit="au", verbose=0), abs=1e-5)


def full_ci_vectors(states):
    """Singles and doubles written out over determinants, with PySCF's own routines."""
    known = states.wavefunctions
    size, electrons = states.molecule.nao, states.molecule.nelec
    vectors = []
    for k in range(len(states)):
        singles = [channel.singles[k] for channel in known.channels]
        if len(singles) == 1:
            shape = np.repeat(singles[0].shape, 2)
            doubles = np.zeros(shape) if known.doubles is None else known.doubles[k]
            packed = ci.cisd.amplitudes_to_cisdvec(known.reference[k], singles[0], doubles)
            vectors.append(ci.cisd.to_fcivec(packed, size, electrons))
        else:
            doubles = [np.zeros((len(a), len(b), a.shape[1], b.shape[1])) for a, b in pairs(*singles)]
            packed = ci.ucisd.amplitudes_to_cisdvec(known.reference[k], singles, doubles)
            vectors.append(ci.ucisd.to_fcivec(packed, size, electrons))
    orbitals = [np.hstack([channel.occupied, channel.virtual]) for channel in known.channels]
    return np.tensordot(states.vectors.T, vectors, 1), [orbitals[0], orbitals[-1]]


def pairs(a, b):
    return (a, a), (a, b), (b, b)


@pytest.mark.parametrize(
    "molecule, level",
    [
        (BENT, Level("cis", "sto-3g", 5)),
        (BENT, Level("cisd", "sto-3g", 5, frozen_core=True)),
        (AMINO, Level("cis", "sto-3g", 5, spin=1, frozen_core=True)),
    ],
    ids=name,
)
def test_densities_spins_and_overlaps_equal_those_of_the_expanded_determinants(molecule, level, rng):
    states = solve_states(*molecule, level, relaxed=False)
    other = solve_states(molecule[0], molecule[1] + rng.normal(0, 0.008, (3, 3)), level, guess=states)
    (vectors, orbitals), (other_vectors, other_orbitals) = full_ci_vectors(states), full_ci_vectors(other)
    size, electrons = states.molecule.nao, states.molecule.nelec
    metric = basis_overlap(states.molecule, other.molecule)
    between = np.array([a.T @ metric @ b for a, b in zip(orbitals, other_orbitals, strict=True)])
    overlap = states.overlap(other)
    for i, j in np.ndindex(5, 5):
        parts = fci.direct_spin1.trans_rdm1s(vectors[i], vectors[j], size, electrons)
        density = sum(c @ part @ c.T for c, part in zip(orbitals, parts, strict=True))
        assert states.densities[i, j] == pytest.approx((density + density.T) / 2, abs=1e-8)
        expected = fci.addons.overlap(vectors[i], other_vectors[j], size, electrons, between)
        assert overlap[i, j] == pytest.approx(expected, abs=1e-8)
    ao = states.molecule.intor("int1e_ovlp")
    spins = [fci.spin_op.spin_square(v, size, electrons, orbitals, ao)[0] for v in vectors]
    assert spins == pytest.approx(states.spin_squared if level.spin else np.zeros(5), abs=1e-8)


@pytest.fixture(scope="module")
def exact():
    """Two electrons, for which CISD is exact."""
    return solve_states(*TRIHYDROGEN, Level("cisd", "6-31g", 21, charge=1))


def full_ci_energies(molecule, count, extra=0):
    orbitals = scf.RHF(molecule).run().mo_coeff
    one = orbitals.T @ (scf.hf.get_hcore(molecule) + extra) @ orbitals
    size = len(one)
    order, matrix = fci.direct_spin1.pspace(one, ao2mo.full(molecule, orbitals), size, (1, 1), np=size**2)
    values, vectors = np.linalg.eigh(matrix)
    vectors = vectors[np.argsort(order)].reshape(size, size, -1)
    return values[np.einsum("abk,bak->k", vectors, vectors) > 0.5][:count] + molecule.energy_nuc()


def test_all_states_with_their_moments_give_full_ci_in_a_strong_uneven_field(exact, rng):
    field, curvature = rng.normal(0, 0.05, 3), rng.normal(0, 0.01, (3, 3))
    molecule, center = exact.molecule, exact.center_of_mass / BOHR
    with molecule.with_common_origin(center):
        extra = np.tensordot(field, molecule.intor("int1e_r"), 1)
        extra -= np.tensordot(curvature.ravel(), molecule.intor("int1e_rr"), 1)
    arms = molecule.atom_coords() - center
    nuclei = np.sum(-arms @ field + np.sum(arms @ curvature * arms, axis=1))
    matrix = exact.hamiltonian / HARTREE - exact.dipoles() / BOHR @ field
    matrix += np.tensordot(exact.quadrupoles() / BOHR**2, curvature, 2)
    assert np.linalg.eigvalsh(matrix) == pytest.approx(
        full_ci_energies(molecule, 21, extra) + nuclei, abs=1e-8
    )


def test_potentials_give_the_energies_among_point_charges(exact):
    charges = PointCharges([[0.2, 0.1, 0.1], [-0.1, -0.2, 0.05]], [0.8, -0.5])
    embedded = solve_states(*TRIHYDROGEN, Level("cisd", "6-31g", 21, charge=1), embedding=charges)
    matrix = exact.hamiltonian + HARTREE * BOHR * np.tensordot(
        charges.charges, exact.potentials(charges.positions), 1
    )
    assert np.linalg.eigvalsh(matrix) == pytest.approx(embedded.energies, abs=1e-5)


def test_embedding_agrees_with_the_qmmm_of_pyscf():
    charges = PointCharges([[0.3, 0.1, 0.1], [-0.1, -0.3, 0.05]], [0.8, -0.5])
    states = solve_states(*BENT, Level("cis", "6-31g", 3), embedding=charges)
    field = qmmm.mm_charge(
        scf.RHF(states.molecule), charges.positions / BOHR, charges.charges, unit="bohr"
    ).run()
    expected = field.e_tot + np.append(0, field.TDA().run(nstates=4).e[:2])
    assert states.energies / HARTREE == pytest.approx(expected, abs=1e-5)


def test_iterative_cisd_agrees_with_pyscf():
    states = solve_states(*BENT, Level("cisd", "6-31g", 3, frozen_core=True))
    solver = ci.CISD(scf.RHF(states.molecule).run(conv_tol=1e-11), frozen=1).run(nroots=3)
    assert states.energies / HARTREE == pytest.approx(solver.e_tot, abs=1e-6)


def test_cisd_of_two_electrons_does_not_depend_on_the_orbitals(exact):
    level = Level("cisd", "6-31g", 4, charge=1, active=(2, 3), averaged_states=3)
    states = solve_states(*TRIHYDROGEN, level)
    assert states.energies == pytest.approx(exact.energies[:4], abs=1e-5)
    assert np.abs(states.overlap(states)) == pytest.approx(np.eye(4), abs=1e-8)


def test_multireference_cisd_equals_full_ci_restricted_to_two_external_electrons(rng):
    level, found = Level("cisd", "sto-3g", 4, active=(4, 3), averaged_states=3), []
    positions = np.array([[0, 0, 0], [0.13, 0.02, 0], [-0.12, 0.05, 0.03]])
    for shift in (0, rng.normal(0, 0.005, (3, 3))):
        states = solve_states(["Be", "H", "H"], positions + shift, level)
        orbitals = np.hstack([states.wavefunctions.orbitals.core, states.wavefunctions.correlated])
        strings = fci.cistring.make_strings(range(7), 3)
        external = np.array([bin(s >> 4).count("1") if s & 1 else 9 for s in strings])
        allowed = np.flatnonzero(np.add.outer(external, external) <= 2)
        one, two = (
            orbitals.T @ scf.hf.get_hcore(states.molecule) @ orbitals,
            ao2mo.full(states.molecule, orbitals),
        )
        order, matrix = fci.direct_spin1.pspace(one, two, 7, (3, 3), np=35**2)
        kept = np.argsort(order)[allowed]
        values, vectors = np.linalg.eigh(matrix[np.ix_(kept, kept)])
        full = np.zeros((20, 35**2))
        full[:, allowed] = vectors.T[:20]
        singlets = [k for k in range(20) if fci.spin_square(full[k], 7, (3, 3))[0] < 0.01][:4]
        assert states.energies / HARTREE == pytest.approx(
            values[singlets] + states.molecule.energy_nuc(), abs=1e-8
        )
        full = full[singlets].reshape(4, 35, 35)
        densities = (
            orbitals
            @ [[fci.direct_spin1.trans_rdm1(a, b, 7, (3, 3)) for b in full] for a in full]
            @ orbitals.T
        )
        signs = np.sign(np.sum(densities[0] * states.densities[0], axis=(1, 2)))
        expected = np.outer(signs, signs)[:, :, None, None] * (densities + densities.swapaxes(2, 3)) / 2
        assert states.densities == pytest.approx(expected, abs=2e-4)
        found.append((states, orbitals, full * signs[:, None, None]))
    (first, bra_orbitals, bras), (second, ket_orbitals, kets) = found
    metric = bra_orbitals.T @ basis_overlap(first.molecule, second.molecule) @ ket_orbitals
    expected = [[fci.addons.overlap(bra, ket, 7, (3, 3), metric) for ket in kets] for bra in bras]
    ours = first.overlap(second)
    sign = np.sign(ours[0, 0] * expected[0][0])  # densities leave one sign of all states open
    assert ours == pytest.approx(sign * np.array(expected), abs=2e-5)


@pytest.mark.parametrize("molecule, spin, electrons, orbitals", [(BENT, 0, 4, 3), (AMINO, 1, 3, 2)])
def test_casscf_agrees_with_pyscf(molecule, spin, electrons, orbitals):
    states = solve_states(*molecule, Level("casscf", "sto-3g", 2, spin=spin, active=(electrons, orbitals)))
    solver = mcscf.CASSCF(scf.RHF(states.molecule).density_fit().run(), orbitals, electrons)
    solver.fix_spin_(ss=spin * (spin + 2) / 4).state_average_([0.5, 0.5]).run()
    assert states.energies / HARTREE == pytest.approx(solver.e_states, abs=1e-5)


@pytest.mark.parametrize(
    "level", [Level("cis", "6-31g*", 4), Level("casscf", "6-31g", 3, active=(4, 3))], ids=name
)
def test_overlap_is_blind_to_a_turn_and_a_shift(level):
    states = solve_states(*BENT, level)
    moved = solve_states(BENT[0], Rotation.from_rotvec([1, 2, 0.5]).apply(BENT[1]) + 0.3, level, guess=states)
    assert np.abs(states.overlap(moved)) == pytest.approx(np.eye(len(states)), abs=1e-4)


@pytest.mark.parametrize("count", [2, 4, 6, 9])
def test_no_state_of_a_symmetric_molecule_is_missed(count):
    states = solve_states("NN", [[0, 0, 0], [0, 0, 0.11]], Level("cis", "cc-pvdz", count))
    a = scf.RHF(states.molecule).run(conv_tol=1e-11).TDA().get_ab()[0]
    expected = np.linalg.eigvalsh(a.reshape(7 * 21, -1))
    assert gaps(states) == pytest.approx(expected[: count - 1], abs=1e-6)
    assert states.next_energy >= states.energies[0] + (expected[count - 1] - 1e-6) * HARTREE


def test_davidson_finds_a_low_state_that_the_diagonal_hides():
    diagonal = np.linspace(0.3, 1.5, 400)
    matrix = np.diag(diagonal)
    matrix[40:80, 40:80] -= 0.008
    roots = lowest_roots(lambda rows: (rows @ matrix)[None], diagonal, 3)
    assert roots.values[0] < 0.2
    assert roots.values == pytest.approx(np.linalg.eigvalsh(matrix)[:3], abs=1e-7)


def test_one_state_and_one_electron():
    assert len(solve_states(*WATER, Level("cis", "sto-3g", 1))) == 1
    states = solve_states("HH", [[0, 0, 0], [0, 0, 0.1]], Level("cis", "6-31g", 4, charge=1, spin=1))
    molecule = states.molecule
    levels = scf.hf.eig(scf.hf.get_hcore(molecule), molecule.intor("int1e_ovlp"))[0] + molecule.energy_nuc()
    assert states.energies / HARTREE == pytest.approx(levels, abs=1e-7)


def test_a_basis_brings_its_core_potential():
    states = solve_states(["I", "H"], [[0, 0, 0], [0, 0, 0.161]], Level("cis", "lanl2dz", 3))
    reference = gto.M(atom="I 0 0 0; H 0 0 1.61", basis="lanl2dz", ecp={"I": "lanl2dz"}, verbose=0)
    assert states.energies[0] / HARTREE == pytest.approx(scf.RHF(reference).kernel(), abs=1e-7)


def test_an_unstable_reference_is_reported():
    with pytest.raises(SimulationError, match="unstable"):
        solve_states("OO", [[0, 0, 0], [0, 0, 0.121]], Level("tddft", "sto-3g", 3, xc="hf"))


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        (("ccsd", "sto-3g", 2), {}, "unknown method"),
        (("cis", "6-31x", 2), {}, "no basis set '6-31x'"),
        (("cis", "", 2), {}, "no basis set"),
        (("cis", "sto-3g", 0), {}, "number of states"),
        (("cis", "sto-3g", 12), {}, "has only 11"),
        (("cis", "sto-3g", 2), {"charge": 1}, "9 electrons"),
        (("cis", "sto-3g", 2), {"charge": 12}, "-2 electrons"),
        (("cis", "sto-3g", 2), {"charge": -6}, "cannot hold"),
        (("cis", "sto-3g", 2), {"spin": 1}, "1 unpaired"),
        (("cis", "sto-3g", 2), {"xc": "pbe"}, "takes no functional"),
        (("tda", "sto-3g", 2), {}, "needs a functional"),
        (("tda", "sto-3g", 2), {"xc": "b4lyp"}, "no functional 'b4lyp'"),
        (("tda", "sto-3g", 2), {"xc": "b3lyp-d3bj"}, "dispersion"),
        (("cisd", "sto-3g", 2), {"spin": 2}, "closed shell"),
        (("casscf", "sto-3g", 2), {}, "--active"),
        (("casscf", "sto-3g", 2), {"active": (3, 3)}, "cannot have 0 unpaired"),
        (("casscf", "sto-3g", 4), {"active": (2, 2)}, "have 3 states of spin 0"),
        (("casscf", "sto-3g", 2), {"active": (2, 6)}, "outside the 7 orbitals"),
    ],
)
def test_bad_levels_are_refused_by_name(arguments, options, message):
    with pytest.raises(InputError, match=message):
        solve_states(*WATER, Level(*arguments, **options))


def test_a_geometry_in_the_wrong_unit_is_refused():
    with pytest.raises(InputError, match="atoms 1 and 2 are only 0.096 angstrom apart"):
        solve_states(WATER[0], WATER[1] / 10, Level("cis", "sto-3g", 2))
