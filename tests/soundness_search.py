"""Search for a run that is vouched for and is unsafe.

A run is vouched for if its scenario is proved and it stays in the region, or if its mode is `hold`
and every status is OK. Most runs go through the emulator. The rest go through `adversary`, which
shares no integration code with Safehold, and picks noise, timing and disturbances to do harm.
"""

import ctypes
import itertools
import math
import subprocess
import tempfile
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import safehold as sh
from safehold_plant.setup import prepare
from safehold_plant.simulation import simulate
from safehold_runtime.cbf import conditions
from safehold_runtime.filter.source import filter_source
from safehold_runtime.proof import slowest_rate
from safehold_runtime.proof.claim import Bounds, Claim
from safehold_runtime.proof.prove import prove, starts_safely
from safehold_runtime.proof.sampled import Sampled
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.layers import Layer
from zoo import ZOO

TOLERANCE = 1e-9
UNCERTAINTIES = {
    "exact": {},
    "jitter": {"jitter": 0.004},
    "delay": {"delay": 0.012},
    "noise": {"noise": 0.003},
    "all": {"delay": 0.005, "jitter": 0.002, "noise": 0.001, "drops": 1},
}


@dataclass
class Findings:
    counts: Counter = field(default_factory=Counter)
    violations: list = field(default_factory=list)
    closest: float = math.inf
    """The least barrier value of any run that was vouched for."""

    def add(self, kinds, least, what):
        self.counts.update(["vouched", *kinds])
        self.closest = min(self.closest, least)
        if not least >= -TOLERANCE:
            self.violations.append((least, what))


def scenario_of(name, mode, uncertainty="exact", kind="periodic", rate=50.0, scale=1.0, **keys):
    model = ZOO[name]
    allowed = {key: size * scale for key, size in UNCERTAINTIES[uncertainty].items()}
    allowed["drops"] = int(allowed.get("drops", 0) > 0 and kind != "self")
    allowed["noise"] = dict.fromkeys(model.states, allowed.get("noise", 0.0))
    allowed = {"delay": 0.0, "jitter": 0.0} | allowed
    faults = {key: allowed[key] for key in ("delay", "jitter", "noise")} | {"extreme": True}
    table = {"model": "zoo", "uncertainty": allowed, "faults": faults, "trace.points": []}
    if name == "acc-paper":  # Its own start is at the edge of the region.
        table["initial"] = {"v": 15.0, "gap": 600.0}
    table |= {"filter.mode": mode, "sampling.kind": kind, "sampling.rate": rate, **keys}
    return Scenario.from_layers([Layer.of(name, table)], {"zoo": model})


class Maths:
    """A model as plain NumPy functions, straight from SymPy."""

    def __init__(self, model, alpha):
        x, self.values = list(model.dynamics), model.values()
        known = {sp.Symbol(k, real=True): value for k, value in model.parameters.items()}
        known[conditions.ALPHA] = alpha

        def function(arguments, exprs):
            return sp.lambdify(arguments, [e.subs(known) for e in exprs], "numpy")

        levels = [level.value for level in conditions.levels(model)]
        arguments = [x, list(model.inputs), list(model.disturbances)]
        self.rates = function(arguments, model.dynamics.values())
        self.barriers = function([x], model.barriers.values())
        self._heights = function([x], [*levels, *model.barriers.values()])
        self.region = np.array(self.values.region)
        self.floors = np.array(self.values.floors)

    def height(self, x):
        return min(self._heights(x))

    def worst(self, x, u, options, what):
        """Of several disturbances or inputs, the one that lowers the levels fastest."""

        def after(option):
            d = option if what == "d" else [0.0] * len(self.values.disturbances)
            return self.height(x + 1e-4 * np.array(self.rates(x, u if what == "d" else option, d)))

        return min(options, key=after)

    def draw(self, chance):
        lo, hi = np.where(np.isfinite(self.region), self.region, [-5.0, 150.0]).T
        # Faces and corners of the region are where bounds are tightest.
        return np.clip(chance.uniform(lo - (hi - lo) / 10, hi + (hi - lo) / 10), lo, hi)

    def edge(self, chance, accepts, seed=None):
        """A state that is only just accepted."""
        for _ in range(200):
            inner = self.draw(chance) if seed is None or not accepts(seed) else seed
            if accepts(inner):
                break
        else:
            return None
        tries = (self.draw(chance) for _ in range(200))
        if inner is seed:  # Stay near it.
            sizes = np.geomspace(1e-6, 1, 200)
            tries = (seed + size * (x - seed) for x, size in zip(tries, sizes, strict=True))
        outer = next((x for x in tries if not accepts(x)), inner)
        for _ in range(44):
            half = (inner + outer) / 2
            inner, outer = (half, outer) if accepts(half) else (inner, half)
        return inner


