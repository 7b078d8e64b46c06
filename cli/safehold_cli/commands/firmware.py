"""`safehold firmware`."""

import re
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from safehold_cli.options import AsJson, Overrides, ScenarioName, TraceFile
from safehold_cli.output import print_json

if TYPE_CHECKING:
    from safehold_firmware.plan import Plan
    from safehold_firmware.project import Project
    from safehold_firmware.toolchain import Image

firmware = typer.Typer(
    help="Put a scenario on a board: export, build, emulate or flash it.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


class BoardName(StrEnum):
    STM32F405 = "stm32f405"
    UNO = "uno"
    POSIX = "posix"


class RoleName(StrEnum):
    BRIDGE = "bridge"
    GUARD = "guard"
    CONTROLLER = "controller"


Board = Annotated[BoardName, typer.Option("--board", help="posix runs on this machine.")]
Role = Annotated[
    RoleName,
    typer.Option(
        "--role",
        help="bridge: it senses and actuates for `safehold run`. guard: it also filters whatever "
        "the host sends. controller: it controls `safehold plant`.",
    ),
]
Folder = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="The project's folder. Default: boards/MODEL-BOARD-ROLE."
    ),
]
Baud = Annotated[int, typer.Option("--baud", metavar="N", help="The speed of the link.")]
Single = Annotated[
    bool, typer.Option("--single", help="Single precision on posix too, as on the two chips.")
]
Fqbn = Annotated[
    str, typer.Option("--fqbn", metavar="NAME", help="Another Arduino for the uno port's sketch.")
]
_BAUD, _UNO = 115200, "arduino:avr:uno"


@firmware.command()
def export(
    scenario: ScenarioName,
    board: Board,
    role: Role = RoleName.BRIDGE,
    baud: Baud = _BAUD,
    single: Single = False,
    fqbn: Fqbn = _UNO,
    overrides: Overrides = None,
    trace: TraceFile = None,
    out: Folder = None,
    as_json: AsJson = False,
) -> None:
    """Write a self-contained C project. Hooks that you have edited are kept."""
    plan = _plan(scenario, overrides, trace, board, role, baud=baud, single=single, fqbn=fqbn)
    project = _export(plan, out)
    _finish(_facts(project), _lines(project), as_json)


@firmware.command()
def build(
    scenario: ScenarioName,
    board: Board,
    role: Role = RoleName.BRIDGE,
    baud: Baud = _BAUD,
    single: Single = False,
    fqbn: Fqbn = _UNO,
    overrides: Overrides = None,
    trace: TraceFile = None,
    out: Folder = None,
    as_json: AsJson = False,
) -> None:
    """Export and compile, and print the use of flash and RAM."""
    plan = _plan(scenario, overrides, trace, board, role, baud=baud, single=single, fqbn=fqbn)
    image = _build(plan, out)
    _finish(_facts(image.project, image), _lines(image.project, image), as_json)


@firmware.command()
def emulate(
    scenario: ScenarioName,
    board: Board,
    role: Role = RoleName.BRIDGE,
    baud: Baud = _BAUD,
    single: Single = False,
    icount: Annotated[
        int | None,
        typer.Option(
            "--icount", min=0, max=10, metavar="N", help="QEMU: an instruction takes 2^N ns."
        ),
    ] = None,
    overrides: Overrides = None,
    trace: TraceFile = None,
    out: Folder = None,
    as_json: AsJson = False,
) -> None:
    """Build, print a serial port, and run on an emulated chip until stopped. SIGUSR1 resets it."""
    from safehold_firmware.emulation import EmulatedBoard, require_emulator
    from safehold_runtime.loop.realtime import Stop

    plan = _plan(scenario, overrides, trace, board, role, baud=baud, single=single)
    require_emulator(plan)
    image, presses = _build(plan, out), list[int]()
    signal.signal(signal.SIGUSR1, lambda number, _: presses.append(number))
    with Stop().on_signals() as stop, EmulatedBoard(image, icount) as chip:
        if as_json:
            print_json({"port": chip.port, **_facts(image.project, image)})
        else:
            print(chip.port, flush=True)
        lines = [*_lines(image.project, image), _next_step(plan, chip.port), "Ctrl-C stops it."]
        print(*lines, sep="\n", file=sys.stderr)
        while not stop.requested:
            chip.carry(until=lambda: stop.requested or bool(presses))
            if presses:
                presses.clear()
                chip.reset()
    if chip.peak_ram:
        print(f"peak RAM {chip.peak_ram} bytes, stack included", file=sys.stderr)


