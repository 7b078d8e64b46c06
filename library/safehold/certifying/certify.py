"""`safehold.certify`: a scenario from a name, a file or a model, and keywords."""

from typing import Any

from safehold.arguments import Changes, FilePath, Out, Typed, named_folder
from safehold.certifying.keywords import KEYS
from safehold.certifying.verdict import certificate_of, recorded_certificate
from safehold.scenarios import Subject, resolve_scenario
from safehold.signalling import warn
from safehold_runtime.cbf.settings import KEYWORDS
from safehold_runtime.errors import InputError, suggest
from safehold_runtime.filter.keywords import default_keywords, with_named_noise
from safehold_runtime.model.definition.arguments import merge, plain
from safehold_runtime.model.definition.model import Model, compiled_of
from safehold_runtime.proof.certificate import Certificate
from safehold_runtime.proof.time_limit import TIME_LIMIT, Progress
from safehold_runtime.scenario.ignored import ignored_settings
from safehold_runtime.scenario.layers import Layer, lookup
from safehold_runtime.scenario.loading import parse_value

_SOURCE = "certify()"


def certify(
    subject: Subject,
    changes: Changes = None,
    *,
    out: Out = None,
    trace: FilePath | None = None,
    time_limit: float = TIME_LIMIT,
    progress: Progress | None = None,
    advice: bool = True,
    **settings: Any,
) -> Certificate:
    """Prove that a filter keeps its barriers between samples, or find a start where it does not.

    >>> import sympy as sp, safehold as sh
    >>> x, u = sp.symbols("x u")
    >>> walls = {"left": 1 + x, "right": 1 - x}
    >>> slider = sh.Model(dynamics={x: u}, inputs={u: (-1, 1)}, barriers=walls, region={x: (-2, 2)})
    >>> certificate = sh.certify(slider, {"sampling.rate": 50}, mode="hold")
    >>> certificate.verdict, certificate.scope
    ('proved', 'always')

    Args:
        subject: a Model, a built-in name, or the path of a scenario or a run folder.
        changes: what `--set` would hold, such as {"sampling.rate": 50}.
        out: a new or empty folder for the certificate. Without it, nothing is written.
        trace: a recorded signal to replay, as for `simulate`.
        time_limit: in seconds, for the proofs. Building code, the search for a backup's laws and
            the emulator's runs are extra.
        progress: is called with what is being done, and the fraction of it that is done.
        advice: whether, after a proof that fails, to look for changes that give one.
        settings: any keyword of SafetyFilter, and for a Model the proof is of the filter that they
            would make; `sampling`, the kind; `initial`, a start to check; `starts`, for mode
            `backup` a (lower, upper) by state, which `initial` may have too; and `desired`, a
            constant input or "any". It is "any" for a model with no nominal controller.
    """
    for name in settings.keys() - KEYS.keys():
        raise TypeError(f"certify() got an unknown setting {name!r}; {suggest(name, KEYS)}")
    noise = settings.pop("noise", None)  # An array of it cannot be read until the model is known.
    if isinstance(changes, Typed):
        desired = [word for word in changes if word.partition("=")[0].strip() == KEYS["desired"]]
        last = desired[-1].partition("=")[2].strip() if desired else ""
        if any_desired := parse_value(KEYS["desired"], last) == "any":
            changes = Typed(word for word in changes if word not in desired)
    else:
        changes = _merged(subject, changes, settings)
        if any_desired := lookup(changes, KEYS["desired"]) == "any":
            del changes["filter"]["desired"]
    scenario = resolve_scenario(subject, changes, trace, source=_SOURCE)
    if noise := with_named_noise(scenario.model, {"noise": noise})["noise"]:
        scenario = resolve_scenario(scenario, {KEYS["noise"]: noise}, source=_SOURCE)
    for key, message in ignored_settings(scenario).items():
        if not key.startswith("uncertainty."):  # The proof reads these in every mode.
            warn(message)
    choices = {"any_desired": any_desired, "with_advice": advice}
    if out is None:
        return certificate_of(scenario, time_limit, progress, **choices)
    return recorded_certificate(scenario, named_folder(out), time_limit, progress, **choices)


def _merged(subject: Subject, changes: object, settings: dict[str, Any]) -> dict[str, Any]:
    """The keywords over `changes`, and both over what is taken for granted of a Model."""
    if not isinstance(given := plain({} if changes is None else changes), dict):
        raise InputError(
            f"changes: expected a dict such as {{'sampling.rate': 50}}; got {changes!r:.80}"
        )
    keywords = {name: value for name, value in settings.items() if value is not None}
    table = merge(Layer.of(_SOURCE, given).table, _table(keywords))
    if not isinstance(subject, Model):
        return table
    # A SafetyFilter is called once a period, and its default desired input is the model's nominal.
    unset = default_keywords(compiled_of(subject)) | {"sampling": "periodic", "desired": None}
    unset["rate"] = unset["rate"] or KEYWORDS["rate"].default
    return merge(_table(unset), table)


def _table(settings: dict[str, Any]) -> dict[str, Any]:
    """Keywords as a scenario's keys. The plant has the delay that the filter is told of."""
    keys = {KEYS[name]: plain(value) for name, value in settings.items()}
    if isinstance(initial := keys.get("initial"), dict):
        ranges = {name: value for name, value in initial.items() if isinstance(value, list)}
        keys["initial"] = {name: value for name, value in initial.items() if name not in ranges}
        keys |= {"starts": ranges | keys.get("starts", {})} if ranges else {}
    if KEYS["delay"] in keys:
        keys["faults.delay"] = keys[KEYS["delay"]]
    return Layer.of(_SOURCE, keys).table
