"""Barriers with branches, a cut, or no state: what is taken, and that it is kept safe."""

import json
import math
import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Abs, Heaviside, Max, Piecewise, sign, sin, sqrt

import safehold as sh
from safehold.scenarios import resolve_scenario
from safehold_runtime.codegen.functions import Function, compile_python
from safehold_runtime.model.storage.data import model_from_json, model_to_json
from safehold_runtime.model.symbolic.continuity import Continuity
from safehold_runtime.model.symbolic.rewrites import REWRITES
from safehold_runtime.proof.claim import Claim
from safehold_runtime.proof.prove import prove
from safehold_runtime.proof.time_limit import TimeLimit
from support.fingerprints import fingerprint

x, y, z, u, d = sp.symbols("x y z u d", real=True)
R = sqrt(x**2 + y**2)


def huber(a, width):
    return Piecewise((a**2 / 2, Abs(a) <= width), (width * (Abs(a) - width / 2), True))


def dead_zone(a, width):
    return Piecewise((a - width, a > width), (a + width, a < -width), (0, True))


def mover(h, **more):
    """x' = u, beside states that drift."""
    given = {"dynamics": {x: u, y: 1, z: -z}, "inputs": {u: (-1, 1)}, "barriers": {"h": h}}
    return sh.Model(**(given | more))


def cart(h, **more):
    return mover(h, **({"dynamics": {x: y, y: u}} | more))


CONTINUOUS = [
    huber(x, 0.3),
    huber(x - y, 0.1 + 0.2),
    huber(R, 2),
    Piecewise((R**2, R**2 < 1), (2 * R - 1, True)),
    dead_zone(x, 0.7),
    Piecewise((0, Abs(x) <= 1), (x - 1, x > 1), (x + 1, True)),
    Piecewise((x + 1, x < -1), (0, Abs(x) <= 1), (x - 1, x > 1)),
    Piecewise((x, (x > y) & (x > z)), (y, y > z), (z, True)),
    Piecewise((x * y, (x > 0) & (y > 0)), (0, True)),
    Piecewise((x, ~((x > 1) | (x < -1))), (sign(x), True)),
    Piecewise((sp.log(x), x > 1), (x - 1, True)),
    Piecewise((sp.cos(x), x < sp.pi / 2), (sp.pi / 2 - x, True)),
    sign(x) * x**2,
    sign(x) * sqrt(Abs(x)),
    sign(x) * Max(Abs(x) - 1, 0),
    sp.exp(Heaviside(x) * x**2),
    x * Heaviside(x - 1) - Heaviside(x - 1),
    sign(sin(x)) * sin(x) ** 2,
    sign(x * y) * x * y**2,
    sp.sinc(x),
    sp.interpolating_spline(1, x, [-3, 0.1, 0.7, 3], [0.3, 1.1, 0.2, 0.9]),
    Piecewise((huber(x, 1), huber(x, 1) < 2), (2, True)),
]
JUMPING = [
    sign(x) * y + x,
    x + 1e-30 * Heaviside(x),
    huber(x, 0.3) + Piecewise((1e-9, Abs(x) <= 0.3), (0, True)),
    Piecewise((x**2 / 2, Abs(x) <= 1), (x - sp.S.Half, True)),  # They meet on one side only.
    dead_zone(x, -1),
    x + sign(x) ** 2,  # At one point.
    x + Heaviside(x, 0) + Heaviside(-x, 0),
    sign(sin(x)) * x * (x - sp.pi),  # They meet at the two roots that SymPy finds.
    sign(x * y) * x,
    sign(x * y - 1) * (x - 1),
    sign(x * y + z * y) * (x + z),
    Piecewise((x, (x > 0) & (y > 0)), (0, True)),
    Piecewise((x, x**2 + y**2 > 0), (1, True)),
    Piecewise((x - 1, x**2 < 1), (0, True)),
    Piecewise((x, x > 0), (x - 1, x < 0)),
    sign(x) * x / sin(x),
    x + sign(y + sign(x)) * (y + sign(x)),
    x * sp.floor(x),
]


