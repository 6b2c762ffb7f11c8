from dataclasses import replace

import numpy as np
import pytest
from openmm import unit
from scipy.spatial.transform import Rotation
from systems import toy_model

from openmm_pmm import InputError, Model, PMMWarning
from openmm_pmm.analysis.polarizability.tensors import polarizability
from openmm_pmm.analysis.polarizability.uniform_field import UniformField
from openmm_pmm.cli.main import main
from openmm_pmm.geometry.best_fit import BestFit
from openmm_pmm.units import BOHR, COULOMB, EV, HARTREE

pytestmark = pytest.mark.filterwarnings("error")
BOND = np.array([1.0, 2, 2]) / 3
TRANSITION = np.array([0.03, -0.02, 0.05])


def two_levels(gap=500.0, zero=0.0):
    dipoles = [[[0.01, 0, 0], TRANSITION], [TRANSITION, [0, 0.04, 0]]]
    return Model(["He"], [[0.3, 0.1, 0]], np.diag([zero, zero + gap]), dipoles=dipoles)


def diatomic(charges=(0.4, -0.4), stiffness=(2e5, 1e5), lengths=(0.11, 0.12)):
    """Two harmonic states, with a transition charge of 0.3 e; the second has no charges of its own."""

    def surface(positions):
        bond = positions[1] - positions[0]
        stretch = np.linalg.norm(bond) - np.array(lengths)
        slope = np.outer([-1, 1], bond / np.linalg.norm(bond))
        energies = stiffness * stretch**2 / 2 + [0, 800]
        return np.diag(energies), np.multiply.outer(np.diag(stiffness * stretch), slope)

    matrices = [[[q, t], [t, sum(charges) / 2]] for q, t in zip(charges, (0.3, -0.3), strict=True)]
    return Model(["C", "O"], [[0, 0, 0], 0.113 * BOND], surface, matrices, masses=[12, 16])


def test_the_stark_shift_of_two_levels_in_a_strong_field():
    field = np.array([1.0, -3, 8])
    a, b, c = -0.01 * EV * field[0], 500 - 0.04 * EV * field[1], EV * TRANSITION @ field
    exact = (a + b) / 2 + np.array([-1, 1]) * np.hypot((a - b) / 2, c)
    energies = UniformField(two_levels())(field * unit.volt / unit.nanometer).energies
    assert energies == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("zero", [0, -400 * HARTREE])
@pytest.mark.parametrize(("state", "sign"), [(0, 1), (1, -1)])
def test_two_levels(state, sign, zero):
    result = polarizability(two_levels(zero=zero), state)
    exact = sign * 2 * COULOMB * np.outer(TRANSITION, TRANSITION) / 500
    for tensor in (result.dipole_route, result.energy_route, result.electronic, result.energy_shift_route):
        assert tensor == pytest.approx(exact, abs=1e-5 * np.abs(exact).max())


@pytest.mark.parametrize("state", [0, 1, 3])
def test_every_level_of_an_oscillator_has_charge_squared_over_stiffness(state):
    quantum, length = 300.0, 0.02  # the stiffness is quantum / (2 length^2)
    ladder = np.diag(length * np.sqrt(np.arange(1, 6)), 1)
    dipoles = np.multiply.outer(ladder + ladder.T, [0, 0, 1])
    model = Model(["H"], [[0, 0, 0]], np.diag(quantum * np.arange(6)), dipoles=dipoles)
    assert polarizability(model, state).mean == pytest.approx(COULOMB * 2 * length**2 / quantum / 3)


@pytest.mark.parametrize(("charges", "effective"), [((0.4, -0.4), 0.4), ((1.0, 0.0), 16 / 28)])
def test_a_harmonic_bond_relaxes_by_charge_squared_over_stiffness(charges, effective):
    result = polarizability(diatomic(charges))
    along = COULOMB * np.outer(BOND, BOND)
    electronic, nuclear = 2 * (0.3 * 0.11) ** 2 / 805 * along, effective**2 / 2e5 * along
    assert result.geometry[1] - result.geometry[0] == pytest.approx(0.11 * BOND)
    assert result.dipole == pytest.approx(-effective * 0.11 * BOND)
    assert result.electronic == pytest.approx(electronic)
    assert result.nuclear == pytest.approx(nuclear, rel=1e-4)
    assert result.energy_route == pytest.approx(electronic + nuclear, rel=1e-4)
    assert result.energy_shift_route == pytest.approx(electronic + 2 * nuclear, rel=1e-4)


