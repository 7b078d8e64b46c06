"""Serve one run: the emulator's loop, where the clock and the link meet its state machine."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack

from safehold_plant.admission import Admission
from safehold_plant.plant import Plant
from safehold_runtime.errors import LinkError
from safehold_runtime.link.address import Listener
from safehold_runtime.loop.realtime import PRIORITY, Stop, quiet
from safehold_runtime.record.rows import Rows

_IDLE_S = 0.05


def serve(
    admission: Admission,
    plant: Plant,
    listener: Listener,
    stop: Stop,
    timeout: float,
    records: list[Rows],
    is_abandoned: Callable[[], bool] = lambda: False,
) -> str:
    """Wait for a controller and serve it. Returns "complete" or "interrupted".

    Raises LinkError once the controller has been silent for `timeout`. In real time the watchdog
    has applied the fallback long before that.
    """
    clock = time.monotonic
    with ExitStack() as undo:
        # Before the handshake, since locking memory would make the first tick late. And above the
        # controller, whose spinning would otherwise keep a shared core from the plant.
        undo.enter_context(quiet(PRIORITY + 1))
        if not _admit(admission, listener, lambda: stop.requested or is_abandoned(), timeout):
            return "interrupted"
        end = admission.end
        assert end
        if end.lockstep:
            undo.close()
            undo.enter_context(quiet(None))
        for rows in records:
            rows.may_wait = end.lockstep
        wait, looked_at, silence, heard_until = _IDLE_S, clock(), 0.0, end.silent_until
        while not (end.done or stop.requested):
            arrivals = listener.receive(wait, admission.peer)
            now = clock()
            for peer, data in arrivals:
                if reply := admission.receive(peer, data, now):
                    listener.send(peer, reply)
            if not end.lockstep:
                if end.wake_at() <= now or not arrivals:
                    _send(listener, admission, end.idle(now))
                wait = min(max(end.wake_at() - clock(), 0.0), _IDLE_S)
            if now - looked_at < _IDLE_S:
                continue
            _send(listener, admission, end.idle(now))
            for rows in records if end.report is None else ():
                rows.flush()
            # Time that this process was stopped for is not the controller's silence.
            is_silent = end.silent_until == heard_until < now
            silence = silence + min(now - looked_at, 4 * _IDLE_S) if is_silent else 0.0
            looked_at, heard_until = now, end.silent_until
            if end.report is not None and silence > 1.0:
                break
            if silence > timeout or (silence > 0.5 and is_abandoned()):
                raise LinkError(f"the controller on {listener.address} has gone silent")
    is_whole = end.said_complete or (plant.finished and end.said_complete is not None)
    return "complete" if is_whole else "interrupted"


def _send(listener: Listener, admission: Admission, data: bytes) -> None:
    if data:
        listener.send(admission.peer, data)


def _admit(
    admission: Admission, listener: Listener, give_up: Callable[[], bool], timeout: float
) -> bool:
    address = listener.address
    deadline, heard, told = time.monotonic() + timeout, 0, ""
    while not admission.end:
        for peer, data in listener.receive(_IDLE_S, None):
            heard += len(data)
            if reply := admission.receive(peer, data, time.monotonic()):
                listener.send(peer, reply)
        if address.has_fixed_peer and not admission.end:
            if admission.last_refusal:
                raise LinkError(f"refused the controller on {address}: {admission.last_refusal}")
            if time.monotonic() > deadline:
                raise LinkError(address.explain_no_controller(heard, timeout))
        if admission.last_refusal != told:
            warnings.warn(f"refused a controller: {(told := admission.last_refusal)}", stacklevel=1)
        if give_up():
            return False
    return True
