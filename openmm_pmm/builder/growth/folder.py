"""The folder of a growing data set. Each file appears whole or not at all, so a run survives any kill."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...errors import InputError
from ...formats.xyz import read_xyz_frames
from ...model.shepard.data_point import DataPoint
from ...storage.files import PathLike, atomic_write
from ...storage.hdf5 import read_record, write_record
from ...storage.text import read_text
from ...units import Array

FORMAT, FORMAT_VERSION = "openmm-pmm growth", 2
# What every run of version 1 used, without recording it.
_FIRST_SETTINGS = {"decoherence_form": "edc_legacy"}


@dataclass(frozen=True, eq=False)
class Task:
    """A geometry (atoms, 3) in nm. Its result goes to `path`, or the reason for none to `failure`."""

    positions: Array
    path: Path

    @property
    def failure(self) -> Path:
        """The text file of a calculation that failed."""
        return self.path.with_suffix(".failed")

    @property
    def pending(self) -> bool:
        """Whether it is still to be computed."""
        return not self.path.exists() and not self.failure.exists()

    def store(self, result: DataPoint | str) -> None:
        """Write a point, or the reason for a failure."""
        self.path.parent.mkdir(exist_ok=True)
        if isinstance(result, DataPoint):
            write_record(result, self.path)
        else:
            with atomic_write(self.failure) as temporary:
                temporary.write_text(result + "\n", encoding="utf-8")

    def read(self) -> DataPoint:
        """The stored point."""
        return read_record(self.path, DataPoint)


def tasks_of(plan: Path) -> list[Task]:
    """The tasks of an xyz file. Their results go to the folder of its name, numbered from 1."""
    frames = read_xyz_frames(plan)
    return [Task(frame.positions, plan.with_suffix("") / f"{i:03}.h5") for i, frame in enumerate(frames, 1)]


class GrowthFolder:
    """The paths of a run; docs/interpolation.md describes them."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.settings = self.path / "settings.json"
        self.reference = self.path / "reference.h5"
        self.model = self.path / "model.h5"

    def round(self, number: int) -> Path:
        """The xyz file with the geometries of a round. Round 0 is the reference geometry."""
        return self.path / f"round-{number:03}.xyz"

    def test(self, points: int, count: int) -> Path:
        """The xyz file with `count` fresh geometries from the surface of so many points."""
        return self.path / f"test-{count}-of-{points}.xyz"

    def rounds(self) -> list[list[Task]]:
        """The tasks of each round that has been planned."""
        rounds: list[list[Task]] = []
        while self.round(len(rounds)).exists():
            rounds.append(tasks_of(self.round(len(rounds))))
        return rounds

    def stored_settings(self) -> dict[str, Any] | None:
        """The settings of the run that has begun here, if one has. A folder that holds anything else is refused."""
        if not self.settings.exists():
            if self.path.exists() and (
                not self.path.is_dir() or any(not file.name.startswith(".") for file in self.path.iterdir())
            ):
                raise InputError.at(
                    self.path, None, "this is neither empty nor a run of grow; choose a new folder"
                )
            if not self.path.parent.is_dir():
                raise InputError.at(self.path, None, f"there is no folder {self.path.parent}")
            return None
        try:
            stored = json.loads(read_text(self.settings))
            name, version, known = stored["format"], int(stored["version"]), dict(stored["settings"])
        except (ValueError, KeyError, TypeError):
            name = None
        if name != FORMAT:
            raise InputError.at(self.settings, None, "these are not the settings of a run of grow")
        if version > FORMAT_VERSION:
            raise InputError.at(
                self.settings,
                None,
                f"it has format version {version}, and this release reads up to {FORMAT_VERSION}; "
                "upgrade openmm-pmm",
            )
        return _FIRST_SETTINGS | known

    def check(self, settings: Mapping[str, Any]) -> bool:
        """Whether a run has begun here. One with other settings is refused."""
        if (known := self.stored_settings()) is None:
            return False
        changes = [
            f"another {key}" if key in ("geometry", "base") else f"{key} {known.get(key)} (now {value})"
            for key, value in json.loads(json.dumps(settings)).items()
            if known.get(key) != value
        ]
        if changes:
            raise InputError.at(
                self.path,
                None,
                f"this run began with {', '.join(changes)}; repeat its settings, or choose a new folder",
            )
        return True

    def begin(self, settings: Mapping[str, Any]) -> None:
        """Write the settings."""
        with atomic_write(self.settings) as temporary:
            content = {"format": FORMAT, "version": FORMAT_VERSION, "settings": settings}
            temporary.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder, and keep other processes out. The system lifts the lock when this one ends."""
        self.path.mkdir(exist_ok=True)
        try:
            held = FileLock(self.path / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError.at(self.path, None, "another process is working in this folder") from None
        with held:
            yield
