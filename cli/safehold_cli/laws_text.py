"""Found backup laws in words and formulas, for `safehold models`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

Section = tuple[str, list[str]]
"""A label, and the items that follow it."""


def laws_sections(facts: dict[str, Any]) -> Iterator[Section]:
    if facts["laws_note"]:
        yield "backup", facts["laws_note"].split(", ")
    if not (laws := facts["laws"]):
        return
    settings = facts["found_for"]
    terms = [f"{name} {settings[name]:g} s" for name in ("delay", "jitter") if settings[name]]
    terms += [f"{settings['drops']} drops"] * bool(settings["drops"])
    terms += [f"noise {size:g} on {name}" for name, size in settings["noise"].items() if size]
    count = f"{len(laws)} laws" if laws[1:] else "1 law"
    yield "backup", [f"{count} found for {settings['rate']:g} Hz", *terms]
    for number, law in enumerate(laws, 1):
        who = "saves" if number == 1 else "with those above it saves"
        saved = [f"{who} {law['saved']:.0%} of the sampled safe states"] if law["saved"] else []
        yield f"law {number}", [law["kind"], *saved]
        for label, items in _parts(law, facts["units"]):
            yield f"  {label}", items


def _parts(law: dict[str, Any], units: Mapping[str, str]) -> Iterator[Section]:
    def amount(name: str, value: float) -> str:
        return f"{value:.4g} {units.get(name, '')}".strip()

    home, lap = law["home"] or {}, law["lap"]
    # A trim that is nothing beside the home's size reads better as zero.
    state = {x: at if abs(at) > 1e-6 * (home.get(x) or 0) else 0 for x, at in law["state"].items()}
    law = law | {"state": state}
    is_constant = law["kind"] == "constant input"
    fed = {name for gains in law["gains"].values() for name in gains} | law["latches"].keys()
    kept = {x: at for x, at in law["state"].items() if x in fed or home.get(x) is not None}
    trim = [f"{x} = {amount(x, at)}" for x, at in (kept | law["input"]).items()]
    if not is_constant:
        yield "trim", trim + [f"{x}' = {rate:.4g}" for x, rate in law["moving"].items()]
    if lap:
        turn = f"{lap['turning']} {'gains' if lap['turns'] > 0 else 'loses'} a turn"
        ranges = [
            f"{x} in [{lo:.4g}, {hi:.4g}]"
            for x, (lo, hi) in lap["ranges"].items()
            if lo < hi and x != lap["turning"]
        ]
        length = f"{lap['seconds']:.4g} s of {lap['samples']} samples"
        yield "lap", [length, turn, *ranges, "the other lines are for its start"]
    for name, latch in law["latches"].items():
        errors = ((by, _error(x, law["state"][x])) for x, by in latch["weights"].items())
        bounds = [
            f"{word} {amount(name, latch[side])}"
            for word, side in (("at least", "lower"), ("at most", "upper"))
            if latch[side] is not None
        ]
        yield "latches", [f"{name}_ref = {_sum(law['state'][name], errors)}", *bounds]
    for name in law["input"]:
        yield "input", [f"{name} = {_sum(law['input'][name], _input_terms(law, name))}"]
    cuts = law["largest_errors"].items()
    yield "errors cut", [f"{x} to ±{amount(x, most)}" for x, most in cuts]
    if not law["home"]:
        yield "home", ["none with these settings"]
        return
    centres = {x: f" = {at:.4g}" * is_constant for x, at in law["state"].items()}
    sizes = [
        f"{x} is not brought back" if size is None else f"{x}{centres[x]} ± {amount(x, size)}"
        for x, size in home.items()
    ]
    yield "home", sizes
    yield "pace", [f"alpha up to {law['pace']:.3g} /s"]


def _input_terms(law: dict[str, Any], name: str) -> Iterator[tuple[float, str]]:
    for x, latch in law["latches"].items():
        yield latch["offsets"].get(name, 0.0), _error(f"{x}_ref", law["state"][x])
    for x, gain in law["gains"][name].items():
        yield gain, f"({x} - {x}_ref)" if x in law["latches"] else _error(x, law["state"][x])


def _error(name: str, trim: float) -> str:
    return f"({name} {'-' if trim > 0 else '+'} {abs(trim):.4g})" if trim else name


def _sum(constant: float, terms: Iterable[tuple[float, str]]) -> str:
    parts = [f"{constant:.4g}"] * bool(constant)
    for factor, term in terms:
        if factor:
            sign = ("- " if factor < 0 else "+ ") if parts else "-" * (factor < 0)
            size = f"{abs(factor):.4g}"
            parts.append(sign + (term if size == "1" else f"{size}*{term}"))
    return " ".join(parts) or "0"
