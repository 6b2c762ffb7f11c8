"""How the parts of a model become plain arrays, for storage."""

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError

_KINDS: dict[str, type["Record"]] = {}


class Record:
    """A dataclass that a model file can hold, field by field.

    Subclass it in a module of this package as `class MySurface(Record, kind="my-surface")`. The fields that
    the constructor takes are stored; each is an array of numbers, a number, a string, a tuple of strings,
    None, a Record, a tuple of Records, or a mapping of names to any of these. `__post_init__` must check them,
    since they may come from a damaged file. A field added later needs a default.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls.kind = kind
            _KINDS[kind] = cls

    def stored_fields(self) -> Mapping[str, Any]:
        """The constructor's arguments, by name."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.init}  # type: ignore[arg-type]

    def _set(self, **values: Any) -> None:
        """Assign fields of a frozen dataclass from `__post_init__`; arrays become read-only copies."""
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                value = np.array(value, order="C")
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        stored = self.stored_fields()
        plain = {name: dict(value) if isinstance(value, Mapping) else value for name, value in stored.items()}
        return _rebuild, (type(self), plain)


def _rebuild(cls: type[Record], values: Mapping[str, Any]) -> Record:
    return cls(**values)


def holds_foreign_code(value: Any) -> bool:
    """Whether a Record, or a field's value, has a part that is a user's own function or class."""
    if isinstance(value, Record):
        own = type(value).__module__.partition(".")[0] == __name__.partition(".")[0]
        return not own or holds_foreign_code(value.stored_fields())
    if isinstance(value, Mapping | tuple):
        return any(map(holds_foreign_code, value.values() if isinstance(value, Mapping) else value))
    return callable(value)


def record_class(kind: str) -> type[Record]:
    """The class of a stored kind. Only this package's own modules are searched."""
    if kind not in _KINDS:
        for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
            importlib.import_module(f"{__package__}.{module.name}")
    if kind not in _KINDS:
        raise InputError(f"it holds a part of the unknown kind '{kind}'; a newer openmm-pmm may read it")
    return _KINDS[kind]
