"""Electronic states as plain arrays, so that a `Cache` can keep them."""

import json
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .cache import Arrays, Cache
from .casscf import ActiveSpace, Orbitals
from .methods.casscf import ActiveStates
from .methods.common.electronic_states import ElectronicStates
from .methods.common.excitations import Channel, Excitations
from .methods.common.multireference import MultireferenceStates
from .methods.common.multireference_space import MultireferenceSpace

_PARTS = (ElectronicStates, Excitations, Channel, ActiveStates, ActiveSpace, Orbitals, MultireferenceStates)
_CLASSES = {part.__name__: part for part in (*_PARTS, MultireferenceSpace)}


class _UnknownPartError(Exception):
    """The states hold an object that has no stored form, such as a new method's wavefunctions."""


def cached_states(
    cache: Cache, name: str, molecule: Any, compute: Callable[[], ElectronicStates]
) -> ElectronicStates:
    """`cache.get` for the states of PySCF's `molecule`."""
    computed: list[ElectronicStates] = []

    def as_arrays() -> Arrays:
        computed.append(compute())
        arrays: dict[str, Any] = {}
        layout = _layout(replace(computed[0], molecule=None), arrays)
        return arrays | {"layout": json.dumps(layout)}

    try:
        stored = cache.get(name, as_arrays)
    except _UnknownPartError:
        return computed[0]
    return replace(_rebuilt(json.loads(str(stored["layout"])), stored), molecule=molecule)


def _layout(value: Any, arrays: dict[str, Any]) -> Any:
    """A value as JSON holds it. Its arrays are added to `arrays`, and named in their place."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, tuple):
        return [_layout(part, arrays) for part in value]
    if isinstance(value, dict):
        return {"items": _layout(tuple(value.items()), arrays)}
    if isinstance(value, MultireferenceSpace):
        given = {"electrons": value.electrons, "active": value.active, "external": value.size - value.active}
    elif type(value) in _PARTS:
        given = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    elif isinstance(value, np.generic | int | float | str | None):
        return value.item() if isinstance(value, np.generic) else value
    else:
        raise _UnknownPartError
    return {"class": type(value).__name__, "fields": {n: _layout(part, arrays) for n, part in given.items()}}


def _rebuilt(layout: Any, arrays: Arrays) -> Any:
    if isinstance(layout, list):
        return tuple(_rebuilt(part, arrays) for part in layout)
    if not isinstance(layout, dict):
        return layout
    if "array" in layout:
        return arrays[layout["array"]]
    if "items" in layout:
        return dict(_rebuilt(layout["items"], arrays))
    return _CLASSES[layout["class"]](**{n: _rebuilt(part, arrays) for n, part in layout["fields"].items()})
