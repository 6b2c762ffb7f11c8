"""How the kernels are compiled, and where they are cached. Every kernel of the package comes through here.

The cache is never beside the code: an installation may be read-only, and pip does not remove files that it did
not write. Loading a cache runs its code, so only a folder that no other user can write is used.
"""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np

# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "nsz", "arcp"}
_USER = os.geteuid() if os.name == "posix" else None
_SHARED_SOURCE = Path(__file__).read_bytes() + Path(__file__).with_name("vectors.py").read_bytes()

# For each module with kernels, a digest of all that is compiled into them.
_digests: dict[str, str] = {}


def _digest(module: str) -> str:
    """A digest of a module's source, and of the kernels and constants that it has imported."""
    if module not in _digests:
        names = vars(sys.modules[module])
        digest = hashlib.sha256(_SHARED_SOURCE + Path(names["__file__"]).read_bytes())
        for value in names.values():
            if isinstance(value, int | float | complex | np.ndarray):
                digest.update(np.asarray(value).tobytes())
            else:
                origin = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
                digest.update(_digests.get(origin, "").encode())
        _digests[module] = digest.hexdigest()[:16]
    return _digests[module]


def _make_private(folder: Path) -> None:
    """Make a folder that this user can write and no other can enter or replace, or raise an OSError."""
    for part in (*reversed(folder.parents), folder):
        if not part.exists():
            part.mkdir(0o700, exist_ok=True)
        status = part.lstat()
        # In a sticky folder, such as /tmp, only its owner can replace an entry.
        forbidden = 0o077 if part == folder else 0 if status.st_mode & stat.S_ISVTX else 0o022
        if _USER is not None and (status.st_uid not in (0, _USER) or status.st_mode & forbidden):
            raise PermissionError(f"other users can write {part}")
    with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
        probe.write(b"0")  # fails on a full disk too


@cache
def cache_folder(module: str) -> Path | None:
    """The folder for a module's compiled kernels, or None if there is no safe one."""
    places: list[Callable[[], Path]] = [
        lambda: Path(
            numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "openmm-pmm"
        ),
        lambda: Path(tempfile.gettempdir(), f"openmm-pmm-{_USER}"),
    ]
    for place in places:
        with suppress(OSError, RuntimeError):  # the latter if the user has no home
            _make_private(folder := place().resolve() / f"{module}-{_digest(module)}")
            return folder
    return None


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """numba's `njit` with the package's cache, as `@compiled` or `@compiled(option=...)`."""
    if function is None:
        return partial(compiled, **options)
    if (folder := cache_folder(function.__module__)) is None:
        return numba.njit(**options)(function)
    # numba reads this setting when it wraps a function. Other libraries' kernels keep their own place.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual


kernel = compiled(nogil=True, error_model="numpy", fastmath=_FAST, no_cfunc_wrapper=True)
# A part of kernels. It is always inlined, so that the vectors which it takes and returns stay in registers.
inlined = numba.njit(
    error_model="numpy", fastmath=_FAST, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
)