@pytest.mark.parametrize("h", CONTINUOUS, ids=str)
def test_branches_that_meet_are_taken_and_differentiated(h):
    model = mover(h)
    assert json.loads(text := model_to_json(model))["format"] == 2
    assert model_to_json(model_from_json(text)) == text
    guard = sh.SafetyFilter(model.replace(inputs=[u]), "nominal", alpha=1.0, backend="python")
    true = sp.lambdify([x, y, z], h, "mpmath")
    for state in np.random.default_rng(0).uniform(-3, 3, (8, 3)).tolist():
        slope = [mpmath.diff(true, state, np.eye(3, dtype=int)[i].tolist()) for i in range(3)]
        if abs(slope[0]) > 1e-6:
            least = -(true(*state) + slope[1] - slope[2] * state[2]) / slope[0]
            found = guard.step(state, [-1e9 * float(slope[0])])[0]
            assert found == pytest.approx([float(least)], rel=1e-6)


@pytest.mark.parametrize("h", JUMPING, ids=str)
def test_branches_that_do_not_meet_are_refused(h):
    with pytest.raises(sh.ModelError, match=r"barrier 'h' uses \w+, which can jump"):
        mover(h)


def test_no_random_jump_is_taken():
    chance, taken = random.Random(0), 0
    lines = [x, x - 1, x + y, y, 1 - y, Abs(x) - 1]
    for _ in range(60):
        a, b, c = (chance.choice(lines) for _ in range(3))
        test = chance.choice([a > 0, a >= 0, (a > 0) & (b > 0), (a < 0) | (b >= 0)])
        h = chance.choice([Piecewise((a * c, test), (0, True)), sign(a) * c, Heaviside(a) * b * c])
        value = sp.lambdify([x, y], h, "math")
        points = [(i / 2, j / 2) for i in range(-4, 5) for j in range(-4, 5)]
        steps = [(i * 1e-7, j * 2e-7) for i in (-3, -1, 0, 1, 3) for j in (-1, 0, 1)]
        jumps = any(
            abs(value(p + i, q + j) - value(p, q)) > 1e-4 for p, q in points for i, j in steps
        )
        assert bool(Continuity({}).jump_in(h)) == jumps, h
        taken += not jumps
    assert 10 < taken < 50


def test_a_smooth_enough_barrier_has_any_degree():
    for h in (huber(x, 0.5), x * Abs(x), sign(x) * x**2, Heaviside(x) * x**2, sp.sinc(x)):
        assert (model := cart(1 - h)).relative_degree["h"] == 2
        assert json.loads(model_to_json(model))["format"] == 2
    third = {"dynamics": {x: y, y: z, z: u}}
    assert cart(1 - Heaviside(x) * x**3, **third).relative_degree["h"] == 3
    for h, more in [(dead_zone(x, 1), {}), (huber(x, 1), third)]:
        assert cart(1 - h, **more).relative_degree["h"] == 0


def test_a_large_expression_may_have_branches():
    far = sqrt(sum((sin(i * x) + sp.cos(i * y) / i) ** 2 for i in range(1, 25)))
    model = mover(9 - Piecewise((far, far < 2), (2 * sqrt(2 * far) - 2, True)))
    assert sh.SafetyFilter(model, "hold", rate=1e4, backend="python").step([1, 2, 0])[1] == 0
    with pytest.raises(sh.ModelError, match="can jump"):
        mover(9 - Piecewise((far, far < 2), (2 * sqrt(2 * far), True)))


def test_an_alpha_may_have_branches():
    def saturating(h):
        return Piecewise((h, h < 1), ((1 + h) / 2, True))

    model = mover(sh.Barrier(4 - dead_zone(x, 1), saturating), inputs=[u])
    guard = sh.SafetyFilter(pickle.loads(pickle.dumps(model)), "nominal", backend="python")
    assert [guard.step([at, 0, 0], [9])[0][0] for at in (2, 4.5)] == pytest.approx([2, 0.5])
    with pytest.raises(sh.ModelError, match="the alpha of 'h' can jump"):
        mover(sh.Barrier(x, sign))


