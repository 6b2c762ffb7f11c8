"""The folder of a long calculation. Each file appears whole or not at all, so it resumes after any kill."""

import errno
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from filelock import FileLock, Timeout

from ..errors import InputError
from .files import PathLike, check_results_folder, write_text
from .text import read_text

Settings = Mapping[str, Any]


def is_full_disk(error: Exception) -> bool:
    """Whether a write failed for lack of room, or for a quota."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _completed(stored: Settings, defaults: Settings) -> dict[str, Any]:
    merged = dict(stored)
    for name, value in defaults.items():
        found = merged.setdefault(name, value)
        if isinstance(value, Mapping) and isinstance(found, Mapping):
            merged[name] = _completed(found, value)
    return merged


class ResumableFolder:
    """A subclass sets the attributes, and adds its own files.

    A calculation calls `check_settings` before any long work. Then, inside `writing`, it calls
    `write_manifest` if that found no run, and computes the files that are missing.

    Attributes:
        kind, version: the manifest's format is "openmm-pmm KIND", in this version.
        manifest_name: the JSON file that marks a run as begun.
        settings_key: the manifest's entry with all that decides the results.
        entries: the types of its further entries.
        former_settings: the values that older versions ran with, without recording them.
        digests: the settings that are hashes, as are those named "..._hash". A refusal leaves out their values.
        results: the files that a new run must not find.
        resume_advice: how a user continues.
    """

    kind: ClassVar[str]
    version: ClassVar[int] = 1
    manifest_name: ClassVar[str] = "settings.json"
    settings_key: ClassVar[str] = "settings"
    entries: ClassVar[Mapping[str, type]] = {}
    former_settings: ClassVar[Settings] = {}
    digests: ClassVar[tuple[str, ...]] = ()
    results: ClassVar[tuple[str, ...]] = ()
    resume_advice: ClassVar[str] = "continue with --resume"

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.manifest_path = self.path / self.manifest_name

    def is_run(self) -> bool:
        """Whether a run was begun here."""
        return self.manifest_path.is_file()

    def check_new(self) -> None:
        """Refuse a folder that holds results, or cannot be made. The folder is not created."""
        if self.is_run():
            advice = f"choose another, or {self.resume_advice}"
            raise InputError.at(
                self.path, None, f"the folder already holds results ({self.manifest_name}); {advice}"
            )
        check_results_folder(self.path, self.results)
        existing = next(path for path in (self.path, *self.path.absolute().parents) if path.exists())
        if not (existing.is_dir() and os.access(existing, os.W_OK)):
            raise InputError.at(self.path, None, f"{existing} is no folder that can be written to")

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Make the folder, and be its only writer. The system releases the lock of a process that is killed."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.path / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError.at(self.path, None, "another run is writing to this folder") from None
        try:
            with lock:
                yield
        except OSError as error:
            if not is_full_disk(error):
                raise
            advice = f"finished results are kept: make room, and {self.resume_advice}"
            raise OSError(error.errno, f"{error.strerror}; {advice}", str(self.path)) from error

    def manifest(self) -> dict[str, Any]:
        """The manifest's contents. A setting that an older version lacks has the value that it ran with."""
        path = self.manifest_path
        if not self.is_run():
            raise InputError.at(self.path, None, f"this is not a {self.kind} folder: it has no {path.name}")
        try:
            manifest = json.loads(read_text(path))
        except json.JSONDecodeError as error:
            raise InputError.at(path, error.lineno, f"the file is damaged ({error.msg})") from None
        if not isinstance(manifest, dict) or manifest.get("format") != f"openmm-pmm {self.kind}":
            raise InputError.at(path, None, f"this is not an openmm-pmm {self.kind}")
        if isinstance(version := manifest.get("version"), int) and version > self.version:
            cause = f"it has format version {version}, and this release reads up to {self.version}"
            raise InputError.at(path, None, f"{cause}; upgrade openmm-pmm")
        for name, kind in {"version": int, self.settings_key: dict, **self.entries}.items():
            if not isinstance(manifest.get(name), kind):
                raise InputError.at(
                    path, None, f"the file is damaged (its entry '{name}' is missing or wrong)"
                )
        return manifest | {self.settings_key: _completed(manifest[self.settings_key], self.former_settings)}

    def write_manifest(self, settings: Settings, **entries: Any) -> None:
        """Record the settings and the further entries."""
        manifest = {"format": f"openmm-pmm {self.kind}", "version": self.version, self.settings_key: settings}
        write_text(self.manifest_path, json.dumps(manifest | entries, indent=1) + "\n", overwrite=True)

    def stored_settings(self) -> Settings:
        """The settings that the run began with; empty if none has begun."""
        return self.manifest()[self.settings_key] if self.is_run() else {}

    def check_settings(self, settings: Settings) -> bool:
        """Whether a run was begun here. One with other settings is refused, as is a folder of other results."""
        if not self.is_run():
            self.check_new()
            return False
        if changes := ", ".join(self._differences(self.stored_settings(), json.loads(json.dumps(settings)))):
            raise InputError.at(
                self.path, None, f"this run began with {changes}; repeat its settings, or choose a new folder"
            )
        return True

    def _differences(self, stored: Any, wanted: Settings) -> Iterator[str]:
        for name, value in wanted.items():
            found = stored.get(name)
            if isinstance(value, Mapping) and isinstance(found, Mapping):
                yield from self._differences(found, value)
            elif found != value and (name in self.digests or name.endswith("_hash")):
                yield f"another {name.removesuffix('_hash')}"
            elif found != value:
                yield f"{name} {found} (now {value})"
