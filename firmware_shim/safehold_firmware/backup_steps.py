"""What steps in mode `backup` cost, as csrc/firmware/backup_steps.c reports it."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from safehold_firmware.board import MissingToolError, run_tool
from safehold_firmware.elf import sizes
from safehold_firmware.trials import timing_program
from safehold_runtime.cbf.backup.causes import Finding
from safehold_runtime.codegen.build import compiler_words
from safehold_runtime.filter.source import FilterSource
from safehold_runtime.status import Status

_FLAGS = ("-std=c99", "-O1", "-fno-fast-math", "-ffp-contract=off", "-fno-math-errno", "-w")


class Step(NamedTuple):
    status: int
    work: int
    cost: int


@dataclass(frozen=True)
class Steps:
    usable_laws: int
    """This has a bit for each law that has a home."""
    at_rest: Finding
    design_cost: int
    steps: list[Step]
    """The trial steps. The first is at the scenario's start."""
    stack: int | None

    @classmethod
    def parse(cls, line: str | bytes) -> Self:
        usable_laws, cause, index, design_cost, *rest = map(int, line.split())
        stack = rest.pop() if len(rest) % 3 else None
        steps = [Step(*rest[k : k + 3]) for k in range(0, len(rest), 3)]
        return cls(usable_laws, (cause, index), design_cost, steps, stack)

    @property
    def is_usable(self) -> bool:
        return bool(self.usable_laws)

    @property
    def planned(self) -> int:
        return sum(step.status == Status.OK for step in self.steps)

    @property
    def starts(self) -> bool:
        return self.steps[0].status == Status.OK

    @property
    def per_period(self) -> float:
        """The highest cost per period among the long steps, in which overhead counts least."""
        most = max(step.work for step in self.steps)
        return max(step.cost / max(step.work, 1) for step in self.steps if 2 * step.work >= most)

    def worst(self, work: int) -> float:
        """The cost of the costliest step, had it gone on until it had spent all of `work`."""
        each = self.per_period
        return max(step.cost + each * max(work - step.work, 0) for step in self.steps)


@dataclass(frozen=True)
class HostBuild:
    """A board's filter, in the board's precision, built here to count its basic blocks."""

    program: Path

    def steps(self, *works: int) -> Steps:
        done = run_tool([str(self.program), *map(str, works)])
        if done.returncode:
            raise MissingToolError(f"the filter's trial on this machine failed: {done.returncode}")
        return Steps.parse(done.stdout)

    @property
    def static_ram(self) -> int:
        """The bytes of static RAM, or 0 if unknown. A chip needs as many, as none is a pointer."""
        return sizes(self.program)[1] if self.program.read_bytes().startswith(b"\x7fELF") else 0


@contextmanager
def built_on_host(source: FilterSource, trials: Mapping[str, Any]) -> Iterator[HostBuild]:
    compiler = compiler_words() or ["cc"]
    with tempfile.TemporaryDirectory(prefix="safehold-") as name:
        files = {"safehold_filter.h": source.header, "filter.c": source.code}
        files["main.c"] = timing_program("backup_steps", trials, on_chip=False)
        for file, text in files.items():
            Path(name, file).write_text(text, "utf-8")
        counted = ["-fsanitize-coverage=trace-pc", "-c", "filter.c"]
        for words in [counted, ["main.c", "filter.o", "-o", "steps", "-lm"]]:
            done = run_tool([*compiler, *_FLAGS, *words], Path(name))
            if done.returncode:
                raise MissingToolError(
                    f"mode 'backup' is sized with gcc or clang, and {compiler[0]} failed: "
                    + done.stdout.strip()[-500:]
                )
        yield HostBuild(Path(name, "steps"))