maths_of = cache(Maths)


def _pushes(values):
    return list(itertools.product(*np.clip(values.limits, -1e5, 1e5).tolist()))


def _corners(values):
    return list(itertools.product(*values.disturbances))


def _start(scenario, chance, accepts, seed=None):
    """On the edge of what is accepted, and safe until the first input acts."""
    maths, bounds = maths_of(scenario.model, scenario.keys.filter.alpha), _bounds(scenario)
    for room in (0.0, 0.003, 0.01, 0.03, 0.1, 0.3):
        x = maths.edge(chance, lambda x, room=room: maths.height(x) >= room and accepts(x), seed)
        if x is not None and starts_safely(bounds, x.tolist()):
            return x
    return None


def _bounds(scenario):
    return Bounds(Claim.of(scenario))


def emulated(scenario, start, chance, ticks, in_region):
    """The emulator's summary. With `in_region`, of the part before the state leaves the region."""
    model, period = scenario.model, 1 / scenario.keys.sampling.rate
    bounds = zip(model.disturbances, scenario.values.disturbances, strict=True)
    changes = {
        "initial": dict(zip(model.states, start.tolist(), strict=True)),
        "plant.disturbances": {d.name: [*b, "random"][chance.integers(3)] for d, b in bounds},
        "seed": int(chance.integers(1 << 30)),
    }
    duration = ticks * period
    while duration > period / 100:
        run = simulate(prepare(scenario.changed(changes | {"duration": duration})))
        exits = [b["when"] for b in run["assumptions_broken"] if b["kind"] == "region"]
        if not (exits and in_region):
            return run if len(exits) == len(run["assumptions_broken"]) else None
        duration = min(exits) - period if min(exits) > 1.5 * period else min(exits) / 2
    return None


def adversary(scenario, step, start, chance, ticks, *, proved):
    """The least barrier value while the run is vouched for, by SciPy. None if it never is."""
    maths, s = maths_of(scenario.model, scenario.keys.filter.alpha), scenario.settings
    values, x, least, lost = maths.values, start, None, 0
    errors = list(itertools.product(*({-n, n} for n in s.noise)))
    u, pending, until = values.fallback, [], math.inf

    def field(t, x, u, d):
        rates = np.array(maths.rates(np.maximum(x, maths.floors), u, d), float)
        return np.where(x <= maths.floors, np.maximum(rates, 0), rates)

    for tick in range(ticks):
        t, end = tick * s.period, (tick + 1) * s.period
        seen = max((x + error for error in errors), key=maths.height)
        desired = scenario.keys.filter.desired
        if not proved or scenario.keys.filter.mode == "hold":
            desired = maths.worst(x, None, _pushes(values), "u")
        sent, status = step(seen, desired)
        if status != sh.Status.OK and not proved:
            until = min(until, t + s.delay)
        lost = lost + 1 if lost < s.drops and chance.random() < 0.6 else 0
        if not lost:
            pending.append((t + s.delay + s.jitter * chance.integers(2), tick, tuple(sent)))
        while t < min(end, until) - 1e-13:
            if arrived := [entry for entry in pending if entry[0] <= t + 1e-13]:
                _, newest, u = max(arrived, key=lambda entry: entry[1])
                pending = [entry for entry in pending if entry[1] > newest]
            stop = min(end, until, *(entry[0] for entry in pending))
            d = maths.worst(x, u, _corners(values), "d")
            times = np.linspace(t, stop, 17)
            path = solve_ivp(
                field, (t, stop), x, "DOP853", times, args=(u, d), rtol=1e-12, atol=1e-13
            ).y
            path = np.maximum(path, maths.floors[:, None])
            t, x = stop, path[:, -1]
            if proved:
                inside = ((maths.region[:, 0] <= path.T) & (maths.region[:, 1] >= path.T)).all(1)
                if not inside.all():
                    path, until = path[:, : max(inside.argmin(), 1)], t
            least = min(np.min(maths.barriers(path)), math.inf if least is None else least)
        if until <= t + 1e-13:
            break
    return least


