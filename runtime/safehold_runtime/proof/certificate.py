"""The result of `certify`, and its stored form."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from safehold_runtime import __version__
from safehold_runtime.proof.paper import CONSTANTS, PERIODS
from safehold_runtime.proof.refute import Counterexample
from safehold_runtime.record.folder import create_folder, save_json, save_scenario
from safehold_runtime.scenario import Scenario

FORMAT = 1
FILE = "certificate.json"
Verdict = Literal["proved", "refuted", "unknown"]


@dataclass(frozen=True)
class Certificate:
    """What was shown of a scenario. It is true only if the verdict is "proved"."""

    verdict: Verdict
    reason: str
    assumptions: list[str]
    _scenario: Scenario = field(repr=False)
    min_rate_hz: float | None = None
    """The slowest rate at which a proof was found."""
    max_epsilon: float | None = None
    """Mode `adjusted`: the largest epsilon at which one was found, at the scenario's rate."""
    violation_bound: float | None = None
    """No barrier falls further than this below zero."""
    box: dict[str, tuple[float, float]] | None = None
    """Where the proof stopped."""
    paper: dict[str, float | None] = field(default_factory=dict)
    """The paper's constants and periods."""
    complete: bool = True
    """False if the time limit cut a search short. Each figure still holds, but may be loose."""
    _counterexample: Counterexample | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    @property
    def start(self) -> dict[str, float] | None:
        """If refuted, a safe state in the region from which a barrier falls below zero."""
        return dict(self._counterexample.scenario.keys.initial) if self._counterexample else None

    def to_dict(self) -> dict[str, Any]:
        keys, found = self._scenario.keys, self._counterexample
        paper = dict.fromkeys([*CONSTANTS, *PERIODS, "theorem_2_depth"]) | self.paper
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "reason": self.reason,
            "model": self._scenario.model.name,
            "mode": keys.filter.mode,
            "sampling": keys.sampling.kind,
            "rate": keys.sampling.rate,
            "alpha": keys.filter.alpha,
            "epsilon": keys.filter.epsilon,
            "min_rate_hz": self.min_rate_hz,
            "max_epsilon": self.max_epsilon,
            "violation_bound": self.violation_bound,
            "assumptions": self.assumptions,
            "box": self.box and {name: list(side) for name, side in self.box.items()},
            "counterexample": found
            and {"start": self.start, "min_h": found.min_h, "time": found.time, "scenario": None},
            "paper_period_s": paper["theorem_3_s"],
            "paper": paper,
            "complete": self.complete,
            "version": __version__,
        }

    def save(self, folder: str | os.PathLike[str] | None = None) -> dict[str, Any]:
        """Write certificate.json, the scenario and any counterexample, and return the JSON.

        The folder must be new or empty. By default it is a new one under runs/.
        """
        place = None if folder is None else Path(folder)
        return write(self, create_folder(place, self._scenario.model.name, FILE), {})


def write(certificate: Certificate, folder: Path, more: dict[str, Any]) -> dict[str, Any]:
    """Fill a folder that has been claimed already."""
    result = certificate.to_dict() | more
    result["folder"] = str(folder)
    if not (folder / "scenario.toml").exists():
        save_scenario(certificate._scenario, folder)
    if found := certificate._counterexample:
        save_scenario(found.scenario, folder, "counterexample.toml")
        result["counterexample"]["scenario"] = str(folder / "counterexample.toml")
    save_json(folder / FILE, result)
    return result
