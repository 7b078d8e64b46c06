"""Coverage-guided fuzzing of the host's side of the link. Needs `pip install atheris`.

    python tests/fuzz/fuzz_frames.py decoder|controller|plant -max_total_time=600 -timeout=20

`decoder` is the frame decoder. The other two are the protocol's state machines. Random bytes would
never pass their CRC, so for them an input is a list of bodies, each framed before it is delivered.
fuzz_frames.c does the same for a board.
"""

import math
import struct
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["safehold_runtime.link", "safehold_plant"]):
    from safehold_plant.admission import Admission
    from safehold_plant.plant import Plant
    from safehold_plant.setup import prepare
    from safehold_runtime.control.sampling import make_controller
    from safehold_runtime.errors import LinkError
    from safehold_runtime.link import messages as m
    from safehold_runtime.link.controller_end import ControllerEnd
    from safehold_runtime.link.frames import LONGEST_FRAME, FrameDecoder, encode_frame
    from safehold_runtime.scenario import load_scenario

SESSION = 0x1234
SETUP = prepare(load_scenario("acc-road", ["duration=0.5"]))
LOWER, UPPER = SETUP.scenario.values.limits[0]
CONTROLLER = make_controller(SETUP.scenario)


def decoder(data):
    """How a stream is cut makes no difference, and no junk can harm the frame after it."""
    whole, cut, size = FrameDecoder(), FrameDecoder(), 1 + len(data) % 7
    bodies = whole.feed(data)
    assert bodies == [b for i in range(0, len(data), size) for b in cut.feed(data[i : i + size])]
    assert (whole.frames, whole.damaged) == (cut.frames, cut.damaged)
    assert all(11 <= len(body) <= LONGEST_FRAME for body in bodies)
    if 11 <= len(data) <= 1000:
        assert whole.feed(encode_frame(data))[-1] == data


def controller(data):
    """Whatever a plant says, the answer is a LinkError or an input within limits."""
    end = ControllerEnd(SETUP.scenario, SESSION, lockstep=False)
    with suppress(LinkError):
        for _, body in records(data):
            if state := end.receive(encode_frame(body)):
                u, status, *_ = CONTROLLER.sample(state[m.TICK], 0.0, *end.contents(state))
                assert LOWER <= u[0] <= UPPER
                end.command(state, u, status, True, 1, 0)
            end.bye(complete=end.report is None)


def plant(data):
    """Whatever a controller says, the plant stays within limits and answers in whole frames."""
    world, replies, now = Plant(SETUP), FrameDecoder(), 0.0
    host = Admission(SETUP, world, None)
    for control, body in records(data):
        now += (control >> 1) / 500
        replies.feed(host.receive(control & 1, encode_frame(body), now))
        if host.end:
            replies.feed(host.end.idle(now))
        assert LOWER <= world.u[0] <= UPPER
    assert not replies.damaged
    if host.end:
        assert not math.isnan(host.end.finish()["duration"])


def records(data):
    """A record is a byte of control (the peer, and time that passes), a length, and a body."""
    while len(data) >= 2:
        yield data[0], data[2 : 2 + data[1]]
        data = data[2 + data[1] :]


def seeds(target):
    def head(kind, tick=0, time=0):
        return m.HEADER.pack(kind, SESSION, tick, time)

    for lockstep, size, real in [(0, 8, "d"), (1, 4, "f")]:
        greeting = ControllerEnd(SETUP.scenario, SESSION, lockstep=lockstep).hello()
        hello = m.Hello._make(m.payload_of(FrameDecoder().feed(greeting)[0]))
        hello = hello._replace(real_size=size)
        state = struct.pack(f"<BBI4{real}", 0, 0, m.NO_TICK, 20, 20, 35, 0)
        command = struct.pack(f"<BBHI{real}", m.FRESH, 0, 1, 900, 100)
        asked = [
            head(m.HELLO) + m.PAYLOADS[m.HELLO].pack(*hello),
            *(head(m.POLL), head(m.COMMAND) + command),
            *(head(m.POLL, 1), head(m.COMMAND, 1, 50_000) + command),
            head(m.BYE) + b"\1",
        ]
        answered = [
            head(m.WELCOME) + m.PAYLOADS[m.WELCOME].pack(*hello[:6], hello.watchdog_us),
            *(head(m.STATE) + state, head(m.STATE, 1) + state),
            head(m.REPORT) + b'\1\0{"min_h": 1}',
            head(m.REFUSE) + m.PAYLOADS[m.REFUSE].pack(m.VERSION, 4, hello.model, 0),
        ]
        if target is decoder:
            yield b"".join(map(encode_frame, asked + answered))
        else:
            yield b"".join(bytes([8, len(b)]) + b for b in (asked if target is plant else answered))


if __name__ == "__main__":
    warnings.simplefilter("error")
    target = {"decoder": decoder, "controller": controller, "plant": plant}[sys.argv.pop(1)]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds(target)):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, corpus], atheris.instrument_func(target))
        atheris.Fuzz()
