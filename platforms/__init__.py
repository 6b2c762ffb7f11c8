"""Back ends for the sums over the environment's charges: one interface, one test suite."""

import importlib
from typing import cast

from ..errors import InputError
from .interface import Kernels

DEFAULT_PLATFORM = "cpu"
KERNEL_PLATFORMS = ("reference", "cpu")
# It makes forces of OpenMM's own, and so has no sums to call.
NATIVE_PLATFORM = "customcv"


def platform_named(platform: str | None) -> str:
    """The proper name of a platform; None is the default one."""
    name = DEFAULT_PLATFORM if platform is None else str(platform).lower()
    if name not in (names := (*KERNEL_PLATFORMS, NATIVE_PLATFORM)):
        raise InputError(f"unknown platform '{platform}'; choose from {', '.join(names)}")
    return name


def get_kernels(platform: str | None = None) -> Kernels:
    """The sums of the platform "reference" (NumPy) or "cpu" (numba, the default)."""
    if (name := platform_named(platform)) == NATIVE_PLATFORM:
        raise InputError(
            f"the platform '{name}' is for a PMMForce alone; choose from {', '.join(KERNEL_PLATFORMS)}"
        )
    return cast(Kernels, importlib.import_module(f"{__name__}.{name}"))
