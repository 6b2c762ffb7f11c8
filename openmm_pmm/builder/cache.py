"""The results of a build's expensive stages, kept so that the build resumes after a kill."""

import hashlib
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, warn
from ..storage.files import PathLike, atomic_write
from ..storage.folder import ResumableFolder

# Arrays and numbers by name. Numbers come back as arrays without dimensions.
Arrays: TypeAlias = Mapping[str, Any]

# Arrays of inputs that agree to this many decimals are the same; for positions that is 1e-7 angstrom.
_DECIMALS = 8


@dataclass(frozen=True)
class Cache:
    """Results by name, each in a file of `folder`. Without a folder nothing is kept.

    A name stands for one result only together with its inputs: `cache.for_inputs(positions, level).get(...)`.
    """

    folder: Path | None = None
    key: str = ""

    def for_inputs(self, *inputs: Any) -> "Cache":
        """The part of the cache for results that also depend on these: arrays, or anything with a lasting `repr`."""
        parts = [
            (np.round(part, _DECIMALS) + 0.0).tolist() if isinstance(part, np.ndarray) else part
            for part in inputs
        ]
        return replace(self, key=hashlib.sha256(repr([self.key, *parts]).encode()).hexdigest()[:16])

    def get(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """The stored result, or else that of `compute`, which is then stored. `name` goes into a file's name."""
        if self.folder is None:
            return compute()
        path = self.folder / f"{name}.{self.key or 'all'}.npz"
        if path.exists():
            try:
                with open(path, "rb") as file, np.load(file) as stored:
                    return dict(stored)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                warn(f"{path} is damaged, and is computed again")
        arrays: Arrays = {part: np.asarray(value) for part, value in compute().items()}
        with atomic_write(path, overwrite=True) as temporary:
            np.savez(temporary, **arrays)
        return arrays


NO_CACHE = Cache()


class _BuildFolder(ResumableFolder):
    """It has no settings, since each file's name holds a hash of its inputs. So a changed flag loses no work."""

    kind, manifest_name, resume_advice = "build", "build.json", "repeat the command"

    def results_so_far(self) -> list[Path]:
        return list(self.path.glob("*.npz"))


@contextmanager
def work_folder(path: PathLike) -> Iterator[Cache]:
    """A cache in a folder of its own, which is removed if the block succeeds, and is resumed otherwise."""
    folder = _BuildFolder(path)
    is_begun = folder.check_settings({})
    if not is_begun and any(folder.path.glob("[!.]*")):
        raise InputError.at(path, None, "a build keeps its work here, but the folder holds other files")
    with folder.writing():
        if not is_begun:
            folder.write_manifest({})
        try:
            yield Cache(folder.path)
            for result in folder.results_so_far():
                result.unlink()
        finally:
            if not folder.results_so_far():
                for leftover in (*folder.path.glob(".*.json"), folder.manifest_path, folder.path / ".lock"):
                    leftover.unlink(missing_ok=True)
                with suppress(OSError):  # a user's own file stays
                    folder.path.rmdir()
