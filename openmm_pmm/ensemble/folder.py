"""The run folder. Every file in it appears whole or not at all, so a kill or a full disk leaves it resumable.

run.json                  the format version, and all that decides the results
start.npz                 the equilibrated start
trajectories/000012.npz   a finished trajectory's `TrajectoryRecord`
trajectories/000013.txt   why a trajectory failed
hops.csv                  all hops, by trajectory and time
"""

import errno
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from filelock import FileLock, Timeout

from ..dynamics.reporters.logs import HOP_COLUMNS, hop_row
from ..errors import InputError
from ..storage.files import PathLike, atomic_write, check_results_folder
from ..storage.tables import Columns, write_csv
from .record import TrajectoryRecord
from .report.tables import TABLE_NAMES
from .trajectory import Start

FOLDER_VERSION = 2
ENSEMBLE_HOP_COLUMNS: Columns = (("trajectory", int), *HOP_COLUMNS)

_FORMAT = "openmm-pmm run"
# What every run of version 1 used, without recording it.
_FIRST_SETTINGS = {"decoherence_form": "edc_legacy", "landau_zener_revision": 1}
_FIRST_DEFINITION = {"system_revision": 1}
_ENTRIES = {"version": int, "definition": dict, "versions": list, "trajectories": int}
_RESULTS = (
    "run.json",
    "start.npz",
    "trajectories",
    "hops.csv",
    "states.csv",
    "trajectory.png",
    "report.html",
    *TABLE_NAMES,
)

T = TypeVar("T", Start, TrajectoryRecord)


def is_full_disk(error: Exception) -> bool:
    """Whether a write failed for lack of room, or for a quota."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _save(path: Path, value: Start | TrajectoryRecord) -> None:
    with atomic_write(path, overwrite=True) as temporary:
        np.savez(temporary, **{name: array for name, array in vars(value).items() if array is not None})


def _load(path: Path, kind: type[T]) -> T:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return kind(**arrays)
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError.at(
            path, None, f"the file is damaged ({error}); remove it and resume the run"
        ) from None


def _differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> Iterator[str]:
    for name, value in wanted.items():
        if isinstance(value, Mapping):
            yield from _differences(stored.get(name, {}), value)
        elif stored.get(name) != value:
            hashed = name.endswith("_hash")
            yield (
                f"another {name.removesuffix('_hash')}"
                if hashed
                else f"{name} {stored.get(name)}, now {value}"
            )


class RunFolder:
    """The files of one ensemble."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._trajectories = self.path / "trajectories"

    def check_new(self) -> None:
        """Refuse a folder that holds results."""
        try:
            check_results_folder(self.path, ["run.json"] if self.is_run() else _RESULTS)
        except InputError as error:
            if not self.is_run():
                raise
            raise InputError(f"{error}; or continue that run with --resume") from None

    def is_run(self) -> bool:
        """Whether a run was begun here."""
        return (self.path / "run.json").is_file()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Be the folder's only writer. The system releases the lock of a process that is killed."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError.at(self.path, None, "another run is writing to this folder") from None
        try:
            yield
        except OSError as error:
            if not is_full_disk(error):
                raise
            advice = "finished trajectories are kept: make room, and continue with --resume"
            raise OSError(error.errno, f"{error.strerror}; {advice}", str(self.path)) from error
        finally:
            lock.release()

    def manifest(self) -> dict[str, Any]:
        """The contents of run.json. A setting that an older version lacks has the value that it ran with."""
        path = self.path / "run.json"
        if not self.is_run():
            raise InputError.at(self.path, None, "this is not a run folder: it has no run.json")
        try:
            manifest = json.loads(path.read_text(encoding="utf-8", errors="replace"))
        except json.JSONDecodeError as error:
            raise InputError.at(path, error.lineno, f"the file is damaged ({error.msg})") from None
        if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
            raise InputError.at(path, None, f"this is not an {_FORMAT}")
        if isinstance(manifest.get("version"), int) and manifest["version"] > FOLDER_VERSION:
            raise InputError.at(
                path, None, f"it has format version {manifest['version']}; upgrade openmm-pmm"
            )
        for name, kind in _ENTRIES.items():
            if not isinstance(manifest.get(name), kind):
                raise InputError.at(
                    path, None, f"the file is damaged (its entry '{name}' is missing or wrong)"
                )
        definition = manifest["definition"]
        definition.setdefault("backend", "cpu")
        if manifest["version"] == 1 and isinstance(definition.get("settings"), dict):
            definition |= _FIRST_DEFINITION | {"settings": definition["settings"] | _FIRST_SETTINGS}
        return manifest

    def system_revision(self) -> int:
        """The `revision` with which the run's System is read and given its force; for a new run, the latest."""
        return int(self.manifest()["definition"].get("system_revision", 1)) if self.is_run() else 2

    def begin(self, definition: Mapping[str, Any], versions: Mapping[str, str], trajectories: int) -> None:
        """Record a new run, or check that the one which is here has the same `definition`."""
        manifest: dict[str, Any] = {
            "format": _FORMAT,
            "version": FOLDER_VERSION,
            "definition": definition,
            "versions": [],
        }
        if self.is_run():
            manifest = self.manifest()
            if changed := list(_differences(manifest["definition"], json.loads(json.dumps(definition)))):
                raise InputError.at(self.path, None, f"cannot resume a run that had {'; '.join(changed)}")
        if versions not in (used := list(manifest["versions"])):
            used.append(versions)
        with atomic_write(self.path / "run.json", overwrite=True) as temporary:
            text = json.dumps(manifest | {"versions": used, "trajectories": trajectories}, indent=1)
            temporary.write_text(text + "\n", encoding="utf-8")
        self._trajectories.mkdir(exist_ok=True)

    def start(self) -> Start | None:
        """The equilibrated start, once there is one."""
        return _load(path, Start) if (path := self.path / "start.npz").exists() else None

    def save_start(self, start: Start) -> None:
        """Keep the equilibrated start."""
        _save(self.path / "start.npz", start)

    def _file(self, index: int, suffix: str) -> Path:
        return self._trajectories / f"{index:06d}{suffix}"

    def _indices(self, suffix: str) -> list[int]:
        return sorted(
            int(path.stem) for path in self._trajectories.glob(f"*{suffix}") if path.stem.isdecimal()
        )

    def finished(self) -> list[int]:
        """The indices of the finished trajectories, in order."""
        return self._indices(".npz")

    def failures(self) -> dict[int, str]:
        """Why each trajectory that has no result failed."""
        failed = sorted(set(self._indices(".txt")) - set(self.finished()))
        return {index: self._file(index, ".txt").read_text(encoding="utf-8").strip() for index in failed}

    def save(self, index: int, outcome: TrajectoryRecord | str) -> None:
        """Keep a trajectory's record, or the reason why it has none."""
        if isinstance(outcome, str):
            with atomic_write(self._file(index, ".txt"), overwrite=True) as temporary:
                temporary.write_text(outcome + "\n", encoding="utf-8")
        else:
            _save(self._file(index, ".npz"), outcome)
            self._file(index, ".txt").unlink(missing_ok=True)

    def record(self, index: int) -> TrajectoryRecord:
        """A finished trajectory."""
        return _load(self._file(index, ".npz"), TrajectoryRecord)

    def write_hops(self) -> None:
        """Make hops.csv anew from the finished trajectories."""
        rows = ([index, *hop_row(hop)] for index in self.finished() for hop in self.record(index).hops)
        write_csv(self.path / "hops.csv", [name for name, _ in ENSEMBLE_HOP_COLUMNS], rows, overwrite=True)
