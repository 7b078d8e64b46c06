"""`safehold.certify`: a scenario from a name, a file or a model, and keywords."""

from pathlib import Path
from typing import Any

from safehold.certifying.verdict import certificate_of, recorded_certificate
from safehold.scenarios import Changes, FilePath, Subject, resolve_scenario
from safehold_runtime.cbf.settings import KEYWORDS
from safehold_runtime.errors import InputError, suggest
from safehold_runtime.model.arguments import plain
from safehold_runtime.model.model import Model
from safehold_runtime.proof.certificate import Certificate
from safehold_runtime.proof.time_limit import TIME_LIMIT, Progress
from safehold_runtime.scenario.layers import Layer, lookup, merge

_KEYS = {
    **{name: f"{setting.table}.{name}" for name, setting in KEYWORDS.items()},
    **{"mode": "filter.mode", "desired": "filter.desired", "sampling": "sampling.kind"},
    **{"parameters": "parameters", "initial": "initial"},
}
_SOURCE = "certify()"


def certify(
    subject: Subject,
    changes: Changes | None = None,
    *,
    out: FilePath | None = None,
    trace: FilePath | None = None,
    time_limit: float = TIME_LIMIT,
    progress: Progress | None = None,
    **settings: Any,
) -> Certificate:
    """Prove that a filter keeps its barriers between samples, or find a start where it does not.

    >>> import sympy as sp, safehold as sh
    >>> x, u = sp.symbols("x u")
    >>> walls = {"left": 1 + x, "right": 1 - x}
    >>> slider = sh.Model(dynamics={x: u}, inputs={u: (-1, 1)}, barriers=walls, region={x: (-2, 2)})
    >>> certificate = sh.certify(slider, mode="hold", rate=50)
    >>> certificate.verdict, certificate.scope
    ('proved', 'always')

    Args:
        subject: a Model, a built-in name, or the path of a scenario or a run folder.
        changes: what `--set` would hold, such as {"sampling.rate": 50}.
        out: a new or empty folder for the certificate. Without it, nothing is written.
        trace: a recorded signal to replay, as for `simulate`.
        time_limit: in seconds, for the proofs. Building code and the emulator's runs are extra.
        progress: is called with what is being done, and the fraction of it that is done.
        settings: `mode`, `alpha`, `epsilon`, `rate`, `delay`, `jitter`, `noise`, `drops` and
            `parameters`, as for SafetyFilter; `sampling`, the kind; `initial`, a start to check;
            and `desired`, a constant input or "any". It is "any" for a Model with no nominal.
    """
    for name in settings.keys() - _KEYS.keys():
        raise TypeError(f"certify() got an unknown setting {name!r}; {suggest(name, _KEYS)}")
    if not isinstance(given := plain({} if changes is None else changes), dict):
        raise InputError(
            f"changes: expected a dict such as {{'sampling.rate': 50}}; got {changes!r:.80}"
        )
    table = merge(Layer.of(_SOURCE, given).table, _table(settings))
    if isinstance(subject, Model):
        # As SafetyFilter has them: it takes none of these from the model's scenario defaults.
        unset = {"delay": 0.0, "jitter": 0.0, "drops": 0, "parameters": subject.parameters}
        if all(u == 0 for u in subject.nominal.values()) and not table.get("controller"):
            unset["desired"] = "any"
        table = merge(_table(unset), table)
    if any_desired := lookup(table, _KEYS["desired"]) == "any":
        del table["filter"]["desired"]
    scenario = resolve_scenario(subject, table, trace, source=_SOURCE)
    if out is None:
        return certificate_of(scenario, time_limit, progress, any_desired=any_desired)
    return recorded_certificate(scenario, Path(out), time_limit, progress, any_desired=any_desired)


def _table(settings: dict[str, Any]) -> dict[str, Any]:
    """Keywords as a scenario's keys. The plant has the delay that the filter is told of."""
    keys = {_KEYS[name]: plain(value) for name, value in settings.items() if value is not None}
    if _KEYS["delay"] in keys:
        keys["faults.delay"] = keys[_KEYS["delay"]]
    return Layer.of(_SOURCE, keys).table
