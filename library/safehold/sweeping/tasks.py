"""The two things that a worker does: run a case, and try a cell's proof."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from safehold.sweeping.campaign import Cell
from safehold.sweeping.controllers import controller_afresh
from safehold_plant.simulation import simulate

Result = dict[str, Any]
"""Plain data. That of a task which failed has `error` alone."""
Task = Callable[[], Result]
FIGURES = [
    "safe",
    "min_h",
    "min_h_time",
    "min_h_barrier",
    "ended",
    "duration",
    "samples",
    "updates",
]


@dataclass(frozen=True)
class Case:
    cell: Cell
    seed: int

    def __call__(self) -> Result:
        setup = self.cell.setup
        setup = replace(setup, scenario=setup.scenario.with_keys(seed=self.seed))
        if not self.cell.sources:
            return _figures(simulate(setup))
        with controller_afresh(self.cell.sources), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.filterwarnings("always", ".*The fallback applies")
            result = _figures(simulate(setup))
        return result | {"note": str(caught[0].message)} if caught else result

    def unpacked(self, folder: Path) -> "Case":
        """This case, with its controller's files written under `folder` and run from there."""
        cell, scenario = self.cell, self.cell.setup.scenario
        for name, source in cell.sources.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(source)
        moved = scenario.with_keys(
            controller=str(folder / Path(scenario.keys.controller or "").name)
        )
        return replace(self, cell=replace(cell, setup=replace(cell.setup, scenario=moved)))


@dataclass(frozen=True)
class Proof:
    cell: Cell
    seconds: float

    def __call__(self) -> Result:
        """No `verdict` means that more time might still settle it."""
        from safehold.certifying.verdict import certificate_of

        found = certificate_of(self.cell.setup, self.seconds, with_figures=False)
        return (
            {} if found.verdict == "unknown" and not found.complete else {"verdict": found.verdict}
        )


def attempt(task: Task) -> Result:
    try:
        return task()
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _figures(summary: dict[str, Any]) -> Result:
    kinds = sorted({breach["kind"] for breach in summary["assumptions_broken"]})
    return {
        **{key: summary[key] for key in FIGURES},
        **summary["statuses"],
        "assumptions_broken": " ".join(kinds),
        **{f"final.{name}": value for name, value in summary["final_state"].items()},
    }
