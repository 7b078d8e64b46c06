"""The real-time loop on an injected clock, against the emulator's state machine."""

import numpy as np
import pytest

from safehold_plant.admission import Admission
from safehold_plant.plant import Plant
from safehold_plant.setup import prepare
from safehold_runtime.control.sampling import make_controller
from safehold_runtime.link.controller_end import ControllerEnd
from safehold_runtime.loop.histogram import Histogram
from safehold_runtime.loop.loop import Loop
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.scenario import load_scenario

MS = 1_000_000


class Bench:
    """The clock and the link in one. `stalls` makes the wake-up for a tick late."""

    lockstep, reconnects = False, 0

    def __init__(self, overrides=(), stalls=None, latency_ns=0):
        setup = prepare(load_scenario("acc-road", ["duration=1", *overrides]))
        self.time_ns, self.polls, self.inbox = 0, [], []
        self.stalls, self.latency_ns = stalls or {}, latency_ns
        self.host = Admission(setup, Plant(setup), None)
        self.end = ControllerEnd(setup.scenario, 1, lockstep=False)
        self.end.receive(self.host.receive("", self.end.hello(), 0.0))
        self.welcome = self.end.welcome
        self.loop = Loop(setup.scenario, make_controller(setup.scenario), self, None, Stop(), self)
        self.completed = self.loop.run()

    def now_ns(self):
        return self.time_ns

    def wait_until(self, deadline_ns, spin_ns, stop):
        self.time_ns = max(self.time_ns, deadline_ns) + self.stalls.get(len(self.polls), 0)
        return self.time_ns

    def send(self, frame):
        if reply := self.host.receive("", frame, self.time_ns / 1e9):
            self.polls.append(self.time_ns)
            self.inbox.append((self.time_ns + self.latency_ns, reply))

    def receive(self, timeout):
        until = self.time_ns + round(timeout * 1e9)
        if not self.inbox or self.inbox[0][0] > until:
            self.time_ns = until
            return None
        arrival, data = self.inbox.pop(0)
        self.time_ns = max(self.time_ns, arrival)
        return self.end.receive(data)

    def note_silence(self, seconds):
        pass

    def poll_times_ms(self):
        return [round((time - self.polls[0]) / MS) for time in self.polls]


def test_lateness_does_not_accumulate():
    bench = Bench(stalls=dict.fromkeys(range(1, 20), 7 * MS))
    assert bench.poll_times_ms() == [0, *range(57, 1000, 50)]
    assert (bench.completed, bench.loop.deadline_misses) == (True, 0)


def test_an_overrun_is_counted_and_skipped_and_the_phase_is_kept():
    bench = Bench(stalls={2: 170 * MS})
    assert bench.poll_times_ms()[:5] == [0, 50, 270, 300, 350]
    assert (bench.loop.deadline_misses, bench.loop.samples) == (3, 17)
    assert "watchdog" in {
        breach["kind"] for breach in bench.host.end.finish()["assumptions_broken"]
    }


def test_a_link_slower_than_the_period_works_if_it_is_declared():
    bench = Bench(["uncertainty.delay=0.11"], latency_ns=120 * MS)
    assert bench.loop.samples == 18
    assert bench.host.end.stale == 0


def test_stale_states_are_not_acted_on():
    bench = Bench(latency_ns=120 * MS)
    assert (bench.loop.samples, bench.end.stale) == (0, 18)


def test_percentiles_agree_with_numpy():
    values, histogram = np.random.default_rng(0).lognormal(10, 2, 20_000).astype(int), Histogram()
    for value in values.tolist():
        histogram.add(value)
    expected = np.percentile(values, [50, 99, 99.9, 100], method="inverted_cdf") / 1e3
    found = list(histogram.percentiles_us().values())
    assert found == pytest.approx(expected, rel=1 / 64)
    assert np.all(found >= expected)
