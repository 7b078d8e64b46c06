"""What `proved` covers: the region's faces, what lies beyond them, the clock, and the units."""

import json
import math
import re
import time
from itertools import product

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold.certifying import emulated
from safehold.certifying.verdict import certificate_of
from safehold.sweeping.campaign import plan
from safehold.sweeping.tasks import Proof
from safehold_runtime.proof import refute
from safehold_runtime.proof.applied import Applied
from safehold_runtime.proof.claim import Claim
from safehold_runtime.proof.faces import exits
from safehold_runtime.proof.prove import prove
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.layers import Layer
from searches.soundness import Maths, scenario_of
from searches.soundness.verdicts import slowest_rate
from searches.zoo import ZOO
from support import safehold, safehold_json, simulated

NO_HURRY = 500
p, v, x, y, u, d, brake, far, speed = sp.symbols("p v x y u d brake far speed")
CART = sh.Model(
    dynamics={p: v, v: u},
    inputs={u: (-brake, 2)},
    barriers={"wall": 10 - p},
    region={p: (far, 11), v: (-speed, speed)},
    parameters={brake: 8, far: 0, speed: 3},
    defaults={"filter": {"alpha": 2.0}, "sampling": {"rate": 50}},
)
WALLS = {"left": 1 + x, "right": 1 - x}


def scenario(model, **keys):
    table = {"model": "given"} | {key.replace("__", "."): value for key, value in keys.items()}
    return Scenario.from_layers([Layer.of("test", table)], {"given": model})


def judged(model, any_desired=False, **keys):
    chosen = scenario(model, **keys)
    return certificate_of(chosen, NO_HURRY, any_desired=any_desired, with_figures=False)


def slider(rate=u, barriers=WALLS, region=(-2, 2), **more):
    more = {"inputs": {u: (-1, 1)}} | more
    return sh.Model(dynamics={x: rate}, barriers=barriers, region={x: region}, **more)


def exits_of(model, any_desired=True, **keys):
    claim = Claim.of(scenario(model, **keys), any_desired)
    limit = TimeLimit(NO_HURRY)
    assert prove(claim, limit).proved
    return [face.name(claim) for face in exits(claim, limit, limit.boxes)]


RIGHT = {"right": 1 - x}
ADJUSTED = {"filter__mode": "adjusted", "filter__epsilon": 10.0}


@pytest.mark.parametrize("keys", [{}, ADJUSTED], ids=["hold", "adjusted"])
@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({}, []),
        ({"region": (-1, 1)}, []),
        ({"region": (-0.9, 1)}, ["x < -0.9"]),
        ({"barriers": RIGHT}, ["x < -2"]),
        ({"barriers": RIGHT, "floors": {x: -2}}, []),
        ({"barriers": RIGHT, "floors": {x: -2.001}}, ["x < -2"]),
        ({"barriers": RIGHT, "rate": u - x / 2}, []),
        ({"barriers": RIGHT, "rate": u - x / 2 + d, "disturbances": {d: (-0.01, 0)}}, ["x < -2"]),
        ({"barriers": RIGHT, "region": (None, 2)}, []),
        ({"barriers": RIGHT, "region": (None, 2), "rate": u - 1e5}, ["x < -1e+15"]),
    ],
)
def test_the_exits_are_those_of_the_closed_form(parts, expected, keys):
    assert exits_of(slider(**parts), **keys) == expected


@pytest.mark.parametrize("mode", [{}, ADJUSTED], ids=["hold", "adjusted"])
def test_a_face_is_judged_by_every_input_that_can_act_there(mode):
    homing = slider(barriers=RIGHT, nominal=[-x], fallback=[-1])
    assert exits_of(homing, False, **mode) == []
    assert exits_of(homing, True, **mode) == ["x < -2"]
    # Until the first input acts, the fallback drives a start on the face out.
    assert exits_of(homing, False, uncertainty__jitter=0.001, **mode) == ["x < -2"]
    # A sample just inside still asks for -1, and that is held while the face is crossed.
    late = slider(barriers=RIGHT, nominal=[-1000 * (x + 1.999)])
    assert exits_of(late, False, **mode) == ["x < -2"]


