"""Every name, parameter and flag that a release documented still works. Entries are added, never changed."""

import argparse
import importlib
import inspect
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

from openmm_pmm.cli.main import main

RELEASED = json.loads((Path(__file__).parent.parent / "samples/names-v1.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Defaults that gave wrong results, as (name, parameter or flag, old value): new value.
CORRECTED_DEFAULTS = {
    ("build_model", "charges", "'natural'"): "'multipoles'",
    ("rigid_model", "charges", "'natural'"): "'multipoles'",
    ("build", "--charges", "'natural'"): "'multipoles'",
}


def plain(value):
    """A default as JSON holds it. Of any other object only its presence is compared."""
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, bool | int | float | str | tuple | None) else "object"


def parameters(function):
    return [[p.name, p.kind.name, plain(p.default)] for p in inspect.signature(function).parameters.values()]


def flags(command):
    """What the parser of a command knows of each flag and positional argument."""
    parsers = []

    def keep(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(argparse.ArgumentParser, "print_help", keep)
        main([command, "--help"])
    positional = iter(range(100))
    return {
        name: {
            "values": action.nargs,
            "required": action.required,
            "choices": action.choices and list(action.choices),
            "default": plain(action.default),
        }
        for action in parsers[0]._actions
        for name in action.option_strings or [f"argument {next(positional)}"]
    }


def assert_takes(function, released):
    now = parameters(function)
    by_name = {name: (kind, default) for name, kind, default in now}
    for place, (name, kind, default) in enumerate(released):
        assert name in by_name
        assert by_name[name][0] == kind or kind == "KEYWORD_ONLY"
        assert kind not in POSITIONAL or now[place][0] == name
        default = CORRECTED_DEFAULTS.get((getattr(function, "__name__", ""), name, default), default)
        assert default in ("required", by_name[name][1]), f"the default of {name}"
    for name, (kind, default) in by_name.items():
        assert name in [row[0] for row in released] or default != "required" or kind.startswith("VAR")


@pytest.mark.parametrize("module", RELEASED["names"])
def test_names_and_parameters(module):
    for name, released in RELEASED["names"][module].items():
        found = getattr(importlib.import_module(module), name)
        if "value" in released:
            assert found == pytest.approx(released["value"], rel=1e-12), name
        if "parameters" in released:
            assert_takes(found, released["parameters"])
        own_fields = [field.name for field in fields(found)] if is_dataclass(found) else []
        for member, takes in released.get("members", {}).items():
            assert hasattr(found, member) or member in own_fields, f"{name}.{member}"
            if takes is not None:
                assert_takes(getattr(found, member), takes)


def test_import_paths():
    for module in RELEASED["modules"]:
        assert importlib.import_module(module)


def test_a_star_import():
    names = {}
    exec("from openmm_pmm import *", names)
    assert set(names) >= set(RELEASED["names"]["openmm_pmm"]) - {"__version__"}


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_flags(command):
    now, released = flags(command), RELEASED["commands"][command]
    for name, was in released.items():
        default = CORRECTED_DEFAULTS.get((command, name, was["default"]), was["default"])
        assert (now[name]["values"], now[name]["default"]) == (was["values"], default), name
        assert now[name]["required"] <= was["required"], name
        assert now[name]["choices"] is None or set(now[name]["choices"]) >= set(was["choices"] or [None])
    assert not [name for name in now if name not in released and now[name]["required"]]


def test_a_broken_promise_is_noticed():
    released = parameters(lambda a, b=1: None)
    assert_takes(lambda a, b=1, c=2: None, released)
    for changed in (lambda b, a=1: None, lambda a, b=2: None, lambda a: None, lambda a, b=1, *, c: None):
        with pytest.raises(AssertionError):
            assert_takes(changed, released)