def test_an_excited_state_goes_to_its_own_minimum_unless_nuclei_are_fixed():
    relaxed, fixed = polarizability(diatomic(), 1), polarizability(diatomic(), 1, relax=False)
    assert relaxed.mean == pytest.approx(-2 * COULOMB * (0.3 * 0.12) ** 2 / 790 / 3, rel=1e-5)
    assert fixed.mean == pytest.approx(-2 * COULOMB * (0.3 * 0.113) ** 2 / 801.55 / 3, rel=1e-5)


@pytest.mark.parametrize("kind", ["charges", "atomic", "quadrupole"])
def test_the_routes_agree_on_a_coupled_surface_and_turn_with_it(kind):
    model = toy_model(kind, spacing=400.0)
    result = polarizability(model, 1)
    scale = np.abs(result.dipole_route).max()
    assert np.abs(result.nuclear).max() > 1e-3 * scale
    assert result.energy_route == pytest.approx(result.dipole_route, abs=1e-4 * scale)
    if kind == "charges":
        turn = Rotation.from_rotvec([0.3, 1, -2]).as_matrix()
        turned = polarizability(replace(model, geometry=model.geometry @ turn.T), 1)
        assert turned.dipole_route == pytest.approx(turn @ result.dipole_route @ turn.T, abs=1e-4 * scale)


def test_only_the_chosen_modes_relax():
    model = toy_model(spacing=400.0)
    mode = model.hamiltonian.modes[:, 0].reshape(4, 3) / np.sqrt(model.masses)[:, None]
    result = polarizability(model, 1, modes=[5 * mode + [1, 0, 0]])
    assert model.hamiltonian.coordinates(result.geometry)[1:] == pytest.approx(0, abs=1e-9)
    assert BestFit(model.geometry, model.masses).rmsd(result.geometry) > 1e-4
    assert np.linalg.matrix_rank(result.nuclear, 1e-3 * np.abs(result.nuclear).max()) == 1


def test_molecular_dipoles_make_up_what_charges_miss():
    dipoles = two_levels().dipoles
    model = Model(["C", "O"], [[0, 0, 0], 0.113 * BOND], np.diag([0, 500]), diatomic().charges, dipoles)
    assert polarizability(model).mean == pytest.approx(polarizability(two_levels()).mean)
    by_charges = polarizability(model, expansion="charges").mean
    assert by_charges == pytest.approx(2 * COULOMB * (0.3 * 0.113) ** 2 / 500 / 3, rel=1e-5)


def test_a_field_too_strong_for_a_close_state_warns():
    with pytest.warns(PMMWarning, match="weaker field"):
        polarizability(two_levels(gap=0.5))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (two_levels(), {"state": 2}, "out of range"),
        (two_levels(), {"field": 0}, "above zero"),
        (two_levels(), {"relax": True}, "rigid"),
        (two_levels(gap=0), {}, "degenerate"),
        (replace(two_levels(), dipoles=None), {}, "neither"),
        (diatomic(), {"modes": np.ones((1, 2, 3))}, "nothing can relax"),
        (diatomic(stiffness=(-1e5, 1e5), lengths=(0.113, 0.113)), {}, r"no minimum .* 641i cm-1"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(InputError, match=message):
        polarizability(model, **options)


def test_the_command_prints_atomic_units(tmp_path, capsys):
    two_levels().save(tmp_path / "model.h5")
    assert main(["polarizability", str(tmp_path / "model.h5"), "--state", "0", "1"]) == 0
    means = [float(line.split()[2]) for line in capsys.readouterr().out.splitlines() if "route" in line]
    exact = 2 / 3 * (TRANSITION @ TRANSITION / BOHR**2) / (500 / HARTREE)
    assert means == pytest.approx([exact, exact, -exact, -exact], abs=1e-3)