def test_branches_that_meet_for_some_parameters_are_checked_again():
    for model in (
        mover(1 - dead_zone(x, d), parameters={d: 1}),
        cart(1 - huber(x, d), parameters={d: 1}),
    ):
        guard = sh.SafetyFilter(pickle.loads(pickle.dumps(model)), "nominal", backend="python")
        guard.configure({d: 0.1})
        with pytest.raises(sh.ModelError, match=r"barrier 'h' jump with these parameters: \{'d'"):
            guard.configure({d: -0.1})


@pytest.mark.parametrize("backend", ["c", "python"])
def test_hold_keeps_barriers_with_branches(backend):
    drag = Piecewise((0.2, y > 0.5), (-0.1 * y, True)) + sp.atan2(y, -x - 0.5) / 50
    model = cart(
        None,
        dynamics={x: y, y: u + drag},
        inputs={u: (-5, 5)},
        barriers={
            "huber": 1 - huber(x, 0.5),
            "speed": 0.5 - Piecewise((sp.log(y), y > 1), (y - 1, True)) + sp.asinh(x) / 100,
        },
        nominal=5,
    )
    keys = {"initial": {x: -2, y: 0}, "duration": 6, "sampling.rate": 20, "filter.alpha": 2}
    run = sh.simulate(model, keys | {"filter.backend": backend})
    assert run.summary["safe"] and run.summary["statuses"]["ok"] == run.summary["updates"]
    assert 2.1 < run.states["x"].max() <= 2.25  # 0.5 (x - 0.25) = 1
    assert 1.4 < run.states["y"].max() <= math.exp(0.52)


def test_nothing_is_ok_at_the_cut():
    model = mover(sp.atan2(x, y) + 2, dynamics={x: u, y: 0})
    guard = sh.SafetyFilter(model, "hold", rate=10, backend="python")
    for state in ([0.5, -1.0], [0.05, 1.0]):
        assert guard.step(state, [-1.0])[1] == sh.Status.OK
    u_near, status = guard.step([0.05, -1.0], [-1.0])
    assert status != sh.Status.OK or 0.05 + u_near[0] / 10 > 0
    assert guard.step([0.0, -1.0], [-1.0])[1] == sh.Status.INFEASIBLE


def test_the_emulator_sees_a_barrier_drop_at_the_cut():
    """x is below zero for 2 ms. The angle is near pi otherwise, and its slope shows nothing."""
    model = mover(sp.atan2(x**2 - 1e-6, -1), dynamics={x: u}, nominal=1)
    keys = {"initial.x": -0.37, "duration": 1, "sampling.rate": 1, "filter.mode": "off"}
    run = sh.simulate(model, keys | {"filter.backend": "python"})
    assert run.summary["min_h"] == pytest.approx(-math.pi, abs=1e-5)


def test_a_proof_takes_branches_where_its_argument_allows():
    def outcome(mode, h, rate=u, keys=(), **more):
        model = mover(h, **({"dynamics": {x: rate}, "region": {x: (-3, 3)}} | more))
        keys = {"filter.mode": mode, "filter.epsilon": 1, "sampling.rate": 50, **dict(keys)}
        return prove(Claim.of(resolve_scenario(model, keys)), TimeLimit(20))

    friction = u + Piecewise((0.1, x > 1), (0, True))
    assert outcome("hold", 1 - dead_zone(x, 1), friction).proved
    assert outcome("adjusted", 0.5 - huber(x, 0.5), inputs={u: (-2, 2)}).proved
    with pytest.raises(sh.ModelError, match="Piecewise, which jumps"):
        outcome("adjusted", 2 - x, friction)
    # This has no bound over a box round zero, and so it stands for any desired input.
    assert outcome("hold", 2 - x, nominal=Piecewise((1 / x, Abs(x) > 1e-200), (0, True))).proved
    # The first falls by 2 pi at zero, with a smooth slope. The second has no cut.
    for mode in ("hold", "adjusted"):
        assert not outcome(mode, sp.atan2(x, -1) + 1, u - 0.1, region={x: (0, 1)}).proved
        assert outcome(mode, sp.atan2(x, 2 + x), region={x: (-1, 1)}, inputs={u: (-3, 3)}).proved
    # With no drift, `hold` stops short of the cut, as it can show no step across it safe.
    cut, at = sp.atan2(x, -1) + 1, 0.105
    assert outcome("hold", cut, region={x: (0, 1)}).proved
    guard = sh.SafetyFilter(mover(cut, dynamics={x: u}), "hold", rate=50, backend="python")
    for _ in range(30):
        at += guard.step([at], [-1.0])[0][0] / 50
    assert 0 <= at < 0.02


