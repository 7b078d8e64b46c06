"""Backup laws that a test chooses, in place of those that a search would find."""

from functools import cache

import sympy as sp
from msgspec.structs import replace

import safehold as sh
from safehold_runtime.cbf.backup.laws import UNBOUNDED, Fork, Law, Laws, Station
from safehold_runtime.filter.backup import homing


@cache
def tipping():
    """An unstable state. A law for one sign of `k` has no home under the other."""
    x, u, k = sp.symbols("x u k")
    return sh.Model(
        name="tipping",
        dynamics={x: x + k * u},
        inputs={u: (-2, 2)},
        parameters={k: 1},
        barriers={"left": 1 + x, "right": 1 - x},
        nominal={u: 2},
        region={x: (-1, 1)},
        defaults={
            "duration": 2,
            "initial": {x: 0.1},
            "filter": {"mode": "backup"},
            "sampling": {"rate": 20},
        },
    )


def feedback(state, gain, latches=1):
    """The law `gain` (x - `state`), for one input, which latches nothing."""
    zeros, unused = (0.0,) * len(state), (0.0,) * latches
    station = Station(state, (0.0,), (gain,), (zeros,) * latches)
    most, latch_of = (UNBOUNDED,) * len(state), (-1,) * len(state)
    return Law(state, most, zeros, (unused,), unused, unused, latch_of, 0, 0, (station,))


@cache
def plain_cart():
    p, v, u = sp.symbols("p v u")
    return sh.Model(
        name="cart",
        dynamics={p: v, v: u},
        inputs={u: (-8, 8)},
        barriers={"left": 3 + p, "right": 3 - p},
        nominal={u: 8},
        region={p: (-3, 3), v: (-3, 3)},
        units={p: "m"},
        defaults={
            "initial": {p: 1, v: 0},
            "filter": {"mode": "backup"},
            "sampling": {"rate": 25},
            "uncertainty": {"jitter": 0.02},
        },
    )


def cart_laws():
    """Four laws for `plain_cart`. The third is unstable, and the last takes over where p >= 0."""
    plain = feedback((0.0, 0.0), (-25.0, -10.0))
    station = replace(plain.stations[0], state=(0.5, 0.0), latch=((1.0, 0.3),))
    stopping = replace(plain, latch_of=(0, -1), lower=(-3.0,), upper=(2.4,), stations=(station,))
    others = feedback((-1.0, 0.0), (-9.0, -6.0)), plain, feedback((0.0, 0.0), (4.0, -1.0))
    return Laws(1, (*others, stopping), (Fork(0.0, 0, -1, -4),), (0.5, 0.6, 0.6, 0.9))


class Search:
    """A stand-in for the search on `tipping`. It finds other laws each time, and counts."""

    def __init__(self, monkeypatch):
        self.calls, self.is_broken = 0, False
        monkeypatch.setattr(homing, "_found_laws", self)

    def __call__(self, model, parameters, fields, **_):
        assert not self.is_broken, "it searched"
        self.calls += 1
        law = feedback((0.0,), (-(3.0 + self.calls) / parameters[0],))
        return Laws(1, (law,), saved=(1.0,)).json()
