"""The searches with a fault put in. One that then finds nothing would show nothing."""

from dataclasses import replace
from unittest import mock

from safehold_runtime.cbf.reference.hold import Hold
from safehold_runtime.proof.sampled import Sampled
from searches.soundness import verdicts
from searches.soundness.guards import Candidates, Host
from searches.soundness.oracle import Conditions
from searches.soundness.statuses import run_from_the_edge
from searches.soundness.units import Units
from searches.zoo import ZOO


def _half_the_adjustment(name, findings, chance, runs):
    """Prove at one epsilon, and run at twice that."""

    def spoil(scenario):
        return scenario.changed({"filter.epsilon": 2 * scenario.keys.filter.epsilon})

    verdicts.at_the_slowest_rate(verdicts.thin(name), findings, chance, runs, 20.0, spoil)


def _half_the_curvature(name, findings, chance, runs):
    """A proof that allows for half of how fast the barrier's rate can fall."""
    true = Sampled._curvatures
    with mock.patch.object(Sampled, "_curvatures", lambda *args: [b / 2 for b in true(*args)]):
        verdicts.at_the_slowest_rate(verdicts.thin(name), findings, chance, runs, 20.0)


def _no_exits(name, findings, chance, runs):
    """A proof that takes its region for one that the state cannot leave."""
    with mock.patch.object(verdicts, "exits", lambda *_: []):
        verdicts.search_regions(name, findings, chance, 1, runs // 2, 20.0, "python")


def _told_half(key, **true):
    def search(name, findings, chance, runs):
        conditions = Conditions(rate=50.0, alpha=100.0, **true)
        guard, value = Host(name, Units.of(name), "python"), getattr(conditions, key)
        guard.configure(replace(conditions, **{key: 2 * value if key == "rate" else value / 2}))
        for _ in range(runs):
            run_from_the_edge(name, findings, chance, guard, guard, conditions, {}, ("python",))

    return search


def _forgetful(name, findings, chance, runs):
    """A filter that takes the fallback to be acting after each `configure`."""

    class Forgetful(Host):
        def configure(self, conditions):
            super().configure(conditions)
            self.reset([conditions.strength * u for u in ZOO[name].values().fallback])

    guard, conditions = Forgetful(name, Units.of(name), "python"), Conditions(25.0, 100.0, 0.07)
    for _ in range(runs):
        guard.configure(conditions)
        chosen = {"configure": True}
        run_from_the_edge(name, findings, chance, guard, guard, conditions, chosen, ("python",))


def _with_method(method, spoilt, **true):
    """A filter that answers with candidates, and has `spoilt(method, ...)` for one `method`."""

    def search(name, findings, chance, runs):
        conditions, sound = Conditions(alpha=100.0, **true), getattr(Hold, method)
        guard = Candidates(name, Units.of(name))
        guard.configure(conditions)
        with mock.patch.object(Hold, method, lambda *arguments: spoilt(sound, *arguments)):
            for _ in range(runs):
                run_from_the_edge(name, findings, chance, guard, guard, conditions, {}, ("python",))

    return search


def _half_the_pieces(sound, hold, before, span, own, u):
    """The pieces cover half of the hold."""
    return sound(hold, before, span / 2, own, u)


def _no_earlier_input(sound, hold, start, levels, own, u):
    """The candidate acts from the first moment."""
    with mock.patch.object(hold, "_with_earlier_inputs", lambda inputs: inputs):
        return sound(hold, start, levels, own, u)


def _always_on_time(sound, hold, age, span, inputs, box, rate):
    """No other input acts during the delay."""
    return hold.enclosure.rates(box, hold._memory.include_sent(age, age))


FAULTS = {
    "half the adjustment": _half_the_adjustment,
    "half the proof's curvature": _half_the_curvature,
    "half the hold": _told_half("rate"),
    "half the noise": _told_half("noise", noise=0.018),
    "half the delay": _told_half("delay", delay=0.072),
    "no memory across configure": _forgetful,
    "no exits from the region": _no_exits,
    "half a candidate's pieces": _with_method("_pass_pieces", _half_the_pieces, rate=10.0),
    "no input before a candidate": _with_method(
        "_pass_jitter", _no_earlier_input, rate=25.0, jitter=0.024
    ),
    "no jitter in the delay": _with_method(
        "_narrowed_to_mean", _always_on_time, rate=25.0, delay=0.04, jitter=0.016
    ),
}
