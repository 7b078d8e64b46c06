"""Small models with backups of many kinds. Each comes with the noise that it can bear."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import sympy as sp
from sympy import Abs, Max, Min, cos, sin, sqrt, tanh

import safehold as sh
from safehold import latch
from safehold_runtime.cbf.backup.laws import Laws
from searches.backup import laws
from searches.zoo import quiet_model

EXAMPLES = Path(__file__).parents[3] / "examples" / "backup"
p, q, v, w, a, t, u, r, d = sp.symbols("p q v w a t u r d")


class Case(NamedTuple):
    model: sh.Model
    rate: float
    noise: float | dict
    """On every state, or by state."""
    jitter: float = 0.5
    """The most, in periods."""
    wrapped: tuple = ()
    """The states whose sensors may wrap them to one turn."""
    laws: Laws | None = None
    """For a model with no backup. If there are none, they are found."""
    delay: float = 2
    drops: int = 1
    """Like the jitter, those two are the most."""
    steps: int = 60


def within(size):
    return -size, size


def stop(position, speed):
    return -25 * (position - latch(position + 0.3 * speed)) - 10 * speed


def _cart(**more):
    cart = {"dynamics": {p: v, v: u}, "inputs": {u: within(8)}, "barriers": 1 - p}
    return sh.Model(**cart | {"region": {p: (-1, 1), v: within(3)}} | more)


def _example(name, jitter):
    model = sh.load_model(str(EXAMPLES / f"{name}.py"))
    noise = model.defaults["uncertainty"]["noise"]
    return Case(model, model.defaults["sampling"]["rate"], noise, jitter)


def _rotor(rate, barrier, region, latched):
    """It spins, and beside that has a slow state with this rate."""
    model = sh.Model(
        dynamics={a: u + d + sin(a) / 50, p: rate},
        inputs={u: within(4), r: within(0.5)},
        disturbances={d: within(0.05)},
        barriers=[barrier, 3 + p],
        region={a: within(10), p: region},
    )
    spins = laws.spins(10, 40, latched)
    return Case(model, 10, 0.002, wrapped=("a",), laws=spins, drops=2, steps=200)


_CASES = {
    "wall": lambda: Case(
        _cart(dynamics={p: v, v: u + d}, disturbances={d: (-0.3, 0.5)}, backup=stop(p, v)), 50, 0.01
    ),
    "sensor": lambda: Case(  # Nothing but noise stands between it and its wall.
        sh.Model(
            dynamics={p: u},
            inputs={u: within(2)},
            barriers=1 - Abs(p),
            backup=-8 * (p - latch(p)),
            region={p: within(1)},
        ),
        25,
        0.05,
    ),
    "damped": lambda: Case(_cart(backup=-10 * v), 50, 0.0),
    "braking": lambda: Case(_cart(fallback=-8), 50, 0.01, 1.5),
    "runaway": lambda: Case(  # Past a point of no return, which no barrier marks.
        sh.Model(
            dynamics={p: p**3 + u + d},
            inputs={u: within(1)},
            disturbances={d: within(0.02)},
            barriers=3 - Abs(p),
            backup=-4 * p,
            region={p: within(1.2)},
        ),
        20,
        0.005,
    ),
    "curved": lambda: Case(  # Its rate curves much within one long period.
        sh.Model(
            dynamics={p: 3 * sin(4 * p) + u, q: p**2 - 2 * q},
            inputs={u: within(20)},
            barriers=0.12 - q,
            backup=-3 * sin(4 * p) - 3 * p,
            region={p: within(1), q: (-0.2, 0.12)},
        ),
        60,
        0.0,
        0.0,
    ),
    "gust": lambda: Case(  # Only the square of what varies acts on it, so a linear model sees none.
        sh.Model(
            dynamics={p: u + w**2, w: 3 * (d - w)},
            inputs={u: within(2)},
            disturbances={d: within(0.3)},
            barriers=1 - p,
            backup=2 * (latch(p) - p),
            region={p: (0, 1), w: within(0.05)},
        ),
        25,
        0.0,
    ),
    "friction": lambda: Case(
        _cart(
            dynamics={p: v, v: u - 0.2 * tanh(40 * v) - 0.3 * v * Abs(v)},
            barriers=Min(1 - p, 1 + p, 2.5 - Abs(v)),
            backup=Max(Min(stop(p, v), 6), -7),
        ),
        50,
        0.005,
    ),
    "lagging": lambda: Case(  # Relative degree 3, and an actuator as fast as the sampling.
        _cart(
            dynamics={p: v, v: a, a: 40 * (u - a)},
            region={p: (-1, 1), v: within(3), a: within(8)},
            backup={p: latch(p + 0.4 * v)},
        ),
        40,
        0.004,
    ),
    "pendulum": lambda: Case(  # It rests at any angle, with other dynamics at each.
        sh.Model(
            dynamics={q: w, w: 9.81 * sin(q) + (1 + cos(q) / 2) * u + d},
            inputs={u: within(20)},
            disturbances={d: within(0.2)},
            barriers=1.5**2 - q**2,
            backup={q: latch(q + 0.2 * w)},
            region={q: within(1.5), w: within(4)},
        ),
        60,
        0.004,
    ),
    "unicycle": lambda: Case(  # Its fallback stands still.
        quiet_model(
            dynamics={p: u * cos(a), q: u * sin(a), a: r},
            inputs={u: within(2), r: within(3)},
            barriers=sqrt((p - 1) ** 2 + q**2) - 0.5,
            region={p: (0, 2), q: within(1), a: within(4)},
        ),
        20,
        0.01,
        1.5,
    ),
    "tide": lambda: Case(  # A wall that moves, and comes back long after the cart has stopped.
        _cart(
            dynamics={p: v, v: u, t: 1},
            barriers=1.5 + sin(t) / 2 - p,
            backup=stop(p, v),
            region={p: (0, 2), v: within(3), t: (0, 7)},
        ),
        30,
        0.005,
    ),
    "power": lambda: Case(_cart(constraints={"power": u * v <= 6}, backup=stop(p, v)), 50, 0.005),
    "unlimited": lambda: Case(_cart(inputs=[u], backup=stop(p, v)), 50, 0.005),
    "acc-road": lambda: Case(sh.load_model("acc-road"), 20, 0.1, 1.5),
    "planar": lambda: _example("planar", 0.5),
    "cartpole": lambda: _example("cartpole", 0.5),
    "segway": lambda: _example("segway", 0.5),
    "quadrotor": lambda: _example("quadrotor", 0.0),
    "turret": lambda: Case(  # It must stop short of a sector just past where its sensor wraps.
        sh.Model(
            dynamics={q: w, w: u + d},
            inputs={u: within(8)},
            disturbances={d: within(0.2)},
            barriers=0.9 - cos(2 * q - 1.1),
            backup=-25 * sin(q - latch(q + 0.3 * w)) - 10 * w,
            region={w: within(3)},
        ),
        50,
        0.004,
        wrapped=("q",),
    ),
    "far": lambda: Case(  # Nothing but rounding stands between it and its wall.
        sh.Model(
            dynamics={p: u},
            inputs={u: within(2)},
            barriers=1 - Abs(p - 4096),
            backup=-8 * (p - latch(p)),
            region={p: (4095, 4097)},
        ),
        25,
        0.0,
    ),
    "thrust": lambda: Case(  # Neither its input nor its disturbance enters linearly.
        _cart(
            dynamics={p: v, v: u**2 - 9 + d**2},
            inputs={u: (1, 4)},
            disturbances={d: (0, 0.5)},
            backup=3 + stop(p, v) / 6,
            fallback=3,
        ),
        50,
        0.004,
    ),
    "steered": lambda: Case(
        _cart(dynamics={p: v, v: 6 * sp.tan(u)}, inputs={u: within(1)}, backup=stop(p, v) / 6),
        50,
        0.004,
    ),
    "saturated": lambda: Case(  # Its brake gives less than it is asked for.
        _cart(dynamics={p: v, v: Max(u, -5)}, backup=stop(p, v)), 50, 0.004
    ),
}
_SWITCHING = {
    "shuttle": lambda: Case(
        _cart(dynamics={p: v, v: u + d}, disturbances={d: (-0.1, 0.2)}, barriers=[1 - p, 1 + p]),
        25,
        0.004,
        laws=laws.shuttle(),
        drops=2,
    ),
    "pillar": lambda: Case(
        sh.Model(
            dynamics={p: u + d, q: r},
            inputs={u: within(4), r: within(4)},
            disturbances={d: within(0.05)},
            barriers=[p**2 + q**2 - 0.8**2, 2 - p, 2 + p, 2 - q, 2 + q],
            region={p: within(1.6), q: within(1.6)},
        ),
        15,
        0.03,
        1.5,
        laws=laws.corners(),
        drops=2,
    ),
    "dial": lambda: Case(  # It must keep out of a sector just short of where its sensor wraps.
        sh.Model(
            dynamics={q: w, w: u + d},
            inputs={u: within(8)},
            disturbances={d: within(0.1)},
            barriers=0.95 - cos(q - 2.65),
            region={q: within(10), w: within(3)},
        ),
        20,
        0.004,
        wrapped=("q",),
        laws=laws.dial(),
    ),
    "swing": lambda: Case(  # It is too weak to hold itself at its largest angles.
        sh.Model(
            dynamics={q: w, w: 4 * sin(q) + u + d},
            inputs={u: within(3)},
            disturbances={d: within(0.05)},
            barriers=[1 - q, 1 + q, 1.2 - w, 1.2 + w],
            region={q: within(1), w: within(1.2)},
        ),
        30,
        0.002,
    ),
    "puck": lambda: Case(
        sh.Model(
            dynamics={p: v, q: w, v: u - v / 2, w: r - w / 2},
            inputs={u: within(4), r: within(4)},
            barriers=[p**2 + q**2 - 0.25, 2 - p, 2 + p, 2 - q, 2 + q],
            region={p: within(2), q: within(2), v: within(3), w: within(3)},
        ),
        20,
        0.003,
    ),
}
_ORBITING = {
    "circling": lambda: Case(
        sh.Model(
            dynamics={p: cos(a) + d, q: sin(a), a: r},
            inputs={r: within(3)},
            disturbances={d: (-0.02, 0.03)},
            barriers=4 - p**2 - q**2,
            region={p: within(2), q: within(2), a: within(30)},
        ),
        10,
        0.004,
        wrapped=("a",),
        laws=laws.circles(10, 48),
        steps=200,
    ),
    "rotor": lambda: _rotor(
        (p**3 - p) / 5 + r / 20, 2 - p, (0, 1.3), latched=0
    ),  # It may run away.
    "creep": lambda: _rotor(
        r + d / 2, 1.5 + cos(a) - p, (-0.5, 0.6), latched=1
    ),  # Half a lap on is worst.
    "aircraft": lambda: Case(  # It turns by banking, in a wind.
        sh.Model(
            dynamics={p: 15 * cos(a) + d, q: 15 * sin(a), a: 0.654 * sp.tan(w), w: u},
            inputs={u: within(1.2)},
            disturbances={d: within(0.1)},
            barriers=[150**2 - p**2 - q**2, 0.87 - w, 0.87 + w],
            region={p: within(150), q: within(150), a: within(30), w: within(0.87)},
        ),
        5,
        {"p": 0.1, "q": 0.1, "a": 0.002, "w": 0.002},
        0.25,
        wrapped=("a",),
        delay=0.4,
        steps=300,
    ),
}
_CASES |= _SWITCHING | _ORBITING
NAMES, SWITCHING, ORBITING = list(_CASES), list(_SWITCHING), list(_ORBITING)


@cache
def case(name):
    return _CASES[name]()
