"""What a worker does: find a cell's laws, run a case, and try a cell's proof."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from msgspec.structs import replace as replace_keys

from safehold.running.minima import minima_of
from safehold.running.outside_notes import outside_notes
from safehold.running.verdict import saw_no_violation
from safehold.sweeping.campaign import Cell
from safehold_plant.outside.child import keep_children
from safehold_plant.setup import Setup
from safehold_plant.simulation import simulate
from safehold_runtime.model.storage.derived import builder
from safehold_runtime.model.storage.user_modules import user_modules_afresh

PROVER = "safehold.certifying.verdict:certificate_of"
Result = dict[str, Any]
"""A task's result, as plain data. A task that failed gives `error` alone."""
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
class Search:
    cell: Cell

    def __call__(self) -> Result:
        return {"laws": self.cell.setup.scenario.with_laws().laws_text.decode()}


@dataclass(frozen=True)
class Case:
    cell: Cell
    seed: int

    def __call__(self) -> Result:
        if self.cell.error:
            return {"error": self.cell.error}
        setup = self.cell.setup
        setup = replace(setup, scenario=setup.scenario.with_keys(seed=self.seed))
        keep_children()  # The kept processes end when this worker does.
        if not self.cell.sources:
            return _simulated(setup)
        with user_modules_afresh(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.filterwarnings("always", ".*The fallback applies")
            result = _simulated(setup)
        return result | {"note": str(caught[0].message)} if caught else result

    def unpacked(self, folder: Path) -> "Case":
        """This case, with the user's files written under `folder` and run from there."""
        cell, keys = self.cell, self.cell.setup.scenario.keys
        plant = replace_keys(
            keys.plant,
            python=_unpacked(keys.plant.python, cell.plant_sources, folder / "plant"),
            fmu=_unpacked(keys.plant.fmu, cell.plant_sources, folder / "plant"),
        )
        controller = _unpacked(keys.controller, cell.sources, folder / "controller")
        moved = cell.setup.scenario.with_keys(controller=controller, plant=plant)
        return replace(self, cell=replace(cell, setup=replace(cell.setup, scenario=moved)))


def _unpacked(reference: str | None, sources: dict[str, bytes], folder: Path) -> str | None:
    """Write the files of `reference`, and return what it is from now on."""
    for name, source in sources.items() if reference else ():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source)
    return reference and str(folder / Path(reference).name)


@dataclass(frozen=True)
class Proof:
    cell: Cell
    seconds: float
    may_refute: bool = True

    def __call__(self) -> Result:
        """No `verdict` means that the time ran out before one was reached."""
        if self.cell.error:
            return {"verdict": "unknown"}
        setup, certificate_of = self.cell.setup, builder(PROVER)
        found = certificate_of(setup, self.seconds, with_figures=False, may_refute=self.may_refute)
        if found.verdict == "unknown" and not found.complete:
            return {}
        return {"verdict": found.verdict}


def attempt(task: Task) -> Result:
    try:
        return task()
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _simulated(setup: Setup) -> Result:
    summary = simulate(setup)
    note = summary.get("error") or next(outside_notes(setup.scenario, summary), None)
    kinds = sorted({breach["kind"] for breach in summary["assumptions_broken"]})
    return {
        **{key: summary[key] for key in FIGURES},
        "minima": {m.barrier: [m.value, m.time, m.is_violated] for m in minima_of(summary, {})},
        **summary["statuses"],
        "assumptions_broken": " ".join(kinds),
        **{f"final.{name}": value for name, value in summary["final_state"].items()},
        **({"note": note} if note else {}),
        **({"no_violation_seen": True} if saw_no_violation(summary) else {}),
    }
