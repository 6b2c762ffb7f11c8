"""Opening users' files, and writing results so that none is half-written or silently overwritten."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from ..errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to read a file into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror or error}") from None


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Name the file in the system's refusal to write, which a full disk does not."""
    try:
        yield
    except OSError as error:
        if error.errno is None or error.filename is not None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def append_bytes(path: PathLike, data: bytes) -> None:
    """Add all of `data` to a file, or none of it."""
    with writing(path), open(path, "ab", buffering=0) as file:
        done = 0
        try:
            while done < len(data):
                done += file.write(data[done:])
        except OSError:
            if done:
                file.truncate(file.tell() - done)
            raise


def check_writable(path: PathLike, overwrite: bool = False) -> Path:
    """Refuse, before any long work, a path that exists or whose folder does not."""
    path = Path(path)
    if path.is_dir():
        raise InputError.at(path, None, "this is a folder; give a file name")
    if path.exists() and not overwrite:
        raise InputError.at(path, None, "the file exists already; choose another name, or remove it first")
    if not path.parent.is_dir():
        raise InputError.at(path, None, f"there is no folder {path.parent}")
    return path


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
def atomic_write(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which becomes `path` only if the block succeeds."""
    path = check_writable(path, overwrite)
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        with writing(path):
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, overwrite: bool = False) -> None:
    """Write a UTF-8 file, whole or not at all."""
    with atomic_write(path, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def check_results_folder(path: PathLike, names: Iterable[str]) -> Path:
    """Refuse a folder that holds any of the files `names`. The folder is not created."""
    path = Path(path)
    if path.exists() and not path.is_dir():
        raise InputError.at(path, None, "this is a file; the results need a folder")
    if found := [name for name in names if (path / name).exists()]:
        raise InputError.at(
            path, None, f"the folder already holds results ({', '.join(found)}); choose another, or move them"
        )
    return path
