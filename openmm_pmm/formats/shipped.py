"""The models that come with the package."""

from pathlib import Path

_FOLDER = Path(__file__).parent / "models"


def shipped_models() -> dict[str, Path]:
    """The shipped models' files, by name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("[!.]*.h5"))}
