"""Writing a long text table without a system call for each row."""

from pathlib import Path

from .files import append_bytes

_ROWS = 512


class RowBuffer:
    """Appends lines to a new file in batches. It holds no file open, so it can be pickled."""

    def __init__(self, path: Path, header: str) -> None:
        self._path, self._rows = path, [header]

    def add(self, row: str) -> None:
        """Add a line, without its newline."""
        self._rows.append(row)
        if len(self._rows) >= _ROWS:
            self.flush()

    def flush(self) -> None:
        """Write the lines that are waiting."""
        append_bytes(self._path, "".join(f"{row}\n" for row in self._rows).encode())
        self._rows = []
