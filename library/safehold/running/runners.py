"""`simulate`, `run` and `plant`: the three ways to close the loop."""

from collections.abc import Callable

from safehold.arguments import Changes, FilePath, Out, require_linux
from safehold.results import Run
from safehold.running.outside_notes import outside_notes
from safehold.running.recording import Action, recorded
from safehold.scenarios import Subject, as_address, prepared, with_filter
from safehold.signalling import raise_with, warn
from safehold_plant import simulation
from safehold_plant.setup import Setup
from safehold_runtime.errors import InputError, LinkError, suggest
from safehold_runtime.link.link_types import DEFAULT_LINK
from safehold_runtime.loop.cores import Cores, read_cores
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.model.storage.user_modules import forgetting_user_modules

_CLOCKS = ("realtime", "lockstep")


@forgetting_user_modules()
def simulate(
    scenario: Subject,
    changes: Changes = None,
    *,
    trace: FilePath | None = None,
    out: Out = None,
    record: bool = True,
) -> Run:
    """Run the filter and the plant in this process, as fast as possible.

    >>> import safehold as sh
    >>> run = sh.simulate("acc-road", {"filter.desired": 4125, "duration": 10})
    >>> run.summary["safe"], bool(run.barriers["headway"].min() >= 0)
    (True, True)

    Args:
        scenario: a built-in name, a file, a run folder or a Model.
        changes: what `--set` would hold, under dotted or nested keys.
        trace: a file with a recorded speed to replay.
        out: a new or empty folder for the record. Without it, nothing is written.
        record: False keeps only the summary, which is much faster.

    Raises:
        KeyboardInterrupt: on Ctrl-C, once the record is closed. Its `result` is the run so far.
    """
    setup = with_filter(prepared(scenario, changes, trace))
    return _run(
        setup, out, lambda to, stop: simulation.simulate(setup, to if record else None, stop)
    )


@forgetting_user_modules()
def run(
    scenario: Subject,
    changes: Changes = None,
    *,
    link: str = DEFAULT_LINK,
    clock: str | None = None,
    cores: Cores = None,
    trace: FilePath | None = None,
    out: Out = None,
    live: bool = False,
) -> Run:
    """Run the control loop against the emulator in a second process, or against a board.

    >>> import safehold as sh
    >>> sh.run("acc-road", {"duration": 5}, link="pty", clock="lockstep").summary["samples"]
    100

    Args:
        scenario, changes, trace, out: as for `simulate`.
        link: "tcp", "udp" or "pty" to start an emulator, or the address of a plant or a board.
        clock: "realtime" or "lockstep". By default the plant's choice, or else real time.
        cores: a core for both ends' ticks, a pair for the controller's and the plant's, or "none".
            By default they share one that is chosen for them.
        live: with `out`, show the newest sample on the terminal.

    Raises:
        LinkError: if the link or the plant fails. If the run had begun, it is the error's `result`.
    """
    require_linux("run")
    from safehold.running.closed_loop import run_loop

    address, clock = as_address(link), _as_clock(clock)
    setup, asked = prepared(scenario, changes, trace), read_cores(cores, 1 if address.place else 2)
    setup = with_filter(setup)
    return _run(
        setup,
        out,
        lambda to, stop: run_loop(setup, address, clock, to, stop, cores=asked, live=live)[0],
    )


@forgetting_user_modules()
def plant(
    scenario: Subject,
    changes: Changes = None,
    *,
    link: str = DEFAULT_LINK,
    clock: str | None = None,
    cores: Cores = None,
    allow_remote: bool = False,
    trace: FilePath | None = None,
    out: Out = None,
    live: bool = False,
    on_listening: Callable[[str], object] | None = None,
) -> Run:
    """Run the emulator alone, until one controller has driven it: another `run`, or a board.

    >>> import safehold as sh
    >>> from threading import Thread
    >>> def drive(address):
    ...     Thread(target=lambda: sh.run("acc-road", {"duration": 1}, link=address)).start()
    >>> sh.plant("acc-road", {"duration": 1}, clock="lockstep", on_listening=drive).summary["safe"]
    True

    Args:
        scenario, changes, link, clock, cores, trace, out, live: as for `run`.
        allow_remote: listen beyond loopback. The link is not authenticated.
        on_listening: is called with the address to give the controller. It must return at once.
    """
    require_linux("plant")
    from safehold_plant.session.standalone import run_plant

    address, clock = as_address(link), _as_clock(clock)
    setup, asked = prepared(scenario, changes, trace), read_cores(cores, 1)
    return _run(
        setup,
        out,
        lambda to, stop: run_plant(
            setup,
            address,
            clock,
            to,
            stop,
            allow_remote=allow_remote,
            cores=asked,
            live=live,
            on_listening=on_listening,
        ),
    )


def _as_clock(clock: str | None) -> str | None:
    if clock is not None and clock not in _CLOCKS:
        raise InputError(f"unknown clock {clock!r:.40}; {suggest(str(clock), _CLOCKS)}")
    return clock


def _run(setup: Setup, out: Out, action: Action) -> Run:
    with Stop().on_signals() as stop:
        result = Run(recorded(setup, out, action, stop))
    summary = result.summary
    if summary["complete"] and summary["duration"] < setup.duration * 0.99:
        ran = f"{summary['duration']:.6g} s of this scenario's {setup.duration:g} s"
        warn(f"the other end's run was shorter; the verdict is on {ran}")
    for problem in [*summary["record_errors"], *outside_notes(setup.scenario, summary)]:
        warn(problem)
    if stop.requested:
        raise_with(KeyboardInterrupt(), result)
    if "error" in summary:
        seen = ". Before that, the run was UNSAFE" * (summary["safe"] is False)
        raise_with(LinkError(summary["error"] + seen), result)
    return result