@firmware.command()
def flash(
    scenario: ScenarioName,
    board: Board,
    role: Role = RoleName.BRIDGE,
    port: Annotated[
        str | None, typer.Option("--port", metavar="PORT", help="The Uno's serial port.")
    ] = None,
    baud: Baud = _BAUD,
    overrides: Overrides = None,
    trace: TraceFile = None,
    out: Folder = None,
    as_json: AsJson = False,
) -> None:
    """Build and upload: to an Uno with avrdude, or to an STM32 with st-flash."""
    from safehold_firmware import toolchain

    plan = _plan(scenario, overrides, trace, board, role, baud=baud)
    toolchain.require_uploader(plan, port)
    image = _build(plan, out)
    facts = _facts(image.project, image) | {"command": toolchain.flash(image, port)}
    _finish(facts, [*_lines(image.project, image), _next_step(plan, port or "PORT")], as_json)


def _plan(
    name: str, overrides: list[str] | None, trace: Path | None, board: str, role: str, **how: Any
) -> "Plan":
    from safehold_firmware.plan import make_plan
    from safehold_plant.setup import prepare
    from safehold_runtime.scenario import load_scenario

    return make_plan(prepare(load_scenario(name, overrides, trace)), str(board), str(role), **how)


def _export(plan: "Plan", out: Path | None) -> "Project":
    from safehold_firmware import project

    name = re.sub(r"[^\w-]", "_", plan.scenario.model.name)
    return project.export(plan, out or Path("boards", f"{name}-{plan.board.name}-{plan.role}"))


def _build(plan: "Plan", out: Path | None) -> "Image":
    from safehold_firmware import toolchain

    return toolchain.build(_export(plan, out))


def _facts(project: "Project", image: "Image | None" = None) -> dict[str, Any]:
    plan = project.plan
    facts = {
        "folder": str(project.folder),
        "model": plan.scenario.model.name,
        "board": plan.board.name,
        "role": plan.role,
        "baud": plan.baud,
        "precision": "single" if plan.single else "double",
        "kept": project.kept,
    }
    if not image:
        return facts
    sizes = {"flash": image.flash, "ram": image.ram, "stack": image.stack}
    limits = {"flash_limit": plan.board.flash, "ram_limit": plan.board.ram}
    return {**facts, "elf": str(image.elf), **sizes, **limits}


def _lines(project: "Project", image: "Image | None" = None) -> list[str]:
    board = project.plan.board
    lines = [f"project  {project.folder}", *(f"kept     {name}, edited" for name in project.kept)]
    if image:
        stack = f": {image.ram} static, and at most {image.stack} of stack" if image.stack else ""
        lines.append(f"flash    {_share(image.flash, board.flash)}")
        ram = _share(image.ram + (image.stack or 0), board.ram)
        lines.append(f"RAM      {ram}{stack or ', without the stack'}")
    return lines


def _share(used: int, limit: int | None) -> str:
    return f"{used} of {limit} bytes ({used / limit:.0%})" if limit else f"{used} bytes"


def _next_step(plan: "Plan", port: str) -> str:
    link = f"serial:{port}" if plan.baud == _BAUD else f"'serial:{port}?baud={plan.baud}'"
    command = "plant" if plan.role == "controller" else "run"
    return f"next     safehold {command} SCENARIO --link {link}"


def _finish(facts: dict[str, Any], lines: list[str], as_json: bool) -> None:
    print(*lines, sep="\n", file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print_json(facts)
