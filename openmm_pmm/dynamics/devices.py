"""The choice among OpenMM's platforms."""

import os

import openmm

_POCL = "Portable Computing Language"


def fastest_platform() -> openmm.Platform:
    """The platform that OpenMM would choose, but never OpenCL through pocl, which is slower than CPU."""
    best = max(
        map(openmm.Platform.getPlatform, range(openmm.Platform.getNumPlatforms())),
        key=openmm.Platform.getSpeed,
    )
    if best.getName() == "OpenCL" and "OPENMM_DEFAULT_PLATFORM" not in os.environ:
        devices = best.getDevices()
        if devices and all(device["OpenCLPlatformName"] == _POCL for device in devices):
            return openmm.Platform.getPlatformByName("CPU")
    # A platform's plug-in may load on a machine that has no device for it.
    probe = openmm.System()
    probe.addParticle(1)
    return openmm.Context(probe, openmm.VerletIntegrator(1)).getPlatform()


def uses_single_precision(context: openmm.Context) -> bool:
    """Whether OpenMM computes this Context's own forces in single precision."""
    platform = context.getPlatform()
    if "Precision" in platform.getPropertyNames():
        return bool(platform.getPropertyValue(context, "Precision") != "double")
    return bool(platform.getName() == "CPU")


def has_several_threads(context: openmm.Context) -> bool:
    """Whether this Context is on the CPU platform, and was given more than one core."""
    platform = context.getPlatform()
    return platform.getName() == "CPU" and int(platform.getPropertyValue(context, "Threads")) > 1
