"""Search a long output, and keep its line numbers for messages."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...errors import InputError
from ...storage.files import PathLike
from ...storage.text import Line


@dataclass(frozen=True, repr=False)
class Excerpt:
    """The characters `start` to `stop` of a file's text. Patterns are matched line by line (^ and $)."""

    path: PathLike
    whole: str
    start: int
    stop: int

    @property
    def text(self) -> str:
        """The excerpt itself."""
        return self.whole[self.start : self.stop]

    def _matches(self, pattern: str) -> Iterator[re.Match[str]]:
        return re.compile(pattern, re.MULTILINE).finditer(self.whole, self.start, self.stop)

    def has(self, pattern: str) -> bool:
        """Whether the pattern occurs."""
        return any(self._matches(pattern))

    def each(self, pattern: str, what: str = "") -> list["Excerpt"]:
        """From the start of every line with the pattern to this excerpt's end. If `what` names it, one must exist."""
        starts = {self.whole.rfind("\n", 0, match.start()) + 1 for match in self._matches(pattern)}
        if what and not starts:
            raise InputError.at(self.path, None, f"it lacks {what}")
        return [replace(self, start=start) for start in sorted(starts)]

    def first(self, pattern: str, what: str) -> "Excerpt":
        """From the first line with the pattern, which `what` names if there is none."""
        return self.each(pattern, what)[0]

    def last(self, pattern: str, what: str) -> "Excerpt":
        """From the last line with the pattern, which `what` names if there is none."""
        return self.each(pattern, what)[-1]

    def before(self, later: "Excerpt") -> "Excerpt":
        """Up to where another excerpt starts."""
        return replace(self, stop=later.start)

    def until(self, pattern: str) -> "Excerpt":
        """Up to the first later line with the pattern, or all."""
        return self.before(found[0]) if (found := self.after_line().each(pattern)) else self

    def after_line(self) -> "Excerpt":
        """Without the first line."""
        return replace(self, start=self.whole.find("\n", self.start, self.stop) + 1 or self.stop)

    def lines(self) -> Iterator[Line]:
        """The lines that are not blank, trimmed."""
        first = self.whole.count("\n", 0, self.start) + 1
        for number, match in enumerate(self._matches(r".*\n|.+"), first):
            if text := match[0].strip():
                yield Line(self.path, number, text)

    @property
    def line(self) -> Line:
        """The first line that is not blank."""
        for line in self.lines():
            return line
        raise InputError.at(self.path, None, "a section ends too early")

    def rows(self) -> list[Line]:
        """The table under the first line: the first run of lines that start with a digit."""
        rows: list[Line] = []
        for line in self.after_line().lines():
            if line.text[0].isdigit():
                rows.append(line)
            elif rows:
                break
        return rows
