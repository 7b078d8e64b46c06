"""Search for a start from which the real controller lets a barrier fall below zero.

Each try runs the scenario's own controller against the model, with the declared delay, constant
disturbances and no noise. A violation counts only if it is well past the tolerance, comes before
the state leaves the region, and stays the same when the integration step is halved.
"""

import math
import random
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from msgspec.structs import replace

from safehold_runtime.cbf import interval as iv
from safehold_runtime.cbf.enclosure import Box
from safehold_runtime.cbf.qp import Vector
from safehold_runtime.codegen.python import UNDEFINED, Binder, Function, compile_python
from safehold_runtime.control.sampling import load_desired_input, make_controller
from safehold_runtime.model.model import Model
from safehold_runtime.proof.boxes import TimeLimit
from safehold_runtime.proof.claim import Bounds
from safehold_runtime.proof.premises import start_of
from safehold_runtime.proof.prove import starts_safely
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.layers import Layer
from safehold_runtime.scenario.schema import Faults, Plant, Trace
from safehold_runtime.status import H_TOLERANCE

_TRIES = 60
_MOST_STEPS = 4000


@dataclass(frozen=True)
class Counterexample:
    scenario: Scenario
    """It ends at `time`, when a barrier is down to `min_h`."""
    min_h: float
    time: float


def refute(
    scenario: Scenario, bounds: Bounds, suspect: Box | None, limit: TimeLimit
) -> Counterexample | None:
    """The worst of the first few violations found. `suspect` is where the proof stopped."""
    worst, more = None, 6
    chance, trial = random.Random(0), _Trial(scenario, bounds)
    limits = bounds.claim.values.limits
    may_choose = bounds.claim.any_desired and not scenario.keys.controller
    for tried, start in enumerate(_starts(scenario, bounds, suspect, chance)):
        if not limit.allows(tried / _TRIES) or (more := more - bool(worst)) < 0:
            break
        sides = bounds.claim.values.disturbances
        d = [side[tried % 2 if len(sides) == 1 else chance.randrange(2)] for side in sides]
        if may_choose and tried:
            desired = [min(max(chance.choice(pair), -1e3), 1e3) for pair in limits]
            scenario = scenario.with_keys(filter=replace(scenario.keys.filter, desired=desired))
            trial = _Trial(scenario, bounds)
        least, when = trial.run(start, d, 1)
        if least < (worst.min_h if worst else -10 * H_TOLERANCE) and starts_safely(bounds, start):
            again, when = trial.run(start, d, 2)
            if abs(again - least) < 0.1 * abs(least):
                worst = Counterexample(_scenario(scenario, start, d, when), again, when)
    return worst


def _starts(
    scenario: Scenario, bounds: Bounds, suspect: Box | None, chance: random.Random
) -> Iterator[Vector]:
    """Safe states in the region: the suspect, the scenario's own, and then some on the boundary."""

    def is_safe(x: Vector, rounding: float = 0.0) -> bool:
        levels, barriers = bounds.hold.heights(list(map(iv.point, x)))
        inside = all(lo <= a <= hi for a, (lo, hi) in zip(x, bounds.space.box, strict=True))
        return inside and all(lo >= -rounding for lo, _ in [*levels, *barriers])

    def draw() -> Vector:
        return [
            chance.uniform(lo, hi)
            if hi - lo < 1e6
            else min(max(math.sinh(chance.uniform(-7, 7)) * (i in bounds.space.axes), lo), hi)
            for i, (lo, hi) in enumerate(bounds.space.box)
        ]

    def edge(inner: Vector, outer: Vector) -> Vector:
        for _ in range(50):
            half = [(a + b) / 2 for a, b in zip(inner, outer, strict=True)]
            inner, outer = (half, outer) if is_safe(half) else (inner, half)
        return inner

    points = [(is_safe(x), x) for x in (draw() for _ in range(400))]
    safe, unsafe = ([x for ok, x in points if ok == wanted] for wanted in (True, False))
    seeds: list[Vector] = []
    if suspect:  # It may be a hair outside the safe set.
        x: Vector = [(lo + hi) / 2 for lo, hi in suspect]
        seeds += [x] if is_safe(x) else [edge(inner, x) for inner in safe[:1]]
    if (own := start_of(scenario)) and is_safe(own, 1e-12):
        seeds.append(own)
    for x in seeds:
        yield from [x] * (2 if scenario.model.disturbances else 1)
    for tried in range(_TRIES if seeds or safe else 0):
        inner = chance.choice(seeds if seeds and (tried % 3 == 0 or not safe) else safe)
        x = edge(inner, chance.choice(unsafe or [draw()]))
        # With delay, the boundary itself may be lost before the filter has a say.
        back = chance.choice([0.0, 0.0, 0.01, 0.1, 0.5])
        if is_safe(x := [a + back * (b - a) for a, b in zip(x, inner, strict=True)]):
            yield x


