"""The folder of `openmm-pmm spectrum`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import quote

from ..errors import InputError, warn
from ..prepare.solvents.catalog import Solvent
from ..storage.folder import ResumableFolder, Settings
from ..storage.hdf5 import digest, read_record, write_record
from ..storage.text import read_text
from .sampling import Run, Samples

MODEL, BANDS, CHECKS, REPORT, CURVES, PLOT = (
    "model.h5",
    "bands.csv",
    "checks.csv",
    "report.html",
    "curves",
    "spectra",
)
_SAMPLES = "samples"


class SpectrumFolder(ResumableFolder):
    """The model, a file of samples for each run, and the results, which are written anew each time.

    The manifest has a hash of each solvent that was begun. Further solvents may join them.
    """

    kind, manifest_name, resume_advice = "solvent spectra", "spectrum.json", "repeat the command"
    entries = {"solvents": dict}
    digests = ("molecule",)
    results = (MODEL, BANDS, CHECKS, REPORT, CURVES, _SAMPLES, f"{PLOT}.png", f"{PLOT}.svg", f"{PLOT}.pdf")

    def begin(self, settings: Settings, solvents: Mapping[str, Solvent]) -> None:
        """Record the settings and the solvents. A solvent that has changed since its samples is refused."""
        hashes = {name: _solvent_hash(solvent) for name, solvent in solvents.items()}
        earlier = self.manifest()["solvents"] if self.check_settings(settings) else {}
        for name in hashes:
            if earlier.get(name, hashes[name]) != hashes[name]:
                cause = f"this run began with another force field or other constants for {name}"
                raise InputError.at(self.path, None, f"{cause}; choose a new folder")
        if others := [name for name in earlier if name not in hashes]:
            warn(
                f"{self.path} also has samples in {', '.join(others)}; name them too to keep them in the results"
            )
        self.write_manifest(settings, solvents=earlier | hashes)

    def forget_if_empty(self) -> None:
        """After a build has failed, let the folder take other settings."""
        if not any((self.path / name).exists() for name in self.results):
            self.manifest_path.unlink()

    def _samples_path(self, run: Run) -> Path:
        return self.path / _SAMPLES / f"{file_stem(run)}.h5"

    def read_samples(self, runs: Iterable[Run]) -> dict[Run, Samples]:
        """The samples of those runs that have begun."""
        return {run: read_record(path, Samples) for run in runs if (path := self._samples_path(run)).exists()}

    def write_samples(self, run: Run, samples: Samples) -> None:
        """Replace a run's samples by longer ones."""
        (path := self._samples_path(run)).parent.mkdir(exist_ok=True)
        write_record(samples, path, overwrite=True)


def file_stem(run: Run) -> str:
    """A run's name in the folder, such as "water-emission"."""
    return f"{quote(run.medium, safe='')}-{run.kind}"


def _solvent_hash(solvent: Solvent) -> str:
    constants = solvent.refractive_index, solvent.dielectric_constant, solvent.force_field_dielectric
    # OpenMM's own file for water is not what `solvate` uses, and may change with its version.
    return digest([repr(constants), "" if solvent.name == "water" else read_text(solvent.force_field_xml)])
