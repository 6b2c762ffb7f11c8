import openmm
import pytest
from native import OPENMM_PLATFORMS

from openmm_pmm.dynamics.devices import fastest_platform


@pytest.mark.parametrize("platform", OPENMM_PLATFORMS[-1:])
def test_pocl_is_not_the_default(platform, monkeypatch):
    devices = openmm.Platform.getPlatformByName(platform).getDevices()
    if {device["OpenCLPlatformName"] for device in devices} != {"Portable Computing Language"}:
        pytest.skip("this machine has a real OpenCL device")
    monkeypatch.delenv("OPENMM_DEFAULT_PLATFORM", raising=False)
    assert fastest_platform().getName() == "CPU"


def test_openmms_own_setting_holds(monkeypatch):
    monkeypatch.setenv("OPENMM_DEFAULT_PLATFORM", "Reference")
    assert fastest_platform().getName() == "Reference"
