"""Back ends for the sums over the environment's charges: one interface, one test suite."""

import importlib
from typing import cast

from ..errors import InputError
from .interface import Kernels

DEFAULT_PLATFORM = "cpu"
KERNEL_PLATFORMS = ("reference", "cpu")


def get_kernels(platform: str | None = None) -> Kernels:
    """The sums of the platform "reference" (NumPy) or "cpu" (numba, the default)."""
    name = DEFAULT_PLATFORM if platform is None else str(platform).lower()
    if name not in KERNEL_PLATFORMS:
        raise InputError(f"unknown platform '{platform}'; choose from {', '.join(KERNEL_PLATFORMS)}")
    return cast(Kernels, importlib.import_module(f"{__name__}.{name}"))
