"""A scenario, a board and a role, checked against each other before anything is written."""

import math
import re
import warnings
from dataclasses import dataclass, replace

from safehold_firmware.backup_fit import BackupFit, fit_backup
from safehold_firmware.board import Board
from safehold_firmware.boards import BOARDS, load_board
from safehold_firmware.boards.any_chip import AnyChip
from safehold_firmware.options import DEFAULT_FQBN, DEFAULT_PREFIX, LIBRARIES, ROLES
from safehold_firmware.precision import unresolved_margins
from safehold_plant.setup import Setup
from safehold_runtime.cbf.settings import ENCLOSING
from safehold_runtime.errors import InputError, suggest
from safehold_runtime.filter.requirements import require_backup_to_run
from safehold_runtime.link import DEFAULT_BAUD
from safehold_runtime.link import messages as m
from safehold_runtime.link.types.serial import SerialAddress
from safehold_runtime.scenario import Scenario

_BAUD_TOLERANCE = 0.025
_LONGEST_S = 1000.0
"""The core's timers count microseconds in 31 bits, and add two together."""


@dataclass(frozen=True)
class Plan:
    setup: Setup
    board: Board
    role: str
    baud: int
    single: bool
    library: str | None = None
    """The kind of build that it is a library for, if it is not a project that builds itself."""
    prefix: str = DEFAULT_PREFIX
    backup: BackupFit | None = None

    @property
    def library_name(self) -> str:
        """The name is never the prefix alone, whose header might hide one such as <limits.h>."""
        return DEFAULT_PREFIX + ("" if self.prefix == DEFAULT_PREFIX else f"_{self.prefix}")

    @property
    def scenario(self) -> Scenario:
        return self.setup.scenario

    @property
    def period_us(self) -> int:
        """The period, rounded down so that no input is held longer than the filter allows for."""
        return math.floor(1e6 / self.scenario.keys.sampling.rate + 1e-6)


def make_plan(
    setup: Setup,
    board: str | None,
    role: str,
    *,
    baud: int = DEFAULT_BAUD,
    single: bool = False,
    double: bool = False,
    library: str | None = None,
    prefix: str = DEFAULT_PREFIX,
    fqbn: str = DEFAULT_FQBN,
    crystal: int | None = None,
    tx_pin: str | None = None,
) -> Plan:
    """Refuse what the board cannot do, and warn of what it can do only without a guarantee."""
    _check_library(library, prefix)
    if board is not None:
        target = load_board(board)
    elif library:
        is_for_arduinos = library != "cmake"
        target = AnyChip(single=is_for_arduinos and not double, may_be_small=is_for_arduinos)
    else:
        raise InputError(f"give --board {'|'.join(BOARDS)}, or export --as {'|'.join(LIBRARIES)}")
    if double and (single or target.single):
        raise InputError(f"--double cannot go with {'--single' if single else f'--board {board}'}")
    if role not in ROLES:
        raise InputError(f"unknown role {role!r}; {suggest(role, ROLES)}")
    if fqbn != DEFAULT_FQBN:
        target = target.with_fqbn(fqbn)
    if crystal is not None:
        target = target.with_crystal(crystal)
    if tx_pin is not None:
        target = target.with_tx_pin(tx_pin)
    plan = Plan(setup, target, role, baud, single or target.single, library, prefix)
    if role == "controller":
        _check_controller(plan.scenario)
    runs_backup = role != "bridge" and plan.scenario.keys.filter.mode == "backup"
    if runs_backup:
        require_backup_to_run(plan.scenario.model)
    _check_link(plan)
    if runs_backup:
        plan = replace(plan, backup=fit_backup(plan.scenario, target, role, plan.single, baud))
    for concern in [*_concerns(plan), *(unresolved_margins(setup) if plan.single else ())]:
        warnings.warn(concern, stacklevel=1)
    return plan


