"""What Safehold knows of each board, and of the tools that build, emulate and flash it."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass

from safehold_runtime.errors import InputError

ROLES = ("bridge", "guard", "controller")
UNO = "arduino:avr:uno"


@dataclass(frozen=True)
class Tools:
    """Programs that must be on PATH, and the Debian packages that a job needs."""

    programs: tuple[str, ...]
    packages: str

    @property
    def install(self) -> str:
        return f"sudo apt-get install {self.packages}"

    def require(self, job: str) -> None:
        if missing := [program for program in self.programs if not shutil.which(program)]:
            raise MissingToolError(f"{job} needs {', '.join(missing)}. On Debian: {self.install}")


class MissingToolError(InputError):
    """A compiler, emulator or uploader is not installed."""


@dataclass(frozen=True)
class Board:
    name: str
    port: str
    hooks: str
    single: bool
    flash: int | None
    ram: int | None
    uart_hz: int | None
    """The baud rate is this over a whole number, of at least `least_divisor`."""
    least_divisor: int
    size_tool: str
    compiler: Tools
    emulator: Tools
    uploader: Tools | None


BOARDS: Mapping[str, Board] = {
    "stm32f405": Board(
        name="stm32f405",
        port="port.c",
        hooks="hooks.c",
        single=True,
        flash=1024 * 1024,
        ram=128 * 1024,
        uart_hz=84_000_000,
        least_divisor=16,
        size_tool="arm-none-eabi-size",
        compiler=Tools(
            ("make", "arm-none-eabi-gcc"), "make gcc-arm-none-eabi libnewlib-arm-none-eabi"
        ),
        emulator=Tools(("qemu-system-arm",), "qemu-system-arm"),
        uploader=Tools(("st-flash",), "stlink-tools"),
    ),
    "uno": Board(
        name="uno",
        port="firmware.ino",
        hooks="hooks.cpp",
        single=True,
        flash=32256,  # The bootloader has the rest.
        ram=2048,
        uart_hz=2_000_000,
        least_divisor=1,
        size_tool="avr-size",
        compiler=Tools(
            ("make", "avr-gcc", "arduino-builder"),
            "make gcc-avr avr-libc arduino-core-avr arduino-builder",
        ),
        emulator=Tools(("cc", "simavr"), "gcc libc6-dev simavr libsimavr-dev libelf-dev"),
        uploader=Tools(("avrdude",), "avrdude"),
    ),
    "posix": Board(
        name="posix",
        port="port.c",
        hooks="hooks.c",
        single=False,
        flash=None,
        ram=None,
        uart_hz=None,
        least_divisor=1,
        size_tool="size",
        compiler=Tools(("make", "cc"), "make gcc libc6-dev"),
        emulator=Tools((), ""),
        uploader=None,
    ),
}
