"""Dropped and shifted states, against the eigenvalues and matrices of the whole model."""

from dataclasses import replace

import numpy as np
import pytest
from openmm import unit

from openmm_pmm import InputError, Model, PMMWarning, keep_states, load_model, shift_states, state_labels
from openmm_pmm.model.scan import scan_of
from openmm_pmm.model.state_edits import edited, source_states
from openmm_pmm.model.vibronic_coupling import VibronicCouplingSurface
from openmm_pmm.units import EV

GEOMETRY = np.array([[0, 0, 0], [0, 0, 0.11]])


def gaps(model):
    energies = np.linalg.eigvalsh(model.reference_hamiltonian)
    return (energies - energies[0]) / EV


def vibronic_model(rng):
    linear = rng.normal(0, 10, (3, 3, 1))
    surface = VibronicCouplingSurface(
        GEOMETRY,
        [14, 14],
        [25.0],
        np.array([[0, 0, -1, 0, 0, 1]]).T / 2**0.5,
        [[0, 0, 0], [0, 400, 30], [0, 30, 450]],
        linear + linear.swapaxes(0, 1),
        [(1, 1, 0, 0), (1, 2, 0, 0), (1, 2, 0, 0), (0, 2, 0, 0)],
        [2.0, 1.0, 0.5, 3.0],
    )
    return Model("NN", GEOMETRY, surface)


def test_kept_states_keep_their_matrices_and_are_counted_anew():
    whole = load_model("uracil")
    model, block = keep_states(whole, [4, 2]), np.ix_([0, 2, 4], [0, 2, 4])
    assert gaps(model) == pytest.approx(gaps(whole)[[0, 2, 4]])
    assert model.dipole_matrix == pytest.approx(whole.dipole_matrix[block])
    assert model.charges[3] == pytest.approx(whole.charges[3][block])
    assert model.provenance["edits"] == "kept states 0, 2, 4 of 6"
    assert source_states(keep_states(model, [2])) == [0, 4]


@pytest.mark.parametrize("name", ["vibronic", "phbi-analytic"])
def test_a_surface_is_projected_on_the_kept_states(name, rng):
    whole = vibronic_model(rng) if name == "vibronic" else load_model(name)
    whole = replace(whole, charge_surface=None, attachments={})
    with pytest.warns(PMMWarning, match="only near the model's geometry"):
        model = keep_states(whole, [1])
    basis = np.linalg.eigh(whole.reference_hamiltonian)[1][:, :2]
    positions = whole.geometry + rng.normal(0, 0.003, whole.geometry.shape)
    for found, full in zip(model.hamiltonian(positions), whole.hamiltonian(positions), strict=True):
        assert found == pytest.approx(np.einsum("ia,ij...,jb->ab...", basis, full, basis), abs=1e-6)


@pytest.mark.parametrize("name", ["uracil", "vibronic", "phbi-analytic", "phbi"])
def test_a_shift_moves_one_state_and_no_force(name, rng, tmp_path):
    whole = vibronic_model(rng) if name == "vibronic" else load_model(name)
    wanted = gaps(whole)
    wanted[1] -= 0.2
    shift_states(whole, {1: wanted[1] * EV * unit.kilojoule_per_mole}).save(tmp_path / "model.h5")
    model = load_model(tmp_path / "model.h5")
    assert gaps(model) == pytest.approx(wanted)
    assert model.provenance["edits"].endswith(f"to {wanted[1]:.3f} eV")
    if not whole.is_rigid:
        positions = whole.geometry + rng.normal(0, 0.001, whole.geometry.shape)
        assert model.hamiltonian(positions)[1] == pytest.approx(whole.hamiltonian(positions)[1])


def test_a_scan_follows_the_edits():
    whole = load_model("co")
    model = edited(whole, [1, 2, 3], {3: (gaps(whole)[3] + 0.1) * EV})
    rows = np.argsort(np.diag(whole.hamiltonian), kind="stable")[:4]
    before = scan_of(whole).hamiltonians[:, rows][:, :, rows]
    assert scan_of(model).hamiltonians == pytest.approx(before + np.diag([0, 0, 0, 0.1 * EV]), abs=1e-6)
    assert model.state_names == tuple(whole.state_names[row] for row in rows)


def test_names_follow_their_states():
    provenance = {"settings": '{"spin": 0}', "characters": "1: nπ*; \n2: ππ*; \n3: σπ*; "}
    model = Model("NN", GEOMETRY, np.diag([0, 4, 5, 6]) * EV, provenance=provenance)
    assert state_labels(keep_states(model, [2])) == ["S0", "S1 (ππ*)"]
    with pytest.warns(PMMWarning, match="changes the order"):
        swapped = shift_states(model, {1: 5.2 * EV})
    assert state_labels(swapped) == ["S0", "S1 (ππ*)", "S2 (nπ*)", "S3 (σπ*)"]
    assert source_states(swapped) == [0, 2, 1, 3]
    assert state_labels(replace(model, provenance={"settings": '{"spin": 2}'})) == ["T1", "T2", "T3", "T4"]


def test_impossible_edits_are_refused():
    model = Model("NN", GEOMETRY, np.diag([0, 4, 5]) * EV)
    for keep, shift, message in [
        ([3], None, "cannot be kept"),
        (None, {0: 1}, "cannot be shifted"),
        (None, {1: -1}, "above the ground state"),
        ([1], {2: 400}, "not among those that are kept"),
    ]:
        with pytest.raises(InputError, match=message):
            edited(model, keep, shift)
    with pytest.warns(PMMWarning, match="the unit"):
        shift_states(model, {1: 4.48})
    with pytest.raises(InputError, match="cannot be dropped"), pytest.warns(PMMWarning):
        keep_states(replace(load_model("phbi"), charge_surface=None), [1])
