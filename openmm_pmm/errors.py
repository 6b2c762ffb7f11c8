"""The package's exceptions and warnings."""

import importlib
import os
import re
import sys
import warnings
from types import ModuleType

# A warning points past these: the package, and what calls back into it. A dataclass's generated __init__ has no
# file, so frames are told by their module.
_NOT_THE_USERS = ("openmm_pmm", "dataclasses", "functools", "contextlib")


class InputError(ValueError):
    """A mistake in what the user gave. The message says what was found, and what was expected."""

    @classmethod
    def at(cls, path: str | os.PathLike[str], line: int | None, cause: str) -> "InputError":
        """The error for a place in a file; lines count from 1."""
        return cls(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


class SimulationError(RuntimeError):
    """A calculation that started well and cannot go on."""


class PMMWarning(UserWarning):
    """An input that is physically doubtful, or a part of it that is left unused."""


def warn(message: str) -> None:
    """Issue a `PMMWarning` that points at the user's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, PMMWarning, stacklevel=level)


def warn_once(message: str) -> None:
    """Warn, then filter this text out. The filter ends with any `catch_warnings` block that it was set in."""
    warn(message)
    pattern = re.escape(message)
    if not any(getattr(entry[1], "pattern", None) == pattern for entry in warnings.filters):
        warnings.filterwarnings("ignore", pattern, PMMWarning)


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which the '{extra}' extra installs: "
            f'run pip install ".[{extra}]" in the openmm-pmm folder (openmm-pmm[{extra}])'
        ) from error
