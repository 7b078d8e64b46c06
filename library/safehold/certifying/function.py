"""`safehold.certify`: a scenario from a name, a file or a model, and keywords."""

import os
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from safehold_runtime.cbf.settings import KEYWORDS
from safehold_runtime.errors import InputError, suggest
from safehold_runtime.model.model import Model
from safehold_runtime.proof import search
from safehold_runtime.proof.certificate import Certificate
from safehold_runtime.scenario import Scenario, load_scenario
from safehold_runtime.scenario.layers import Layer

_KEYS = {
    **{name: f"{setting.table}.{name}" for name, setting in KEYWORDS.items()},
    **{"mode": "filter.mode", "desired": "filter.desired", "sampling": "sampling.kind"},
    **{"parameters": "parameters", "initial": "initial"},
}


def certify(
    subject: Model | str | os.PathLike[str],
    *,
    time_limit: float = search.TIME_LIMIT,
    progress: search.Progress | None = None,
    **settings: Any,
) -> Certificate:
    """Prove that a filter keeps its barriers between samples, or find a start where it does not.

    >>> import safehold as sh
    >>> certificate = sh.certify("acc-paper", epsilon=0.25, rate=50)
    >>> certificate.verdict, round(certificate.min_rate_hz)
    ('proved', 33)

    Args:
        subject: a Model, a built-in name, or the path of a scenario.
        time_limit: in seconds. The verdict comes first, and the searches share what is left.
        progress: is called with what is being done, and the fraction of it that is done.
        settings: `mode`, `alpha`, `epsilon`, `rate`, `delay`, `jitter`, `noise`, `drops` and
            `parameters`, as for SafetyFilter; `sampling`, the kind; `initial`, a start to check;
            and `desired`, a constant input or "any". It is "any" for a Model with no nominal.
    """
    for name in settings.keys() - _KEYS.keys():
        raise TypeError(f"certify() got an unknown setting {name!r}; {suggest(name, _KEYS)}")
    given = {name: _plain(value) for name, value in settings.items() if value is not None}
    if isinstance(subject, Model):
        if all(u == 0 for u in subject.nominal.values()):
            given.setdefault("desired", "any")
        # As SafetyFilter has them: it takes none of these from the model's scenario defaults.
        given = {"delay": 0.0, "jitter": 0.0, "drops": 0} | given
        if isinstance(chosen := given.get("parameters", {}), dict):
            given["parameters"] = {**subject.parameters, **chosen}
    if any_desired := given.get("desired") == "any":
        del given["desired"]
    changes = {_KEYS[name]: value for name, value in given.items()}
    if "delay" in given:
        changes["faults.delay"] = given["delay"]
    if isinstance(subject, Model):
        layer = Layer.of("certify()", {"model": "given", **changes})
        scenario = Scenario.from_layers([layer], {"given": subject})
    elif isinstance(subject, str | os.PathLike):
        scenario = load_scenario(os.fspath(subject)).changed(changes, "certify()")
    else:
        raise InputError(f"expected a Model, or a scenario's name or path; got {subject!r:.80}")
    return search.certify(
        scenario, time_limit=time_limit, progress=progress, any_desired=any_desired
    )


def _plain(value: Any) -> Any:
    """`value` as TOML would hold it: no symbols as keys, and nothing of NumPy's."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return float(value) if isinstance(value, Real) and not isinstance(value, Integral) else value
