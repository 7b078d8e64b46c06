"""A mutant, and how it changes the source."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

RUNTIME = Path("runtime/safehold_runtime")


@dataclass(frozen=True)
class Mutant:
    name: str
    edits: Sequence[tuple[str, str, str]]
    """A file in the runtime, its old text and the new. Where there are twins, both change alike."""
    tests: Sequence[str]
    """Ids within tests/ that should kill it. None of them only compares the twins."""
    harmless: str = ""
    """Why it changes nothing, if so. Its tests must then pass."""

    def sources(self, root: Path) -> dict[Path, str]:
        """The text of each file that it changes in the checkout at `root`. Writes nothing."""
        texts: dict[Path, str] = {}
        for file, old, new in self.edits:
            path = root / RUNTIME / file
            text = texts.get(path) or path.read_text()
            if (count := text.count(old)) != 1:
                raise ValueError(f"{self.name}: {file} has {old!r} {count} times; expected once")
            if old == new:
                raise ValueError(f"{self.name}: an edit of {file} changes nothing")
            texts[path] = text.replace(old, new)
        return texts
