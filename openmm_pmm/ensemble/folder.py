"""The run folder. Every file in it appears whole or not at all, so a kill or a full disk leaves it resumable.

run.json                  the format version, and all that decides the results
start.npz                 the equilibrated start
trajectories/000012.npz   a finished trajectory's `TrajectoryRecord`
trajectories/000013.txt   why a trajectory failed
hops.csv                  all hops, by trajectory and time
"""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..dynamics.reporters.logs import HOP_COLUMNS, hop_row
from ..errors import InputError
from ..prepare.thermal import Start
from ..storage.files import atomic_write, write_text
from ..storage.folder import ResumableFolder
from ..storage.tables import Columns, write_csv
from .record import TrajectoryRecord
from .report.tables import TABLES

ENSEMBLE_HOP_COLUMNS: Columns = (("trajectory", int), *HOP_COLUMNS)

T = TypeVar("T", Start, TrajectoryRecord)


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


class RunFolder(ResumableFolder):
    """The files of one ensemble."""

    kind, version, manifest_name, settings_key = "run", 2, "run.json", "definition"
    entries: ClassVar = {"versions": list, "trajectories": int}
    former_settings: ClassVar = {
        "settings": {"decoherence_form": "edc_legacy", "landau_zener_revision": 1},
        "system_revision": 1,
        "backend": "cpu",
    }
    results = (
        "start.npz",
        "trajectories",
        "hops.csv",
        "states.csv",
        "trajectory.png",
        "report.html",
        *TABLES,
    )

    def system_revision(self) -> int:
        """The `revision` with which the run's System is read and given its force; for a new run, the latest."""
        return int(self.stored_settings().get("system_revision", 2))

    def begin(self, definition: Mapping[str, Any], versions: Mapping[str, str], trajectories: int) -> None:
        """Record a new run, or check that the one which is here has the same `definition`."""
        manifest = self.manifest() if self.is_run() and self.check_settings(definition) else {"versions": []}
        if versions not in manifest["versions"]:
            manifest["versions"].append(versions)
        self.write_manifest(definition, **manifest | {"trajectories": trajectories})
        (self.path / "trajectories").mkdir(exist_ok=True)

    def start(self) -> Start | None:
        """The equilibrated start, once there is one."""
        return _load(path, Start) if (path := self.path / "start.npz").exists() else None

    def save_start(self, start: Start) -> None:
        """Keep the equilibrated start."""
        _save(self.path / "start.npz", start)

    def _file(self, index: int, suffix: str) -> Path:
        return self.path / "trajectories" / f"{index:06d}{suffix}"

    def _indices(self, suffix: str) -> list[int]:
        names = (path.stem for path in self.path.glob(f"trajectories/*{suffix}"))
        return sorted(int(name) for name in names if name.isdecimal())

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
            write_text(self._file(index, ".txt"), outcome + "\n", overwrite=True)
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
