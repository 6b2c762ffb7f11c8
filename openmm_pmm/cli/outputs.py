"""The check that a command's result replaces none of its inputs."""

import os
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..storage.files import PathLike, check_writable


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike | None]) -> Path:
    """`check_writable`; and even with `overwrite`, the path must be none of the command's inputs."""
    if os.path.exists(path) and any(
        name and os.path.exists(name) and os.path.samefile(name, path) for name in inputs
    ):
        raise InputError.at(path, None, "this is an input; give the result another name")
    path = check_writable(path, overwrite)
    if not os.access(path.parent, os.W_OK):
        raise InputError.at(path, None, "its folder cannot be written to")
    return path
