"""Back ends for the sums over the environment's charges: one interface, one test suite."""

import importlib
from typing import cast

from ..errors import InputError
from .interface import Kernels

DEFAULT_BACKEND = "cpu"
KERNEL_BACKENDS = ("reference", "cpu")
# It makes forces of OpenMM's own, and so has no sums to call.
NATIVE_BACKEND = "customcv"
BACKENDS = (*KERNEL_BACKENDS, NATIVE_BACKEND)


def backend_named(backend: str | None, platform: str | None = None) -> str:
    """The proper name of a back end, which is given as `backend` or by its older name `platform`."""
    names = {str(name).lower() for name in (backend, platform) if name is not None}
    if len(names) > 1:
        raise InputError(f"backend='{backend}' and platform='{platform}' disagree; give only backend")
    if (name := min(names, default=DEFAULT_BACKEND)) not in BACKENDS:
        raise InputError(f"unknown backend '{backend or platform}'; choose from {', '.join(BACKENDS)}")
    return name


def get_kernels(backend: str | None = None) -> Kernels:
    """The sums of the back end "reference" (NumPy) or "cpu" (numba, the default)."""
    if (name := backend_named(backend)) == NATIVE_BACKEND:
        raise InputError(
            f"the backend '{name}' is for a PMMForce alone; choose from {', '.join(KERNEL_BACKENDS)}"
        )
    return cast(Kernels, importlib.import_module(f"{__name__}.{name}"))
