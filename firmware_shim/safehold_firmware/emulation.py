"""Run a built image on an emulated chip, behind a pty that stands for its serial cable."""

import ctypes
import os
import re
import select
import signal
import socket
import subprocess
import tempfile
import tty
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib.resources import files
from typing import Self

from safehold_firmware.boards import UNO, MissingToolError
from safehold_firmware.plan import Plan
from safehold_firmware.toolchain import Image
from safehold_runtime.errors import InputError, LinkError

_PR_SET_PDEATHSIG = 1
_QEMU = "qemu-system-arm"


class EmulatedBoard:
    """The cable outlasts a reset, and loses what no one reads, as a real one does.

    With `icount`, QEMU's clock gives each instruction 2**icount ns, whatever the host's speed.
    """

    def __init__(self, image: Image, icount: int | None = None) -> None:
        require_emulator(image.project.plan)
        self._command = _command(image, icount)
        self.peak_ram: int | None = None
        """Once an Uno has stopped: the most RAM that it used, stack included."""

    def __enter__(self) -> Self:
        with ExitStack() as undo:
            # Holding the far end open keeps the near end from failing whenever no host has it.
            self._near, far = os.openpty()
            undo.callback(os.close, self._near)
            undo.callback(os.close, far)
            tty.setraw(far)
            os.set_blocking(self._near, False)
            self.port = os.ttyname(far)
            self._log = undo.enter_context(tempfile.TemporaryFile())
            self._power_up()
            undo.callback(self._power_down)
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def reset(self) -> None:
        self._power_down()
        self._power_up()

    def carry(self, until: Callable[[], bool]) -> None:
        """Pass bytes both ways. `until` is asked at least ten times a second."""
        uart = self._uart.fileno()
        while not until():
            for source in select.select([uart, self._near], [], [], 0.1)[0]:
                with suppress(BlockingIOError, ConnectionError):
                    os.write(self._near if source == uart else uart, os.read(source, 4096))
            if (status := self._chip.poll()) is not None:
                raise LinkError(f"the emulator stopped with status {status}. {self._said()[-500:]}")

    def _power_up(self) -> None:
        parent, prctl = os.getpid(), ctypes.CDLL(None).prctl

        def die_with_parent() -> None:
            prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            if os.getppid() != parent:
                os._exit(1)

        self._uart, pins = socket.socketpair()
        self._uart.setblocking(False)
        with pins:
            self._chip = subprocess.Popen(
                self._command,
                stdin=pins.fileno(),
                stdout=pins.fileno(),
                stderr=self._log,
                preexec_fn=die_with_parent,
                start_new_session=True,  # Ctrl-C is for this process, which then tidies up.
            )

    def _power_down(self) -> None:
        """All but QEMU end by themselves when their input does."""
        self._uart.shutdown(socket.SHUT_WR)
        with suppress(subprocess.TimeoutExpired):
            self._chip.wait(0 if self._command[0] == _QEMU else 2)
        self._chip.kill()
        self._chip.wait()
        self._uart.close()
        peaks = re.findall(r"^peak RAM (\d+)$", self._said(), re.MULTILINE)
        self.peak_ram = max(map(int, peaks), default=None)

    def _said(self) -> str:
        log = self._log.fileno()
        return os.pread(log, os.fstat(log).st_size, 0).decode(errors="replace").strip()


def require_emulator(plan: Plan) -> None:
    if plan.fqbn != UNO:
        raise InputError(f"of the Arduinos only the Uno is emulated, and not {plan.fqbn}")
    plan.board.emulator.require(f"emulating {plan.board.name}")


def _command(image: Image, icount: int | None) -> list[str]:
    board, elf = image.project.plan.board, str(image.elf)
    if board.name == "stm32f405":
        machine = ["-M", "netduinoplus2", "-display", "none", "-monitor", "none", "-nic", "none"]
        cable = ["-chardev", "stdio,id=cable,signal=off", "-serial", "chardev:cable"]
        clock = [] if icount is None else ["-icount", f"shift={icount}"]
        return [_QEMU, *machine, *cable, *clock, "-kernel", elf]
    if icount is not None:
        raise InputError("--icount is for QEMU, which emulates stm32f405 alone")
    if board.name == "posix":
        return [elf, "-"]
    program = str(image.elf.with_name("simavr_uno"))
    source = (files("safehold_firmware") / "emulators" / "simavr_uno.c").read_text("utf-8")
    headers = [f"-isystem{prefix}/include/simavr" for prefix in ("/usr", "/usr/local")]
    done = subprocess.run(
        [
            "cc",
            "-O2",
            "-Wall",
            "-Wextra",
            "-Werror",
            *headers,
            "-xc",
            "-",
            "-o",
            program,
            "-lsimavr",
        ],
        input=source,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        cause = next((line for line in done.stderr.splitlines() if "error" in line), "")
        raise MissingToolError(
            f"emulating uno needs libsimavr ({cause}). On Debian: {board.emulator.install}"
        )
    return [program, elf]