class _Trial:
    def __init__(self, scenario: Scenario, bounds: Bounds) -> None:
        self._scenario, self._values, self._settings = scenario, scenario.values, scenario.settings
        self._functions = _binder(scenario.model)(*bounds.constants)
        self._desire = load_desired_input(scenario)

    def run(self, start: Vector, d: Vector, fineness: int) -> tuple[float, float]:
        """The least barrier value before the state leaves the region, and its time."""
        s, values = self._settings, self._values
        controller = make_controller(self._scenario, desire=self._desire)
        steps = min(max(math.ceil(s.period / 0.01), 2), 400)
        horizon = s.delay + max(5 / s.alpha, 8 * s.period, 3.0)
        u: Vector = values.fallback
        x, held, due = start, -1, 0
        in_flight: deque[tuple[float, int, Vector]] = deque()
        least = (math.inf, 0.0)
        for tick in range(min(math.ceil(horizon / s.period), _MOST_STEPS // steps)):
            t, end = tick * s.period, (tick + 1) * s.period
            if tick == due:
                decision = controller.sample(tick, t, x, u, held, False)
                in_flight.append((t + s.delay, tick, decision.u))
                due += decision.ticks
            while t < end - 1e-12:
                while in_flight and in_flight[0][0] <= t + 1e-12:
                    _, held, u = in_flight.popleft()
                step = min(s.period / (steps * fineness), end - t)
                step = min(step, in_flight[0][0] - t) if in_flight else step
                try:
                    x, t = self._step(x, u, d, step), t + step
                    h = min(self._functions.barriers(x))
                except UNDEFINED:
                    return least
                if not all(lo <= a <= hi for a, (lo, hi) in zip(x, values.region, strict=True)):
                    # A region may end at the boundary. Leaving it there is the violation itself.
                    is_first = h < -H_TOLERANCE <= least[0] and self._leaves_by_barrier(x)
                    return (h, t) if is_first else least
                least = min(least, (h, t))
        return least

    def _leaves_by_barrier(self, x: Vector) -> bool:
        """Whether the nearest state in the region is on the boundary, or beyond it."""
        sides = zip(x, self._values.region, strict=True)
        nearest = [min(max(a, lo), hi) for a, (lo, hi) in sides]
        return bool(abs(min(self._functions.barriers(nearest))) <= H_TOLERANCE)

    def _step(self, x: Vector, u: Vector, d: Vector, step: float) -> Vector:
        """The classical Runge-Kutta step, with each stage kept above the floors."""
        rates, floors = self._functions.rates, self._values.floors

        def moved(span: float, rate: Vector) -> Vector:
            return [max(a + span * r, low) for a, r, low in zip(x, rate, floors, strict=True)]

        k1 = rates(x, u, d)
        k2 = rates(moved(step / 2, k1), u, d)
        k3 = rates(moved(step / 2, k2), u, d)
        k4 = rates(moved(step, k3), u, d)
        stages = zip(k1, k2, k3, k4, strict=True)
        return moved(step / 6, [a + 2 * (b + c) + e for a, b, c, e in stages])


def _scenario(scenario: Scenario, start: Vector, d: Vector, duration: float) -> Scenario:
    model, keys = scenario.model, scenario.keys
    # Any fault makes `simulate` look at an event trigger once a tick, as a real link does.
    faults = Faults(delay=keys.uncertainty.delay, extreme=keys.sampling.kind == "event")
    found = scenario.with_keys(
        initial=dict(zip(model.states, start, strict=True)),
        duration=duration,
        trace=Trace(),
        faults=faults,
        plant=Plant(disturbances={x.name: a for x, a in zip(model.disturbances, d, strict=True)}),
        link=replace(keys.link, watchdog=None),
    )
    layer = Layer.of(scenario.layers[0].source, found.table())
    return Scenario(found.keys, model, model, (layer,))


@lru_cache(maxsize=64)
def _binder(model: Model) -> Binder:
    x = {"x": list(model.dynamics)}
    arguments = {**x, "u": list(model.inputs), "d": list(model.disturbances)}
    functions = {
        "rates": Function(arguments, {"rate": list(model.dynamics.values())}),
        "barriers": Function(x, {"h": list(model.barriers.values())}),
    }
    return compile_python(model, functions)
