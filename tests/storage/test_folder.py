import errno
import json

import pytest

from openmm_pmm.builder.check.run import CheckFolder
from openmm_pmm.builder.growth.folder import GrowthFolder
from openmm_pmm.ensemble.folder import RunFolder
from openmm_pmm.errors import InputError
from openmm_pmm.storage.folder import ResumableFolder

SETTINGS = {"atoms": (1, 2), "model_hash": "ab", "level": {"basis": "sto-3g", "grid": 4}}


class Folder(ResumableFolder):
    kind, version, results = "toy", 2, ("bands.csv",)
    former_settings = {"level": {"grid": 3}}


@pytest.fixture
def begun(tmp_path):
    folder = Folder(tmp_path / "a/b")
    assert not folder.check_settings(SETTINGS)
    assert not (tmp_path / "a").exists()
    with folder.writing():
        folder.write_manifest(SETTINGS)
    return folder


def test_the_same_settings_resume_and_each_difference_is_named(begun):
    assert begun.check_settings(SETTINGS)
    with pytest.raises(InputError, match=r"another model, basis sto-3g \(now 6-31g\); repeat"):
        begun.check_settings(SETTINGS | {"model_hash": "cd", "level": {"basis": "6-31g", "grid": 4}})
    with pytest.raises(InputError, match="already holds results.*--resume"):
        begun.check_new()


def test_a_setting_that_was_not_recorded_has_its_former_value(begun):
    begun.write_manifest({"level": {"basis": "sto-3g"}}, version=1)
    assert begun.stored_settings() == {"level": {"basis": "sto-3g", "grid": 3}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "format version 3.*up to 2"),
        ({"format": "openmm-pmm run"}, "not an openmm-pmm toy"),
        ({"settings": []}, "entry 'settings'"),
        ({"version": "2"}, "entry 'version'"),
    ],
)
def test_another_manifest_is_refused(begun, change, message):
    begun.manifest_path.write_text(json.dumps(begun.manifest() | change))
    with pytest.raises(InputError, match=message):
        begun.check_settings(SETTINGS)


def test_results_without_a_manifest_are_not_overwritten(tmp_path):
    (tmp_path / "bands.csv").touch()
    with pytest.raises(InputError, match=r"already holds results \(bands.csv\)"):
        Folder(tmp_path).check_settings(SETTINGS)


@pytest.mark.parametrize("kind", [RunFolder, GrowthFolder, CheckFolder])
def test_every_folder_has_one_writer_and_advice_for_a_full_disk(kind, tmp_path):
    with pytest.raises(OSError, match="No space; finished results are kept"), kind(tmp_path).writing():
        with pytest.raises(InputError, match="another run is writing"), kind(tmp_path).writing():
            pass
        raise OSError(errno.ENOSPC, "No space")
    with kind(tmp_path).writing():  # the lock was released
        pass
