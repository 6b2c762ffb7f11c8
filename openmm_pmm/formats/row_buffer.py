"""Writing a long text table without a system call for each row."""

from pathlib import Path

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
        with open(self._path, "a", encoding="utf-8") as file:
            file.writelines(f"{row}\n" for row in self._rows)
        self._rows = []
