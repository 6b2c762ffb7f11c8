"""The folder of a growing data set. Each file appears whole or not at all, so a run survives any kill."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from ...errors import InputError
from ...formats.xyz import read_xyz_frames
from ...model.shepard.data_point import DataPoint
from ...storage.files import PathLike, write_text
from ...storage.folder import ResumableFolder
from ...storage.hdf5 import read_record, write_record
from ...units import Array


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
            write_text(self.failure, result + "\n")

    def read(self) -> DataPoint:
        """The stored point."""
        return read_record(self.path, DataPoint)


def tasks_of(plan: Path) -> list[Task]:
    """The tasks of an xyz file. Their results go to the folder of its name, numbered from 1."""
    frames = read_xyz_frames(plan)
    return [Task(frame.positions, plan.with_suffix("") / f"{i:03}.h5") for i, frame in enumerate(frames, 1)]


class GrowthFolder(ResumableFolder):
    """The paths of a run; docs/interpolation.md describes them."""

    kind, version, digests = "growth", 2, ("geometry", "base")
    former_settings: ClassVar = {"decoherence_form": "edc_legacy"}
    resume_advice = "repeat the command"

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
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

    def check_new(self) -> None:
        """Refuse a folder that holds anything, or whose parent is missing."""
        if not self.path.parent.is_dir():
            raise InputError.at(self.path, None, f"there is no folder {self.path.parent}")
        super().check_new()
        if any(self.path.glob("[!.]*")):
            raise InputError.at(
                self.path, None, "this is neither empty nor a run of grow; choose a new folder"
            )
