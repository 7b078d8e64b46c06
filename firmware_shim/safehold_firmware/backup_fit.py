"""Fit mode `backup` to a board: its clock, its precision, its RAM and its speed."""

import math
import warnings
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from safehold_firmware.backup_steps import HostBuild, Steps, built_on_host
from safehold_firmware.board import Board
from safehold_firmware.fewer_laws import by_need, only
from safehold_firmware.trials import trials, wire_s
from safehold_runtime.cbf.backup.aim import Aim
from safehold_runtime.cbf.backup.causes import in_words
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.errors import InputError, ModelError
from safehold_runtime.filter.backup.homing import aim_of, has_home
from safehold_runtime.filter.safety_filter import with_given_law
from safehold_runtime.filter.source import FilterSource, filter_source
from safehold_runtime.link.health import jitter_to_use, least_jitter
from safehold_runtime.link.messages import SINGLE_ROUNDING
from safehold_runtime.model.definition.model import Model, compiled_of, model_of
from safehold_runtime.scenario import Scenario

INSTRUCTIONS_PER_BLOCK = 9.8
"""A Cortex-M4's instructions for each basic block run on the host. It is meant to err high."""
_ESTIMATE_ERROR = 1.5
"""A `work` that the user chose is left for `build` to judge, unless it is over by this factor."""
_BUSY_SHARE = 0.9
"""The share of a period that a step may take. The link and the hooks have the rest."""
_DESIGN_S = 10.0
"""This is SETUP_US in seconds: after it, the supervisor takes the design for a hang."""
_AMPLE_WORK = 1000
_CORE_RAM = 4096
"""About what the link, the port and their stack take on a chip that is large enough."""


