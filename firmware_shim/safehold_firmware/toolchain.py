"""Build a project with its own Makefile, and hand the result to the board's uploader."""

import os
import re
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

from safehold_firmware.avr_stack import deepest_stack
from safehold_firmware.boards import UNO, MissingToolError
from safehold_firmware.plan import Plan
from safehold_firmware.project import Project
from safehold_runtime.errors import InputError, LinkError

_TOO_LARGE = {
    "flash": r"region `(text|FLASH)'|Sketch too big",
    "RAM": r"region `(data|RAM)'|Not enough memory",
}
_PART_MISSING = re.compile(r"nano\.specs|(math|stdint|avr/\w+)\.h: No such|\(platform avr.*unknown")
_SMALLER = "Use --role bridge, a shorter delay, or a larger board"
_FROM_OUTER_BUILDS = ("MAKEFLAGS", "MFLAGS", "CFLAGS")


@dataclass(frozen=True)
class Image:
    """A built project. Sizes are in bytes."""

    project: Project
    elf: Path
    flash: int
    ram: int
    """Static data alone."""
    stack: int | None
    """On an Uno, where it matters: a bound from the machine code, if one can be found."""


def build(project: Project) -> Image:
    plan, board = project.plan, project.plan.board
    board.compiler.require(f"building for {board.name}")
    elf = project.folder.absolute() / "build" / "firmware.elf"
    too_large = f"{plan.scenario.model.name} does not fit {board.name} as a {plan.role}"
    done = _run(["make", "--silent"], project.folder)
    if done.returncode:
        lines = done.stdout.strip().splitlines()
        for memory, complaint in _TOO_LARGE.items():
            if re.search(complaint, done.stdout):
                raise InputError(f"{too_large}: it needs more {memory} than there is. {_SMALLER}")
        if _PART_MISSING.search(done.stdout):
            raise MissingToolError(
                f"the toolchain for {board.name} is incomplete. On Debian: {board.compiler.install}"
            )
        raise InputError("\n".join([f"the build in {project.folder} failed:", *lines[-30:]]))
    text, data, bss = map(int, _run([board.size_tool, str(elf)]).stdout.splitlines()[1].split()[:3])
    stack = None
    if board.name == "uno" and board.ram:
        stack = deepest_stack(_run(["avr-objdump", "-d", str(elf)]).stdout)
        if stack is None:
            warnings.warn("no bound on the stack was found, so RAM may run out", stacklevel=1)
        elif data + bss + stack > board.ram:
            raise InputError(
                f"{too_large}: it needs {data + bss} bytes of RAM and up to {stack} of stack, "
                f"and there are {board.ram}. {_SMALLER}"
            )
    return Image(project, elf, text + data, data + bss, stack)


def require_uploader(plan: Plan, port: str | None) -> None:
    board = plan.board
    if not board.uploader:
        raise InputError("posix has nothing to flash; `safehold firmware emulate` runs it")
    if plan.fqbn != UNO:
        raise InputError(f"export the sketch, and upload it to {plan.fqbn} with the Arduino IDE")
    if board.name == "uno" and not port:
        raise InputError("say where the Uno is, as in --port /dev/ttyACM0")
    if board.name != "uno" and port:
        raise InputError(f"{board.name} is flashed through an ST-Link, which has no --port")
    board.uploader.require(f"flashing {board.name}")


def flash(image: Image, port: str | None = None) -> list[str]:
    """Upload, and return the command that did. It runs in the build folder, so no path of the
    user's can be mistaken for an option or for one of avrdude's colon-separated fields."""
    require_uploader(image.project.plan, port)
    command = ["st-flash", "--reset", "write", "firmware.bin", "0x08000000"]
    if port:
        command = ["avrdude", "-patmega328p", "-carduino", f"-P{Path(port).absolute()}"]
        command += ["-b115200", "-D", "-Uflash:w:firmware.hex:i"]
    done = _run(command, image.elf.parent)
    print(done.stdout, end="", file=sys.stderr)
    if done.returncode:
        raise LinkError(
            f"{command[0]} failed with status {done.returncode}. Check the cable, and that no "
            "other program has the board open"
        )
    return command


def _run(command: list[str], folder: Path | None = None) -> "subprocess.CompletedProcess[str]":
    environment = {key: value for key, value in os.environ.items() if key not in _FROM_OUTER_BUILDS}
    return subprocess.run(
        command,
        cwd=folder,
        env=environment | {"LC_ALL": "C"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