def _check_library(library: str | None, prefix: str) -> None:
    if library is not None and library not in LIBRARIES:
        raise InputError(f"unknown kind of library {library!r}; {suggest(library, LIBRARIES)}")
    if prefix != DEFAULT_PREFIX and not library:
        raise InputError(f"--prefix {prefix}: it goes with --as {'|'.join(LIBRARIES)}")
    if not re.fullmatch(r"[A-Za-z](\w{0,30}[A-Za-z0-9])?", prefix, re.ASCII):
        raise InputError(
            f"--prefix {prefix!r}: expected up to 32 letters, digits and inner underscores, "
            "the first a letter, as in left_wheel"
        )


def _check_controller(scenario: Scenario) -> None:
    keys, instead = scenario.keys, "--role bridge or guard, where the host controls"
    if keys.controller:
        raise InputError(
            "a board cannot run the scenario's Python `controller`. Write it as the model's "
            f"nominal, or use {instead}"
        )
    if keys.sampling.kind != "periodic":
        raise InputError(
            f"a board samples periodically, and sampling.kind is {keys.sampling.kind!r}. "
            f"Set it to 'periodic', or use {instead}"
        )
    if keys.filter.solver == "quadprog":
        raise InputError("quadprog is no part of any firmware; set filter.solver to 'auto'")


def _check_link(plan: Plan) -> None:
    board, baud, scenario = plan.board, plan.baud, plan.scenario
    if not (isinstance(baud, int) and 300 <= baud < 2**31):
        raise InputError(f"--baud {baud!r}: expected a whole number of 300 or more, such as 115200")
    if board.uart_hz:
        divisor = min(max(round(board.uart_hz / baud), board.least_divisor), 0xFFFF)
        if abs(board.uart_hz / divisor / baud - 1) > _BAUD_TOLERANCE:
            raise InputError(
                f"--baud {baud}: the nearest that {board.name} can make is "
                f"{board.uart_hz / divisor:.0f}. Use 115200, 500000 or 1000000"
            )
    sizes = len(scenario.model.states), len(scenario.model.input_names), 4 if plan.single else 8
    line = SerialAddress(baud=baud)
    try:
        line.require_capacity(m.Layout(*sizes).bytes_per_tick, scenario.keys.sampling.rate)
    except InputError as error:
        if not isinstance(board, AnyChip):
            raise
        warnings.warn(f"if you link the {plan.role} to a host by a UART, {error}", stacklevel=1)
    if max(scenario.stale_after, scenario.watchdog) > _LONGEST_S:
        raise InputError(f"a board's watchdog and delay cannot exceed {_LONGEST_S:g} s together")


def _concerns(plan: Plan) -> list[str]:
    keys, found = plan.scenario.keys, []
    if plan.role == "guard" and keys.filter.mode not in ENCLOSING:
        found.append(
            f"the guard filters in mode {keys.filter.mode!r}; only 'hold' and 'backup' answer "
            "for the time between samples"
        )
    if plan.role != "bridge" and keys.filter.mode in ENCLOSING and not keys.uncertainty.jitter:
        found.append(
            "uncertainty.jitter is 0, but a board takes time to solve; set it to at least that time"
        )
    is_plain = keys.faults == type(keys.faults)()
    if plan.role != "controller" and not is_plain:
        found.append("the model in the default hooks leaves out the scenario's `faults`")
    if plan.role == "guard" and keys.filter.mode in ENCLOSING and keys.uncertainty.delay:
        found.append(
            "a guard applies each input at once, and its filter counts on uncertainty.delay: that "
            "must be the delay of your sensors and actuator. The model in the default hooks has "
            "none, so to try the guard on that model, set it to 0"
        )
    if plan.role != "controller" and keys.plant.outside:
        found.append("the model in the default hooks is the filter's, not the outside plant")
    if plan.role != "controller" and "random" in keys.plant.disturbances.values():
        found.append("the model in the default hooks holds a 'random' disturbance constant")
    return found
