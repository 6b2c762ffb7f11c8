"""The two forms of each pHBI model: with the turning charges, and with the published fixed ones."""

import pickle
from dataclasses import replace

import numpy as np
import openmm
import pytest

from openmm_pmm import PMMForce, QuantumCenter, isolate, load_model
from openmm_pmm.analysis.spectrum import files as spectrum_files
from openmm_pmm.builder.growth.run import Growth
from openmm_pmm.builder.level import Level
from openmm_pmm.formats.shipped import published_form
from openmm_pmm.storage.hdf5 import digest, model_digest

# What stored runs and spectra know each model by: with fixed charges, in a spectrum, and with turning charges.
STORED_DIGESTS = {
    "phbi": (
        "ee9dcacd7ed64273cfb087e8157ea52b2de79a2db67613203061a0d3564ec05d",
        "a16d1aaaf016d0f5902d24777be364d1f741a7b1209247e384006915294e7f76",
        "473b9df3f617d41b29955547d1643bd4398c75b48ed27089daec20de23faf85e",
    ),
    "phbi-pt2": (
        "56c907d738cb09442325a8a9fd9cc4bd38a0cbdccff1da99f92f215fa413556d",
        "71dac6b64ec3d2a699996f45875027409f91a1807ed569acbd23b5849bd638bd",
        "65e76f8497da066f90707aaa1743564dccba0d39dbcfe9c40887fa918592d047",
    ),
    "phbi-analytic": (
        "8ab487b4074607a8e423bca4b40df88da77dfb3f92c1b430a44220f38b42442d",
        "6a8b164c0dc30ac22627aa0c3da39498d8390cbd43b4ea494c8ca4a82741d33d",
        "fd590f4d8ea9ec170ac078913d2469b2be3ae7a35307ae5713fe0f8702e71602",
    ),
}


@pytest.mark.parametrize("name", STORED_DIGESTS)
def test_both_forms_have_the_digests_that_stored_runs_hold(name):
    fixed, in_spectra, turning = STORED_DIGESTS[name]
    default, published = load_model(name), load_model(f"{name}-Published")
    assert published.charge_surface is None
    assert model_digest(published) == model_digest(published_form(default)) == fixed
    assert spectrum_files.matrices_digest(published) == in_spectra
    assert model_digest(default) == turning
    for model in (default, published):
        assert model_digest(replace(model, charge_surface=model.attachments["turning charges"])) == turning


def test_other_models_have_no_published_form():
    model = load_model("phbi-analytic")
    turning = model.charge_surface
    for surface in (None, replace(turning, charges=2 * turning.charges), lambda x: turning(x)):
        assert published_form(replace(model, charge_surface=surface)) is None
    assert published_form(load_model("water")) is None


def test_a_stored_default_model_keeps_its_turning_charges(tmp_path):
    (model := load_model("phbi-analytic")).save(tmp_path / "model.h5")
    for copy in (load_model(tmp_path / "model.h5"), pickle.loads(pickle.dumps(model))):
        assert model_digest(copy) == STORED_DIGESTS["phbi-analytic"][2]
        assert model_digest(published_form(copy)) == STORED_DIGESTS["phbi-analytic"][0]


def test_a_copy_with_other_charges_or_a_constant_matrix_is_that_of_the_published_form():
    default, published = load_model("phbi-analytic"), load_model("phbi-analytic-published")
    for changes in (
        {"charges": published.charges * np.eye(3)},
        {"charges": None, "dipoles": published.dipole_matrix, "expansion": "dipole"},
        {"hamiltonian": published.reference_hamiltonian},
        {"hamiltonian": np.diag([0, 300]), "charges": published.charges[:, :2, :2], "state_names": "PI"},
    ):
        assert model_digest(replace(default, **changes)) == model_digest(replace(published, **changes))
    assert replace(default, charges=default.charges.copy()).charge_surface is default.charge_surface


@pytest.mark.parametrize("platform", ["cpu", "customcv"])
def test_a_system_stored_with_the_published_charges_is_found_by_the_default_model(platform):
    default = load_model("phbi-analytic")
    gas = isolate(published_form(default))
    PMMForce(gas.center, platform=platform).addToSystem(gas.system)
    with pytest.warns(UserWarning, match="published fixed charges"):
        force = PMMForce.fromSystem(
            openmm.XmlSerializer.clone(gas.system), center=QuantumCenter(default, range(21))
        )
    assert (force.platform, force.center.model.charge_surface) == (platform, None)


def test_a_growth_folder_knows_its_base_by_the_published_form(tmp_path):
    pytest.importorskip("pyscf")
    level = Level("casscf", "6-31G(d)", 3, charge=-1, active=(4, 3))
    stored = [
        Growth(load_model(name), level, tmp_path / name)._definition["base"]
        for name in ("phbi-analytic", "phbi-analytic-published")
    ]
    assert stored == [digest(load_model("phbi-analytic-published"))] * 2
