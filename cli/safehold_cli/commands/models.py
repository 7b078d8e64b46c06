"""`safehold models`."""

import textwrap
from collections.abc import Iterable
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from safehold_cli.laws_text import Section, laws_sections
from safehold_cli.options import AsJson, Overrides
from safehold_cli.output import console, print_json
from safehold_runtime.errors import InputError


def models(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[MODEL]",
            help="A built-in, FILE.py:NAME, a TOML file or a run folder, with its equations.",
        ),
    ] = None,
    overrides: Overrides = None,
    laws: Annotated[
        bool | None,
        typer.Option(
            "--laws/--no-laws",
            help="Find and show the laws of mode backup, for a MODEL that gives none. Default: "
            "yes, unless it is a built-in or names another mode.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the built-in models, or show one model in full."""
    from safehold.describing.model import Described
    from safehold_runtime.model.storage.data import BUILT_IN

    if not name and (overrides or laws):
        raise InputError("--set and --laws need a MODEL")
    found, screen = [], console(stderr=as_json)
    for each in [name] if name else BUILT_IN:
        described = Described(each, overrides or ())
        facts = described.facts()
        screen.print(Text(facts["name"], "bold"))
        _print(screen, _sections(facts, in_full=bool(name)))
        facts |= described.laws(laws if name else False)  # The rest need not wait for a search.
        _print(screen, laws_sections(facts))
        found.append(facts)
    if as_json:
        print_json({"models": found})


def _print(screen: Console, sections: Iterable[Section]) -> None:
    for label, items in sections:
        # A no-break space keeps each item whole.
        whole = ", ".join(item.replace(" ", "\xa0") for item in items)
        lines = textwrap.wrap(
            whole, screen.width - 16, break_long_words=False, break_on_hyphens=False
        )
        for i, line in enumerate(lines):
            screen.print(
                Text.assemble((f"  {label * (not i):<14}", "dim"), line.replace("\xa0", " "))
            )


def _backup(facts: dict[str, Any]) -> list[str]:
    lines = [f"{name} = {expr}" for name, expr in facts["backup"].items()]
    if not facts["regulated"]:
        return lines
    free = [f"{x} is not regulated" for x in facts["states"] if x not in facts["regulated"]]
    return ["designed by LQR, about the equilibrium", *lines, *free]


def _sections(facts: dict[str, Any], *, in_full: bool) -> list[Section]:
    def unit(name: str) -> str:
        return f" {facts['units'][name]}" if facts["units"].get(name) else ""

    def ranges(key: str) -> list[str]:
        return [f"{x} in [{lo:g}, {hi:g}]{unit(x)}" for x, (lo, hi) in facts[key].items()]

    sections = [("states", facts["states"]), *((k, ranges(k)) for k in ("inputs", "disturbances"))]
    if in_full:
        degrees = {
            name: f"relative degree {degree}" if degree else "for mode backup alone"
            for name, degree in facts["relative_degree"].items()
        }
        equations = {
            "dynamics": [f"{x}' = {rate}" for x, rate in facts["dynamics"].items()],
            "barriers": [
                f"{name} = {h}  ({degrees[name]})" for name, h in facts["barriers"].items()
            ],
            "alphas": [f"{name}: {alpha}" for name, alpha in facts["alphas"].items()],
            "constraints": [f"{name}: {expr} >= 0" for name, expr in facts["constraints"].items()],
            "objectives": [
                f"{name}: V = {o['V']}  (rate {o['rate']}, penalty {o['penalty']})"
                for name, o in facts["objectives"].items()
            ],
            "weights": [f"{u}: {weight}" for u, weight in facts["weights"].items()],
            "nominal": [f"{u} = {expr}" for u, expr in facts["nominal"].items()],
            "backup": _backup(facts),
        }
        for label, lines in equations.items():
            sections += [(label * (not i), [line]) for i, line in enumerate(lines)]
        sections.append(("region", ranges("region")))
        for name, clearance in facts["region_inequalities"].items():
            is_written_out = ">=" in name or "<=" in name
            sections.append(("", [name if is_written_out else f"{name}: {clearance} >= 0"]))
    else:
        sections.append(("barriers", list(facts["barriers"])))
    parameters = [f"{name} = {x:g}{unit(name)}" for name, x in facts["parameters"].items()]
    return [*sections, ("parameters", parameters)]
