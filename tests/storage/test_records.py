import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import GEOMETRY, SYMBOLS, toy_model

from openmm_pmm import InputError, Model, load_model
from openmm_pmm.formats.shipped import shipped_models
from openmm_pmm.storage.hdf5 import digest


@pytest.fixture
def saved(tmp_path):
    toy_model("atomic").save(path := tmp_path / "my model.h5")
    return path


@pytest.mark.parametrize("kind", ["charges", "atomic", "quadrupole", "charges+dipole"])
@pytest.mark.parametrize("flexible", [True, False])
def test_round_trip(tmp_path, kind, flexible):
    model = replace(
        toy_model(kind, flexible), state_names=["π", "n/σ", "3"], provenance={"a/b": "é", "..": ""}
    )
    model.save(tmp_path / "model.h5")
    for copy in (load_model(tmp_path / "model.h5"), pickle.loads(pickle.dumps(model))):
        assert (copy.symbols, copy.state_names, copy.expansion) == (
            model.symbols,
            model.state_names,
            model.expansion,
        )
        assert copy.provenance == model.provenance
        np.testing.assert_array_equal(copy.reference_hamiltonian, model.reference_hamiltonian)
        np.testing.assert_array_equal(copy.dipole_matrix, model.dipole_matrix)
        assert digest(copy) == digest(model) != digest(replace(model, masses=model.masses + 1e-9))


def test_a_file_of_version_1_opens_whole(samples):
    stored, made = load_model(samples / "model-v1.h5"), toy_model("atomic")
    for name in ("geometry", "masses", "charges", "dipoles", "quadrupoles", "reference_hamiltonian"):
        np.testing.assert_allclose(getattr(stored, name), getattr(made, name), atol=1e-12)
    assert stored.hamiltonian.quadratic_values.tolist() == [0.5, -1.0, 0.7]


@pytest.mark.parametrize("name", shipped_models())
def test_shipped_models_say_where_they_came_from_and_can_be_solvated(name):
    model = load_model(name)
    assert model.provenance
    assert model.force_field.charges.sum() == pytest.approx(model.charge, abs=1e-4)


def test_saving_never_overwrites_unasked(saved):
    before = saved.read_bytes()
    with pytest.raises(InputError, match="exists already"):
        toy_model().save(saved)
    own = Model(SYMBOLS, GEOMETRY, lambda x: (np.eye(2), np.zeros((2, 2, 4, 3))))
    with pytest.raises(InputError, match="never code"):
        own.save(saved, overwrite=True)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    toy_model("atomic").save(path := tmp_path_factory.mktemp("whole") / "model.h5")
    return path


@given(st.floats(0, 0.999))
def test_any_truncated_file_is_refused_by_name(whole, fraction):
    data, cut = whole.read_bytes(), whole.with_name("cut.h5")
    cut.write_bytes(data[: int(fraction * len(data))])
    with pytest.raises(InputError, match="cut.h5: the file is truncated or damaged"):
        load_model(cut)


@given(st.floats(0, 0.999), st.integers(1, 255))
def test_a_changed_byte_in_an_array_is_noticed(whole, fraction, flip):
    data, charges = bytearray(whole.read_bytes()), toy_model("atomic").charges.tobytes()
    data[data.index(charges) + int(fraction * len(charges))] ^= flip
    whole.with_name("flipped.h5").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load_model(whole.with_name("flipped.h5"))


def replace_charges(file, how):
    del file["charges"]
    if how == "huge":
        file.create_dataset("charges", (10**6, 10**6, 10**6), "f8", chunks=(1, 1, 8))
    elif how == "empty":
        file.create_dataset("charges", (500, 500, 500), "f8", chunks=(1, 1, 8))
    elif how == "link":
        file["charges"] = h5py.ExternalLink("other.h5", "charges")
    elif how == "external":
        file.create_dataset("charges", (4, 3, 3), "f8", external=[("other.bin", 0, 288)])
    elif how == "cycle":
        file["charges"] = file
    elif how == "kind":
        file.create_group("charges").attrs["kind"] = "os.system"


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("huge", "beyond the limit"),
        ("empty", "holds no data"),
        ("link", "links are not followed"),
        ("external", "links are not followed"),
        ("cycle", "deep"),
        ("kind", "unknown kind 'os.system'"),
    ],
)
def test_files_that_reach_too_far_are_refused(saved, how, message):
    with h5py.File(saved, "a") as file:
        replace_charges(file, how)
    with pytest.raises(InputError, match=message):
        load_model(saved)


def test_a_newer_version_asks_for_an_upgrade(saved):
    with h5py.File(saved, "a") as file:
        file.attrs["version"] = 99
    with pytest.raises(InputError, match="version 99.*upgrade"):
        load_model(saved)


def test_other_files_and_names(tmp_path):
    with pytest.raises(InputError, match="no such file.*phbi"):
        load_model("pbhi")
    h5py.File(tmp_path / "other.h5", "w").close()
    with pytest.raises(InputError, match="not an openmm-pmm model"):
        load_model(tmp_path / "other.h5")