@pytest.mark.parametrize("mode", ["hold", "adjusted"])
@pytest.mark.parametrize("name", ["stopping", "pendulum", "crosswind", "predators"])
def test_the_exits_are_the_faces_where_the_real_filter_lets_the_state_out(name, mode):
    chosen = scenario(ZOO[name], filter__mode=mode, filter__backend="python")
    named = {face.rpartition(" ")[0] for face in exits_of(ZOO[name], filter__mode=mode)}
    maths, guard, chance = Maths(ZOO[name], 2.0), chosen.make_filter(), np.random.default_rng(0)
    values, crossed = chosen.values, set()
    for _, i, side in product(range(40), range(2), range(2)):
        start = maths.draw(chance)
        start[i] = values.region[i][side]
        if maths.height(start) < 0 or start[i] <= values.floors[i]:
            continue
        for desired, pushes in product(product(*values.limits), product(*values.disturbances)):
            rate = maths.rates(start, guard.step(start, desired)[0], pushes)[i]
            if rate * (2 * side - 1) > 0:
                crossed.add(f"{ZOO[name].states[i]} {'<>'[side]}")
    assert crossed == named


@pytest.mark.parametrize("uncertainty", ["exact", "all"])
@pytest.mark.parametrize("name", ["braking", "pendulum", "weak-actuator", "current"])
def test_the_bound_on_what_hold_applies_contains_the_filter_s_input(name, uncertainty):
    chance, maths, tighter = np.random.default_rng(0), Maths(ZOO[name], 2.0), 0
    for desired in np.transpose(maths.values.limits) * 0.9:
        keys = {"filter.desired": desired.tolist(), "filter.backend": "python"}
        chosen = scenario_of(name, "hold", uncertainty, **keys)
        bounds, guard = Applied(Claim.of(chosen)), chosen.make_filter()
        for state in (maths.draw(chance) for _ in range(60)):
            if maths.height(state) >= 0 and (inputs := bounds.answers([(a, a) for a in state])):
                seen = state + chance.choice([-1, 1], len(state)) * chosen.settings.noise
                lo, hi = np.transpose(inputs)
                applied = guard.step(seen, desired)[0]
                assert all(lo <= applied) and all(applied <= hi)
                tighter += all(hi - lo < np.ptp(maths.values.limits, axis=1) / 2)
    assert tighter > 10


def test_the_headline_gives_the_scope(tmp_path):
    (tmp_path / "m.py").write_text(
        "import sympy as sp, safehold as sh\n"
        "x, u, left = sp.symbols('x u left')\n"
        "m = sh.Model(dynamics={x: u}, inputs={u: (-1, 1)}, region={x: (left, 2)},\n"
        "    barriers={'left': 1 + x, 'right': 1 - x}, parameters={left: -2})\n"
    )
    arguments = ["certify", "m.py", "--set=filter.desired=-1", "--set=sampling.rate=10"]
    assert safehold(*arguments, cwd=tmp_path).stdout.startswith("PROVED  for all time")
    narrow = safehold(*arguments, "--set=parameters.left=0", "--out=c", cwd=tmp_path)
    assert narrow.stdout.startswith("PROVED  only while in the region, which it may leave by x < 0")
    stored = json.loads((tmp_path / "c/certificate.json").read_text())
    assert (stored["scope"], stored["exits"]) == ("region", ["x < 0"])
    assert stored["tolerances"] == {"left": 1e-9, "right": 1e-9}


def least_clearance(start, desired, rate, **parameters):
    """Of the cart over 30 s, by the exact solution of each hold."""
    guard = sh.SafetyFilter(CART, "hold", rate=rate, alpha=2.0, parameters=parameters)
    position, velocity, least = *start, math.inf
    for _ in range(round(30 * rate)):
        (a,), _ = guard.step([position, velocity], [desired])
        position, velocity = position + (velocity + a / rate / 2) / rate, velocity + a / rate
        least = min(least, 10 - position)
    return least


@pytest.mark.parametrize(
    ("parameters", "rate"),
    [({"brake": 2, "speed": 0.9}, 50), ({"far": -500}, 50), ({"far": -500}, 5000)],
)
def test_a_crash_beyond_the_region_is_found_with_no_start_given(parameters, rate, tmp_path):
    found = sh.certify(CART, {"sampling.rate": rate}, parameters=parameters, out=tmp_path / "c")
    assert (found.verdict, found.scope, found.min_rate_hz) == ("unknown", None, None)
    assert any(face.startswith("v > ") for face in found.exits)
    assert any("v left the region" in note for note in found.notes)
    assert least_clearance(found.start.values(), 2.0, 50, **parameters) < -0.1
    stored = found.to_dict()["counterexample"]
    run = simulated(stored["scenario"])
    assert (run["safe"], run["min_h"]) == (False, pytest.approx(stored["min_h"]))


def test_a_cart_that_leaves_and_does_not_crash_is_proved_in_the_region():
    found = judged(CART, any_desired=True)
    assert (found.scope, found.exits) == ("region", ["p < 0", "v < -3", "v > 3"])
    assert least_clearance((0, 3), 2.0, 50) >= 0
    assert "shrink" not in judged(CART, parameters__brake=5).reason