def test_an_interval_has_both_branches_only_where_either_may_be_taken():
    model = mover(x)
    split = Piecewise((sqrt(x), (x > 1) & (y <= 0)), (-5, x < 9))
    covered = Piecewise((x + 1, x < -1), (0, Abs(x) <= 1), (x - 1, x > 1))
    function = Function({"x": [x, y]}, {"y": [split, covered]}, over_intervals=True)
    bound = compile_python(model, {"f": function})([]).f
    assert bound([(-4, -2), (-1, 1)]) == (pytest.approx((-5, -5)), pytest.approx((-3, -1)))
    assert bound([(4, 16), (-2, -1)])[0] == pytest.approx((2, 4))
    assert bound([(4, 4), (0, 1)])[0] == pytest.approx((-5, 2))
    assert bound([(1, 4), (1, 2)])[1] == pytest.approx((0, 3))
    assert math.isnan(bound([(8, 10), (1, 2)])[0][0])


@pytest.mark.parametrize(
    "function",
    [
        sp.asinh,
        sp.cbrt,
        lambda a: sp.log(a, 3),
        *(f for f in REWRITES if f not in (sp.Not, sp.ITE)),
    ],
)
def test_a_derived_function_is_bounded_round_what_mpmath_gives(function):
    plain = sp.Symbol("x")
    model = mover(x, nominal=function(plain))
    results = {"y": list(model.nominal.values())}
    functions = {
        "value": Function({"x": [x]}, results),
        "bound": Function({"x": [x]}, results, True),
    }
    generated, defined = compile_python(model, functions)([]), 0
    for at in (-30.0, -1.5, -0.999, -0.2, 1e-3, 0.3, 0.9999, 1.0001, 2.0, 11.0):
        true, ((lo, hi),) = function(sp.Float(at, 60)).evalf(50), generated.bound([(at, at)])
        if true.is_real:
            defined += 1
            assert lo <= true <= hi and hi - lo < 1e-11 * (1 + abs(true))
            assert generated.value([at])[0] == pytest.approx(float(true), rel=1e-11, abs=1e-15)
        else:
            assert not math.isfinite(lo + hi)
    assert defined >= 3


def test_a_constant_barrier_is_dropped_and_checked_again():
    barriers = {"h": 1 - x, "one": 1, "gap": d - 2, "circle": sin(x) ** 2 + sp.cos(x) ** 2 + d - 3}
    with pytest.warns(UserWarning, match="constant and safe is dropped: one, gap, circle"):
        model = mover(None, barriers=barriers, parameters={d: 3}, units={"gap": "m"})
    assert fingerprint(model) == fingerprint(mover(1 - x))
    with pytest.warns(UserWarning, match="dropped"):
        copies = [model_from_json(model_to_json(model)), model.replace(name="model")]
    for copy in copies:
        assert list(copy.barriers) == list(copy.relative_degree) == ["h"]
        assert model_to_json(copy) == model_to_json(model)
        guard = sh.SafetyFilter(copy, "nominal", backend="python")
        with pytest.raises(sh.ModelError, match=r"'gap' is -1 at every state.*\{'d': 1.0\}"):
            guard.configure({d: 1})


@pytest.mark.parametrize(
    ("barriers", "words"),
    [
        ({"h": 1 - x, "bad": (x + 1) ** 2 - x**2 - 2 * x - 2}, "'bad' is -1 at every state"),
        ({"a": 1, "b": 2}, "no barrier depends on the state: a, b"),
        ({"h": 1 - x, "step": sp.atan(y - 3) + sp.atan(1 / (y - 3)) + 2}, "no input reaches"),
    ],
)
def test_a_barrier_that_cannot_be_dropped_is_refused(barriers, words):
    with pytest.raises(sh.ModelError, match=words):
        mover(None, barriers=barriers)
