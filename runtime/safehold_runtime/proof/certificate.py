"""The result of `certify`, and its stored form."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from safehold_runtime import __version__
from safehold_runtime.pickles import Portable
from safehold_runtime.proof.cause import Cause
from safehold_runtime.proof.paper import CONSTANTS, PERIODS
from safehold_runtime.proof.trials import Counterexample
from safehold_runtime.record import names
from safehold_runtime.record.folder import create_folder, save_json, save_scenario
from safehold_runtime.scenario import Scenario
from safehold_runtime.text import as_path

FORMAT = 1
Verdict = Literal["proved", "refuted", "unknown"]
Scope = Literal["always", "region"]


@dataclass(frozen=True)
class Certificate(Portable):
    """What was shown of a scenario. It is true only if the verdict is "proved".

    >>> import sympy as sp, safehold as sh
    >>> x, u = sp.symbols("x u")
    >>> slider = sh.Model(
    ...     dynamics={x: u}, inputs={u: (-1, 1)}, barriers={"wall": 1 - x}, region={x: (-2, 2)}
    ... )
    >>> certificate = sh.certify(slider, {"filter.backend": "python"}, rate=2)
    >>> bool(certificate), certificate.scope, certificate.exits
    (True, 'region', ['x < -2'])
    """

    verdict: Verdict
    """One of "proved", "refuted" and "unknown"."""
    reason: str
    """The reason for the verdict, in a sentence."""
    assumptions: list[str]
    """What the verdict rests on."""
    _scenario: Scenario = field(repr=False)
    min_rate_hz: float | None = None
    """The slowest rate at which a proof was found."""
    max_epsilon: float | None = None
    """In mode `adjusted`, the largest epsilon that was proved at the scenario's rate."""
    violation_bound: float | None = None
    """No barrier falls further than this below zero."""
    box: dict[str, tuple[float, float]] | None = None
    """Where the proof stopped."""
    paper: dict[str, float | None] = field(default_factory=dict)
    """The paper's constants and periods."""
    complete: bool = True
    """False if the time limit cut a search short. Each figure still holds, but may be loose."""
    _counterexample: Counterexample | None = field(default=None, repr=False)
    scope: Scope | None = None
    """A proof shows safety "always", or only while the state stays in the "region"."""
    exits: list[str] = field(default_factory=list)
    """The faces by which the state may leave the region, such as "v > 3"."""
    tolerances: dict[str, float] = field(default_factory=dict)
    """For each barrier, how far below zero still counts as safe."""
    notes: list[str] = field(default_factory=list)
    """What the emulator saw, and the changes that gave no proof."""
    folder: Path | None = None
    """Where `certify` wrote it, if it was given `out`."""
    cause: Cause | None = None
    """Why the verdict is unknown: the "barrier", the "region", "undefined" or `hold`'s "margin"."""
    advice: list[str] = field(default_factory=list)
    """Changes that were tried, each of which gives a proof."""
    remedies: tuple[dict[str, Any], ...] = ()
    """Each of those that needs no edit of the model, as what `--set` would hold."""

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    @property
    def start(self) -> dict[str, float] | None:
        """If one was found, a safe state in the region from which a barrier falls below zero."""
        return dict(self._counterexample.scenario.keys.initial) if self._counterexample else None

    def to_dict(self) -> dict[str, Any]:
        """The certificate as certificate.json holds it.

        >>> import sympy as sp, safehold as sh
        >>> x, u = sp.symbols("x u")
        >>> slider = sh.Model(dynamics={x: u}, inputs={u: (-1, 1)}, barriers={"wall": 1 - x})
        >>> fields = sh.certify(slider, {"filter.backend": "python"}, rate=2).to_dict()
        >>> fields["verdict"], fields["rate"]
        ('proved', 2.0)
        """
        keys, found = self._scenario.keys, self._counterexample
        paper = dict.fromkeys([*CONSTANTS, *PERIODS, "theorem_2_depth"]) | self.paper
        file = self.folder and str(self.folder / names.COUNTEREXAMPLE)
        fields: dict[str, Any] = {
            "format": FORMAT,
            "verdict": self.verdict,
            "reason": self.reason,
            "cause": self.cause,
            "advice": self.advice,
            "remedies": list(self.remedies),
            "scope": self.scope,
            "exits": self.exits,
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
            "tolerances": self.tolerances,
            "notes": self.notes,
            "box": self.box and {name: list(side) for name, side in self.box.items()},
            "counterexample": found
            and {"start": self.start, "min_h": found.min_h, "time": found.time, "scenario": file},
            "paper_period_s": paper["theorem_3_s"],
            "paper": paper,
            "complete": self.complete,
            "version": __version__,
        }
        return fields | ({"folder": str(self.folder)} if self.folder else {})

    def save(self, folder: str | os.PathLike[str] | None = None) -> dict[str, Any]:
        """Write certificate.json, the scenario and any counterexample, and return the JSON.

        The folder must be new or empty. By default it is a new one under runs/.

        >>> import sympy as sp, safehold as sh
        >>> x, u = sp.symbols("x u")
        >>> slider = sh.Model(dynamics={x: u}, inputs={u: (-1, 1)}, barriers={"wall": 1 - x})
        >>> sh.certify(slider, {"filter.backend": "python"}, rate=2).save("proof")["folder"]
        '...proof'
        """
        place = None if folder is None else as_path(folder, "folder")
        return write(
            self, create_folder(place, self._scenario.model.name, names.CERTIFICATE)
        ).to_dict()


def write(certificate: Certificate, folder: Path) -> Certificate:
    """Fill a folder that has been claimed already."""
    certificate = replace(certificate, folder=folder)
    if not (folder / names.SCENARIO).exists():
        save_scenario(certificate._scenario, folder)
    if found := certificate._counterexample:
        save_scenario(found.scenario, folder, names.COUNTEREXAMPLE)
    save_json(folder / names.CERTIFICATE, certificate.to_dict())
    return certificate