def test_a_rate_is_not_reported_if_it_crashes_beyond_the_region():
    """Outside the region the drift y grows faster than inside, so a hold loses more."""
    model = sh.Model(
        dynamics={x: u + y, y: (y - 1) * (4 - y)},
        inputs={u: (-8, 8)},
        barriers={"wall": 1 - x},
        region={x: (0, 2), y: (1.05, 1.2)},
        nominal=[8],
    )
    found = sh.certify(model, mode="adjusted", epsilon=100, rate=400, alpha=2.0)
    assert found.exits == ["y > 1.2"]

    def least_height(rate, epsilon):
        """From near the wall, where each hold has u = 2 (1 - x) - y - 1 / epsilon exactly."""
        t = np.arange(round(5 * rate)) / rate
        drifts = 1 + 3 / (1 + 14 * np.exp(-3 * t))
        carried = np.diff(t + np.log(np.exp(3 * t) + 14))
        heights = [1e-4]
        for drift, moved in zip(drifts, carried, strict=False):
            heights.append(heights[-1] - (2 * heights[-1] - drift - 1 / epsilon) / rate - moved)
        return min(heights)

    assert least_height(slowest_rate(found._scenario, NO_HURRY), 100) < -1e-3
    assert least_height(0.9 * found.min_rate_hz, 100) < 0 <= least_height(found.min_rate_hz, 100)
    assert least_height(400, 1.1 * found.max_epsilon) < 0 <= least_height(400, found.max_epsilon)


def test_the_library_the_command_and_a_sweep_agree(tmp_path):
    sh.certify(CART, parameters={far: -500}, desired=[2.0], time_limit=1e-9, out=tmp_path / "s")
    changes = {"initial": {"p": -500.0, "v": 0.0}, "duration": 40.0}
    library = sh.certify(tmp_path / "s", changes, advice=False)
    typed = ["--set=initial={p=-500,v=0}", "--set=duration=40", "--out", tmp_path / "c"]
    command = safehold_json("certify", tmp_path / "s", *typed, "--no-advice", status=1)
    assert library.save(tmp_path / "l").keys() == command.keys()
    assert (library.reason, library.notes) == (command["reason"], command["notes"])
    assert "own run is unsafe" in library.reason
    (cell,) = plan(library._scenario, [], 1).cells
    assert Proof(cell, NO_HURRY)() == {"verdict": "unknown"}


def test_the_library_reads_a_trace_file(tmp_path):
    (trace := tmp_path / "lead.csv").write_text("t,v_lead\n0,20\n5,20\n6,0\n9,0\n")
    assert "makes a_lead -20" in sh.certify("acc-road", trace=trace).reason


def test_neither_a_slow_build_nor_a_slow_run_changes_the_verdict(monkeypatch):
    """Here each takes an hour."""
    hours, real = [0], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: real() + 3600 * hours[0])

    def slowed(module, name):
        def call(*args, function=getattr(module, name), **more):  # noqa: B008
            hours[0] += name == "simulate" or not hours[0]
            return function(*args, **more)

        monkeypatch.setattr(module, name, call)

    slowed(refute, "make_controller")
    slowed(emulated, "simulate")
    weak = judged(CART, filter__desired=2.0, parameters__brake=2)
    assert (weak.verdict, weak.complete) == ("refuted", True)
    assert judged(CART, filter__desired=2.0, parameters__far=-500).start
    assert judged(CART, filter__desired=2.0).verdict == "proved"


def test_the_figures_get_only_what_is_left_of_the_time_limit(monkeypatch):
    """The emulator's first run takes an hour. It cannot change the verdict, but leaves no time."""
    hours, real, simulate, runs = [0], time.monotonic, emulated.simulate, []
    monkeypatch.setattr(time, "monotonic", lambda: real() + 3600 * hours[0])
    monkeypatch.setattr(emulated, "simulate", lambda run: hours.insert(0, 1) or simulate(run))
    chosen = scenario(CART, filter__desired=2.0)
    found = certificate_of(chosen, NO_HURRY, lambda stage, _: runs.append(stage))
    assert (found.verdict, found.complete, found.min_rate_hz) == ("proved", False, 50)
    assert found.paper["B"] is None
    assert {stage for stage in runs if "Hz" in stage} == {"the proof at 50 Hz"}


def test_an_own_run_that_is_too_long_to_finish_gives_no_proof(monkeypatch):
    monkeypatch.setattr(emulated, "MOST_OWN_TICKS", 100)
    keys = {"filter__desired": 2.0, "initial": {"p": 0.0, "v": 0.0}}
    assert judged(CART, duration=2.0, **keys)
    assert "too long to check" in judged(CART, duration=2.1, **keys).reason


