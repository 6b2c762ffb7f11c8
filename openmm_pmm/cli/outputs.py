"""Where a command writes: no input is replaced, and a refused run leaves no empty folder."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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


@contextmanager
def results_folder(path: Path) -> Iterator[None]:
    """Make a folder and its parents. Those that are new and still empty afterwards are removed again."""
    new = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with suppress(OSError):
            for folder in new:
                folder.rmdir()  # succeeds only if nothing was written