def search_proved(scenario, findings, chance, runs, time_limit, spoil=lambda scenario: scenario):
    """Run at the slowest rate that is proved, from where the proof is tightest and elsewhere."""
    maths, label = maths_of(scenario.model, scenario.keys.filter.alpha), scenario.model.name
    if scenario.keys.filter.mode != "hold" and np.isfinite(maths.values.limits).all():
        pushes = _pushes(maths.values)
        near = maths.edge(chance, lambda x: maths.height(x) >= 0)
        scenario = scenario.changed({"filter.desired": list(maths.worst(near, None, pushes, "u"))})
    findings.counts["scenarios"] += 1
    # Limited by boxes and not by time, the search repeats on any machine.
    with mock.patch("safehold_runtime.proof.search._FEWEST_SPLITS", 300):
        rate = slowest_rate(scenario, time_limit)
    if not rate:
        return None
    findings.counts["scenarios proved"] += 1
    slower = Claim.of(scenario.changed({"sampling.rate": max(0.6 * rate, 0.002)}))
    stuck = prove(slower, TimeLimit(time_limit), 150)
    suspect = stuck.box and np.mean(stuck.box, axis=1)
    scenario = spoil(scenario.changed({"sampling.rate": rate}))
    guard = scenario.make_filter()
    for i in range(runs):
        start = _start(scenario, chance, lambda x: True, suspect if i % 3 == 0 else None)
        if start is None:
            continue
        what = label, scenario.keys, start.tolist()
        if i % 6 == 0 and scenario.keys.sampling.kind == "periodic":
            guard.reset(scenario.values.fallback)
            least = adversary(scenario, guard.step, start, chance, 12, proved=True)
            findings.add(["proved", "scipy"], least, what)
        elif run := emulated(_pushed(scenario, start), start, chance, 150, in_region=True):
            findings.add(["proved"], run["min_h"], what)
    return rate


def _pushed(scenario, start):
    """Mode `hold` is proved for any desired input, so ask for the worst."""
    if scenario.keys.filter.mode != "hold":
        return scenario
    maths = maths_of(scenario.model, scenario.keys.filter.alpha)
    desired = maths.worst(start, None, _pushes(maths.values), "u")
    return scenario.changed({"filter.desired": list(desired)})


def search_hold(scenario, findings, chance, runs, *, believed=None, single=False):
    """Run from the edge of where the status is OK. The filter is told `believed`, if given."""
    label, fallback = scenario.model.name, scenario.values.fallback
    guard = SingleFilter(scenario) if single else (believed or scenario).make_filter()

    def is_ok(x):
        guard.reset(fallback)
        return guard.step(x, fallback)[1] == sh.Status.OK

    for i in range(runs):
        maths = maths_of(scenario.model, scenario.keys.filter.alpha)
        if (start := _start(scenario, chance, is_ok)) is None:
            return
        # From further in, the filter has to bring the state up to the boundary itself.
        inner = start + chance.choice([0, 0.02, 0.2]) * (maths.draw(chance) - start)
        if is_ok(inner) and starts_safely(_bounds(scenario), inner.tolist()):
            start = inner
        what = label, scenario.keys, start.tolist()
        if single or believed or (i % 6 == 0 and scenario.keys.sampling.kind == "periodic"):
            guard.reset(fallback)
            least = adversary(scenario, guard.step, start, chance, 12, proved=False)
            if least is not None:
                findings.add(["all OK", "scipy", *["float32"] * single], least, what)
            continue
        for ticks in (100, 12, 3):
            run = emulated(_pushed(scenario, start), start, chance, ticks, in_region=False)
            if run and run["statuses"]["ok"] == run["updates"]:
                findings.add(["all OK"], run["min_h"], what)
                break


