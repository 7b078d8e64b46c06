"""One run of the control loop: against a new emulator, or a plant or board that is there."""

from contextlib import ExitStack, suppress
from typing import Any

from safehold_plant.session.process import emulator
from safehold_plant.setup import Setup
from safehold_runtime.control.sampling import load_desired_input, make_controller
from safehold_runtime.errors import LinkError, ModelError
from safehold_runtime.link import messages as m
from safehold_runtime.link.address import Address
from safehold_runtime.link.connection import Connection
from safehold_runtime.loop.cores import pins
from safehold_runtime.loop.loop import Loop
from safehold_runtime.loop.native import NativeLoop, native_tick
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.monitor.assumptions import unwatched
from safehold_runtime.monitor.run_monitor import build_monitor
from safehold_runtime.record.folder import save_unfinished
from safehold_runtime.record.piped_rows import piped_samples
from safehold_runtime.record.rows import Destination, sample_rows
from safehold_runtime.record.summary import (
    Summary,
    controller_figures,
    reported_barriers,
    summarise,
)

_GOODBYE_S = 3.0
"""How long after Ctrl-C a lost link is still waited for."""
_FROM_THE_PLANT = (
    "ground_truth",
    "plant_loop",
    "duration",
    "faults",
    "idle_disturbances",
    "final_state",
    "assumptions_broken",
    "error",
    "initial_state",
)


def run_loop(
    setup: Setup,
    address: Address,
    clock: str | None,
    record: Destination | None,
    stop: Stop,
    *,
    cores: tuple[int, ...] | None = None,
    live: bool = False,
) -> tuple[Summary, Loop]:
    """The summary, and the loop with its timing histograms.

    A link that cannot be made raises LinkError. One that fails later is reported in the summary.
    """
    scenario = setup.scenario
    desired_input = load_desired_input(scenario)
    if address.place or scenario.keys.plant.outside:
        # The handshake may ask for single precision, and no plant would wait for a search then.
        with suppress(ModelError):
            scenario.with_laws(m.SINGLE_ROUNDING)
    with ExitStack() as undo:
        roles = ["controller"] if address.place else ["controller", "plant"]
        pin, plants_pin = undo.enter_context(pins(cores, *roles))
        plant = None
        if not address.place:
            plant = undo.enter_context(emulator(setup, address, record, plants_pin))
        scenario.make_filter()  # Any build happens now, and not once the plant is waiting.
        loop_type = NativeLoop if build_monitor(scenario) and native_tick(scenario) else Loop
        if scenario.keys.sampling.kind == "event":
            scenario.make_filter("hold")

        def check() -> None:
            if plant:
                plant.check()
            if stop.requested and loop is None:
                raise KeyboardInterrupt
            if stop.waited_s > _GOODBYE_S:
                raise LinkError(f"interrupted while the link to {address} was down")

        loop: Loop | None = None
        link = Connection(scenario, plant.address(stop) if plant else address, clock, check)
        undo.callback(link.close)
        rounding = m.rounding_of(link.welcome.real_size)
        controller = make_controller(scenario, rounding=rounding, desired_input=desired_input)
        known = {"clock": "lockstep" if link.lockstep else "realtime", "rounding": rounding}
        known["loop"] = loop_type.kind
        save_unfinished(record, scenario, known | controller_figures(controller))
        rows = None
        if record is not None:
            rows = sample_rows(record, scenario, piped_samples(scenario, live=live))
            rows.may_wait = link.lockstep
            undo.callback(rows.close)
        loop = loop_type(scenario, controller, link, rows, stop)
        report: dict[str, Any] = {}
        try:
            is_complete = loop.run(not link.lockstep, pin)
            report = link.finish(complete=is_complete)
            outcome = {"ended": report.get("ended", "complete" if is_complete else "interrupted")}
        except LinkError as error:
            outcome = {"ended": "link failed", "error": str(error)}
        figures: dict[str, Any] = {
            **known,
            "scheduling": loop.scheduling,
            "samples": loop.samples,
            "deadline_misses": loop.deadline_misses,
            "duration": setup.duration if outcome["ended"] == "complete" else loop.t,
            "final_state": dict(zip(scenario.model.states, loop.state, strict=False)),
            "timing": {f"{name}_us": h.percentiles_us() for name, h in loop.timings.items()},
        }
    report = report or (plant.report if plant else {})
    figures["link"] = {"address": str(address), **link.counters(), **report.get("link", {})}
    figures["record_errors"] = [*(rows.close() if rows else ()), *report.get("record_errors", ())]
    truth = {key: report[key] for key in _FROM_THE_PLANT if key in report}
    truth |= reported_barriers(scenario, report)
    if mismatches := unwatched(scenario, report.get("watched", {})):
        truth["assumptions_broken"] = [*mismatches, *truth["assumptions_broken"]]
    verdict = loop.board_monitor.verdict() if loop.board_monitor else truth
    if loop.model_monitor:
        verdict["assumptions_broken"] = loop.model_monitor.added_to(
            verdict.get("assumptions_broken", [])
        )
    return summarise(scenario, figures, controller_figures(controller), verdict, outcome), loop