@dataclass(frozen=True)
class BackupFit:
    """The filter as a board runs it. `model` and `settings` go by the board's clock."""

    model: Model
    parameters: dict[str, float]
    settings: Settings
    aim: Aim
    single: bool
    stack: int = 0
    """The bytes of stack that a step took on the host."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        model = state["model"] if state["aim"].laws else with_given_law(state["model"])
        vars(self).update(state, model=model)

    def source(self) -> FilterSource:
        defaults = (self.parameters, self.settings)
        return filter_source(
            self.model, "backup", single=self.single, defaults=defaults, aim=self.aim
        )


@dataclass(frozen=True)
class Deadline:
    """How long a step may take."""

    scenario: Scenario
    board: Board
    role: str
    others_s: float
    """The seconds by which the link and its handling also delay an input."""

    @classmethod
    def of(cls, scenario: Scenario, board: Board, role: str, baud: int) -> "Deadline":
        wire = wire_s(scenario, role, board.single, baud)
        return cls(scenario, board, role, (board.message_s or 0.0) + wire)

    @property
    def _covered_s(self) -> float:
        """The part of the delay that a step may use. A guard's delay is all its actuator's."""
        return 0.0 if self.role == "guard" else self.scenario.settings.delay

    @property
    def seconds(self) -> float:
        s, slow = self.scenario.settings, 1 - self.board.clock_tolerance
        in_time = (s.period + s.jitter + self._covered_s) * slow - s.period
        return max(min(in_time, _BUSY_SHARE * s.period) - self.others_s, 0.0)

    def _timing_for(self, step_s: float, *, is_one_plan: bool) -> str:
        """The settings under which a step is in time. A lower rate also shortens a single plan."""
        s, changes = self.scenario.settings, []
        period, response = s.period, step_s + self.others_s
        if response > _BUSY_SHARE * period:
            longer = response / (_BUSY_SHARE * period)
            period *= 1.1 * (math.sqrt(longer) if is_one_plan else longer)
            response = step_s * (s.period / period if is_one_plan else 1) + self.others_s
            changes.append(f"sampling.rate = {1 / period:.3g}")
        jitter = least_jitter(response, period, self.board.clock_tolerance) - self._covered_s
        if jitter > s.jitter:
            changes.append(f"uncertainty.jitter = {jitter_to_use(jitter):g}")
            if self.role == "controller":
                delay = jitter_to_use(s.delay + jitter - s.jitter)
                changes[-1] += (
                    f" (or better, if the plant can wait that long for each input, keep the jitter "
                    f"and set uncertainty.delay and faults.delay to {delay:g})"
                )
        return " and ".join(changes)

    def refusal(self, what: str, work: int, step_s: float, remedy: str = "") -> InputError:
        """The error for a slow board. `remedy` lowers the work, unless one plan needs it all."""
        s, timing = self.scenario.settings, self._timing_for(step_s, is_one_plan=not remedy)
        return InputError(
            f"{self.board.name} is too slow for {self.scenario.model.name} in mode 'backup': "
            f"{what} {work} periods of work, or {step_s * 1e3:.3g} ms, and a period of "
            f"{s.period * 1e3:.3g} ms with {s.jitter * 1e3:.3g} ms of jitter leaves a step "
            f"{self.seconds * 1e3:.3g} ms. Try {remedy}{timing}; "
            "or use --role bridge, where the host filters"
        )


def fit_backup(scenario: Scenario, board: Board, role: str, single: bool, baud: int) -> BackupFit:
    """Fit the filter to the board or refuse, and choose `work` if the scenario leaves it open."""
    whole, given = in_board_time(scenario, board, role, single), scenario.keys.filter.work
    with _with_laws_that_fit(whole, scenario, board, role) as (fit, host, ample):
        _require_ram(scenario, board, host.static_ram, fit.stack)
        require_home(fit, ample)
        if board.instruction_s:
            work = _work_in_time(Deadline.of(scenario, board, role, baud), host, ample)
        elif board.is_process:
            work = given or fit.settings.work
        else:
            work = given or max(step.work for step in ample.steps)
            _warn_of_unknown_speed(scenario, work, host.steps(work))
        _warn_of_few_plans(work, host.steps(work), ample)
    return replace(fit, settings=replace(fit.settings, work=work))


@contextmanager
def _with_laws_that_fit(
    fit: BackupFit, scenario: Scenario, board: Board, role: str
) -> Iterator[tuple[BackupFit, HostBuild, Steps]]:
    """Build it on the host, leaving out found laws until the rest fit, or only one is left."""
    laws, cases = fit.aim.laws, trials(scenario, role, fit.single)
    needed = by_need(laws, scenario) if laws else [0]
    kept, reasons = needed, dict[str, None]()
    while True:
        with built_on_host(fit.source(), cases) as host:
            ample = host.steps(_AMPLE_WORK)
            fewer, reason = _fewer(kept, board, host, ample)
            if not (laws and fewer):
                yield replace(fit, stack=ample.stack or 0), host, ample
                break
        kept, reasons[reason] = fewer, None
        fit = replace(fit, aim=fit.aim._replace(laws=only(laws, kept)))
    if reasons:
        proof = "a proof covers only the starts at which a kept law takes over"
        proof += ", as one does at" if needed[0] in kept else ", and none does at"
        warnings.warn(
            f"of the {len(needed)} backup laws, the firmware keeps only number "
            f"{', '.join(str(k + 1) for k in sorted(kept))}, since {' and '.join(reasons)}. It may "
            f"hold the system back more than a simulation does, and {proof} the scenario's start",
            stacklevel=1,
        )


def _fewer(kept: list[int], board: Board, host: HostBuild, ample: Steps) -> tuple[list[int], str]:
    """The laws to try in place of those `kept`, and why. There are none if fewer would not help."""
    if board.is_avr:
        return [], ""
    homed = [law for law in kept if ample.usable_laws >> sorted(kept).index(law) & 1]
    if homed != kept:
        return homed, "some have no home with the board's clock and precision"
    half = kept[: len(kept) // 2]
    if board.ram and _ram_needed(host.static_ram, ample.stack or 0) > board.ram:
        return half, "the board's RAM holds no more"
    # The estimate errs high, so `build` is unlikely to refuse what is kept.
    if ample.design_cost * INSTRUCTIONS_PER_BLOCK * (board.instruction_s or 0) > _DESIGN_S:
        return half, f"more homes would take over {_DESIGN_S:g} s to design"
    return [], ""


def in_board_time(scenario: Scenario, board: Board, role: str, single: bool) -> BackupFit:
    """A plan counts on many periods, so a clock's error builds up past any jitter. By that clock
    the periods are exact, and it is the plant that runs fast or slow: one more disturbance."""
    model, s = model_of(scenario.model), scenario.settings
    period_us = s.period * 1e6
    cut_short = max(period_us - math.floor(period_us + 1e-6), 0.0) / period_us
    error = board.clock_tolerance + cut_short * (cut_short > 1e-12)
    settings = replace(s, rounding=SINGLE_ROUNDING * single, work=Settings().work)
    if error:
        name = "clock_error"
        taken = {*model.states, *model.input_names, *model.disturbance_names, *model.parameters}
        while name in taken:
            name += "_"
        stretch = sp.Symbol(name)
        model = model.replace(
            dynamics={x: (1 + stretch) * rate for x, rate in model.dynamics.items()},
            disturbances={**model.disturbances, stretch: (-error, error / (1 - error))},
        )
        late = s.jitter * (1 if role == "guard" else 1 + error)  # A guard times its own response.
        delay = s.delay * (1 - error)
        settings = replace(settings, delay=delay, jitter=late + s.delay * (1 + error) - delay)
    parameters, laws = dict(scenario.values.parameters), scenario.with_laws().laws
    on_board = compiled_of(model), tuple(parameters.values()), settings
    crystal = "; or use --crystal" if board.takes_crystal and not board.crystal_mhz else ""
    each = (only(laws, [k]) for k in range(len(laws.laws))) if laws else ()
    homed = next((law for law in each if has_home(*on_board, law)), None)
    if laws and not homed:  # Others would be neither simulated nor proved.
        raise ModelError(
            f"none of the backup laws that were found has a home with this board's rounding, and "
            f"a clock that may be {error:.2%} out. Declare more noise or jitter, so that laws are "
            f"found with more to spare; or use --role bridge, where the host filters{crystal}"
        )
    try:
        aim = aim_of(*on_board, homed)._replace(laws=laws)
    except ModelError as refusal:
        # This raises first if the backup has no home even on an exact clock.
        aim_of(scenario.model, tuple(parameters.values()), replace(s, work=settings.work))
        raise ModelError(
            f"with a clock that may be {error:.2%} out, as this board's, {refusal}{crystal}"
        ) from None
    return BackupFit(model, parameters, settings, aim, single)


def require_home(fit: BackupFit, found: Steps) -> None:
    if found.is_usable:
        return
    cause = (
        in_words(compiled_of(fit.model), found.at_rest)
        if found.at_rest[0]
        else "its settings overflow"
    )
    raise InputError(
        f"the backup has a home on the host, but none in {'single' if fit.single else 'double'} "
        f"precision on the board: {cause}. Or measure the states from a nearer origin, or use "
        "--role bridge, where the host filters"
    )


def _ram_needed(static: int, stack: int) -> int:
    return static + stack * 4 // 3 + _CORE_RAM


def _require_ram(scenario: Scenario, board: Board, static: int, stack: int) -> None:
    if board.is_avr:
        there = f"an Uno has {board.ram}" if board.ram else "an AVR has 16384 at most"
        raise InputError(
            f"{scenario.model.name} does not fit an AVR in mode 'backup': the filter needs about "
            f"{static + stack} bytes of RAM, and {there}. Use --board stm32f405, mode 'hold', or "
            "--role bridge, where the host filters"
        )
    if board.ram and (needed := _ram_needed(static, stack)) > board.ram:
        raise InputError(
            f"{scenario.model.name} does not fit {board.name} in mode 'backup': it needs about "
            f"{needed} bytes of RAM, and there are {board.ram}. RAM grows as the square of the "
            "states and the inputs in flight, so use a lower rate or a shorter delay; or use "
            "--role bridge, where the host filters"
        )


def _work_in_time(deadline: Deadline, host: HostBuild, ample: Steps) -> int:
    assert deadline.board.instruction_s
    block_s = INSTRUCTIONS_PER_BLOCK * deadline.board.instruction_s
    require_prompt_design(deadline.board, ample.design_cost * block_s / _ESTIMATE_ERROR)

    def seconds(work: int) -> float:
        return block_s * host.steps(work).worst(work)

    least = 1
    if ample.starts:
        works = range(1, max(ample.steps[0].work, 1) + 1)
        least += bisect_left(works, True, key=lambda work: host.steps(work).starts)
    most = int(deadline.seconds / (block_s * ample.per_period)) + 1
    while most >= least and (over := seconds(most) - deadline.seconds) > 0:
        most -= math.ceil(over / (block_s * ample.per_period) / 2)
    given: int | None = deadline.scenario.keys.filter.work
    if given and (given_s := seconds(given)) <= _ESTIMATE_ERROR * deadline.seconds:
        return given
    if most < least:
        raise deadline.refusal("the start's plan alone needs", least, seconds(least))
    if given:
        remedy = f"leaving filter.work out, and it will be {most}; or "
        raise deadline.refusal("filter.work allows", given, given_s, remedy)
    return most


def require_prompt_design(board: Board, seconds: float) -> None:
    if seconds > _DESIGN_S:
        raise InputError(
            f"{board.name} would take {seconds:.3g} s to design the backup's home at each start, "
            f"and has {_DESIGN_S:g} s. Use a backup that settles sooner, a lower rate, or "
            "--role bridge, where the host filters"
        )


def _warn_of_unknown_speed(scenario: Scenario, work: int, steps: Steps) -> None:
    instructions = INSTRUCTIONS_PER_BLOCK * steps.worst(work)
    warnings.warn(
        f"this chip's speed is not known. With filter.work = {work} a step may take "
        f"{instructions:.2g} instructions of a Cortex-M4, and it must end within the jitter of "
        f"{scenario.settings.jitter * 1e3:.3g} ms and within a period. "
        "Lower filter.work until it does",
        stacklevel=1,
    )


def _warn_of_few_plans(work: int, steps: Steps, ample: Steps) -> None:
    if not steps.starts:
        cause = f"within filter.work = {work}" if ample.starts else "on this board"
        warnings.warn(
            f"the scenario's start has no plan {cause}, so steps there are INFEASIBLE", stacklevel=1
        )
    elif 2 * steps.planned < ample.planned:
        warnings.warn(
            f"with filter.work = {work}, {steps.planned} of the trial steps find a plan, and with "
            f"more work {ample.planned} do. The filter stays safe, but will hold the system back. "
            "A lower sampling.rate with more uncertainty.jitter gives it more time",
            stacklevel=1,
        )