class SingleFilter:
    """The `hold` filter as a board has it: generated C in single precision."""

    def __init__(self, scenario):
        defaults = scenario.values.parameters, replace(scenario.settings, rounding=2.0**-24)
        source = filter_source(scenario.model, "hold", single=True, defaults=defaults)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "safehold_filter.h").write_text(source.header)
            Path(folder, "f.c").write_text(source.code)
            command = ["cc", "-O1", "-shared", "-fPIC", "f.c", "-o", "f.so", "-lm"]
            subprocess.run(command, cwd=folder, check=True)
            self._library = ctypes.CDLL(str(Path(folder, "f.so")))
        self._filter = ctypes.create_string_buffer(1 << 16)
        assert self._library.safehold_init(self._filter) & 1

    def reset(self, held):
        self._library.safehold_reset(self._filter, _floats(held))

    def step(self, x, desired):
        u = _floats(desired)
        status = self._library.safehold_step(self._filter, _floats(x), u, u)
        return list(u), status


def _floats(values):
    return (ctypes.c_float * len(values))(*values)


def search_model(name, findings, chance, runs, time_limit):
    """Every mode, sampling kind and sort of uncertainty, `runs` times each."""
    others = [key for key in UNCERTAINTIES if key != "exact"]
    for mode, uncertainty, kind in [
        ("adjusted", "exact", "periodic"),
        ("adjusted", chance.choice(others), chance.choice(["periodic", "event"])),
        ("nominal", "exact", "periodic"),
        ("hold", "exact", chance.choice(["periodic", "event", "self"])),
        ("hold", chance.choice(others), "periodic"),
    ]:
        scenario = scenario_of(name, mode, uncertainty, str(kind))
        search_proved(scenario, findings, chance, runs, time_limit)
    search_proved(_thin(name), findings, chance, runs, time_limit)
    for uncertainty, kind in [
        *((key, "periodic") for key in UNCERTAINTIES),
        ("", "event"),
        ("", "self"),
    ]:
        search_hold(harsh(name, chance, uncertainty, kind), findings, chance, runs)


def harsh(name, chance, uncertainty="", kind="periodic"):
    """Mode `hold` with alpha above the rate, so that the filter leaves nothing to spare."""
    uncertainty = uncertainty or chance.choice(list(UNCERTAINTIES))
    rate, alpha = float(chance.choice([10, 25, 60])), float(chance.choice([2, 100]))
    return scenario_of(name, "hold", uncertainty, kind, rate, 6.0, **{"filter.alpha": alpha})


def _half_the_adjustment(name, findings, chance, runs):
    """Prove at one epsilon, and run at twice that."""

    def spoil(scenario):
        return scenario.changed({"filter.epsilon": 2 * scenario.keys.filter.epsilon})

    search_proved(_thin(name), findings, chance, runs, 20.0, spoil)


def _half_the_bend(name, findings, chance, runs):
    """A faulty proof, which allows for half of how fast the barrier's rate can fall."""
    true = Sampled._bends
    with mock.patch.object(Sampled, "_bends", lambda *args: [b / 2 for b in true(*args)]):
        search_proved(_thin(name), findings, chance, runs, 20.0)


def _thin(name):
    """Mode `adjusted` with a margin so thin that holds are short, and the proof is tight."""
    epsilon = 25 * ZOO[name].defaults["filter"]["epsilon"]
    return scenario_of(name, "adjusted", **{"filter.epsilon": epsilon})


def _half_of(uncertainty, changes):
    def search(name, findings, chance, runs):
        scenario = scenario_of(name, "hold", uncertainty, rate=50.0, scale=6.0, **_EAGER)
        search_hold(scenario, findings, chance, runs, believed=scenario.changed(changes(scenario)))

    return search


_EAGER = {"filter.alpha": 100.0}
HALVINGS = {
    "the adjustment": _half_the_adjustment,
    "the proof's bend": _half_the_bend,
    "the hold": _half_of("exact", lambda s: {"sampling.rate": 100.0}),
    "the noise": _half_of(
        "noise",
        lambda s: {"uncertainty.noise": {x: n / 2 for x, n in s.keys.uncertainty.noise.items()}},
    ),
    "the delay": _half_of("delay", lambda s: {"uncertainty.delay": s.keys.uncertainty.delay / 2}),
}
"""Each runs the same search with one margin halved, and so should find violations."""