def test_the_printed_start_holds_at_every_corner_of_the_disturbances():
    found = certificate_of(scenario(ZOO["crosswind"]), 1e-9, with_figures=False)
    (start,) = (line for line in found.assumptions if line.startswith("Start"))
    levels = [sp.sympify(text) for text in re.findall(r"[(;] ?([^(;]*) >= 0", start)]
    at = [float(level.subs({x: 0.3, v: 0.7})) for level in levels]
    assert sorted(at) == pytest.approx([-(0.7 + wind) + 2 * (1 - 0.3) for wind in (0.2, -0.2)])
    assert "every corner" in start


def test_a_watchdog_is_judged_as_the_plant_rounds_it():
    keys = {"sampling__rate": 3.0, "uncertainty__jitter": 0.1}
    assert "watchdog" in judged(slider(), link__watchdog=0.4333334, **keys).reason
    assert judged(slider(), link__watchdog=0.433334, **keys)
    searched = sh.certify(slider(), {"link.watchdog": 0.25}, rate=10)
    assert 4 < searched.min_rate_hz < 4.1


def test_a_20_micrometre_obstacle_is_not_driven_through():
    cell = slider(
        barriers={"cell": x**2 - 20e-6**2}, region=(-2e-4, 2e-4), inputs={u: (-1e-4, 1e-4)}
    )
    found = judged(cell, filter__mode="off", filter__desired=1e-4, filter__backend="python")
    assert found.verdict == "refuted"
    assert found.tolerances["cell"] < 1e-5 * 20e-6**2


def in_units(model, states, inputs, barriers):
    """The same model, with every state, input and barrier multiplied by its factor."""
    factor = dict(zip(model.dynamics, map(sp.Rational, states), strict=False))
    factor |= dict.fromkeys(model.inputs, sp.Rational(inputs))
    old = {symbol: symbol / k for symbol, k in factor.items()}

    def each(table):
        return {key: factor[key] * value.xreplace(old) for key, value in table.items()}

    def ranges(table):
        return {key: (factor[key] * lo, factor[key] * hi) for key, (lo, hi) in table.items()}

    return sh.Model(
        **{key: each(getattr(model, key)) for key in ("dynamics", "nominal", "fallback", "floors")},
        **{key: ranges(getattr(model, key)) for key in ("inputs", "region")},
        barriers={
            key: sp.Rational(barriers) * h.xreplace(old) for key, h in model.barriers.items()
        },
        disturbances=model.disturbances,
    )


def verdict_in_units(name, mode, rate, states, inputs, barriers):
    model = in_units(ZOO[name], states, inputs, barriers)
    keys = {"filter__mode": mode, "sampling__rate": rate, "filter__backend": "python"}
    epsilon = 4 * float(barriers) / float(inputs) ** 2
    found = judged(model, True, filter__alpha=1.5, filter__epsilon=epsilon, **keys)
    return found.verdict, found.scope, [face.split()[:2] for face in found.exits]


@pytest.mark.parametrize(
    "units",
    [
        (["1e-9", "1e-9"], "1e-9", "1e-9"),
        (["1e9", "1e-9"], "1e9", "1e-9"),
        (["1e-9", "1e9"], "1e-9", "1e9"),
    ],
)
@pytest.mark.parametrize(
    ("name", "mode", "rate", "expected"),
    [
        ("cubic", "hold", 20, ("proved", "always", [])),
        ("unstable", "adjusted", 100, ("proved", "always", [])),
        ("pendulum", "hold", 50, ("proved", "always", [])),
        ("unstable", "nominal", 3, ("refuted", None, [])),
        ("stopping", "off", 5, ("refuted", None, [])),
    ],
)
def test_units_change_no_verdict(name, mode, rate, expected, units):
    assert verdict_in_units(name, mode, rate, *units) == expected


def test_a_proof_by_standing_still_says_so_and_that_the_filter_never_acted():
    x, u = sp.symbols("x u")
    slider = sh.Model(
        dynamics={x: u}, inputs={u: (-1, 1)}, barriers={"h": 1 - x**2}, region={x: (-2, 2)}
    )
    sharp, blind = (
        sh.certify(slider, rate=10, noise={x: noise}, initial={x: 0}, time_limit=500)
        for noise in (0.0, 2.0)
    )
    assert sharp and blind and "does not show that the system can move" in sharp.notes[0]
    assert len(sharp.notes) == 1 and "100 of 100 inputs were infeasible" in blind.notes[0]
