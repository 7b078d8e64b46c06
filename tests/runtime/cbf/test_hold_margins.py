"""Each allowance that the filter makes, against a closed form that is unsafe without it."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold import Status
from safehold_runtime.filter.safety_filter import kernel_of

x, y, z, u, w = sp.symbols("x y z u w")
a, b, c, e, d, gust = sp.symbols("a b c e d gust")
pytestmark = pytest.mark.parametrize("backend", ["c", "python"])


@cache
def line(inputs=1):
    """Between two walls. Under a held input the rate is affine in x, and so is x' = u at first."""
    return sh.Model(
        dynamics={x: a + b * x + (c + e * x) * u + d + (inputs - 1) * (1 - e * x) * w},
        inputs=dict.fromkeys([u, w][:inputs], (-5, 5)),
        disturbances={d: (-gust, gust)},
        barriers={"right": 1 - x, "left": 1 + x},
        parameters={a: 0, b: 0, c: 1, e: 0, gust: 0},
        region={x: (-0.1, 0.1)},
    )


def exact(values, start, held, push, t):
    """The position and the rate of `line` after `t`."""
    first, second = (*held, 0.0)[:2]
    growth = values[b] + values[e] * (first - second)
    rate = values[a] + values[c] * first + second + push + growth * start
    return start + rate * np.expm1(growth * t) / growth, rate * np.exp(growth * t)


def any_line(chance):
    return dict(zip((a, b, c, e), chance.uniform(-3, 3, 4), strict=True)) | {gust: 0.01}


def eager(backend, **settings):
    """Its alpha is so large that only the hold keeps it from the walls."""
    return sh.SafetyFilter(line(), rate=10, alpha=1e3, backend=backend, **settings)


@pytest.mark.parametrize("inputs", [1, 2])
def test_under_ok_no_level_falls_faster_than_would_last_the_hold(backend, inputs):
    """That is on average, from the start until any moment of the hold."""
    chance, shares = np.random.default_rng(inputs), []
    guard = sh.SafetyFilter(line(inputs), rate=10, alpha=1e3, backend=backend)
    for _ in range(150):
        values, jitter = any_line(chance), chance.choice([0, 0, 0, 0.1])
        period, start = chance.choice([0.02, 0.1, 0.3]), chance.uniform(-1, 1)
        guard.configure(values, rate=1 / period, jitter=jitter)
        guard.reset([0.0] * inputs)
        held, status = guard.step([start], chance.uniform(-5, 5, inputs))
        times = np.array([1e-6, 0.25, 0.5, 0.75, 1]) * (period + jitter)
        for push, t in product([-0.01, 0.01], times) if status == Status.OK else ():
            rate = (exact(values, start, held, push, t)[0] - start) / t
            shares.append(abs(rate) * (period + jitter) / (1 - np.sign(rate) * start))
    assert len(shares) > 300
    assert 0.95 < max(shares) <= 1


@pytest.mark.parametrize("desired", [[0.3], [0.3, 0.0]], ids=["one", "two"])
def test_near_zero_an_input_may_meet_either_end_of_an_uncertain_gain(backend, desired):
    """The sensor reads 0 at x = 0.5, and the drift alone takes x on to 0.98."""
    values = {a: 4.8, b: 0, c: 1, e: 1}
    settings = {"rate": 10, "alpha": 1e3, "noise": {x: 0.5}, "backend": backend}
    guard = sh.SafetyFilter(line(len(desired)), parameters=values, **settings)
    held, status = guard.step([0.0], desired)
    assert status == Status.OK
    end, rate = exact(values, 0.5, held, 0.0, 0.1)
    assert 0.9 < end <= 1 and 0.5 + 0.1 * rate <= 1


@pytest.mark.parametrize("start", [-1.0, 1.0])
def test_no_box_is_predicted_that_a_fast_growth_would_leave(backend, start):
    (kernel := kernel_of(eager(backend, delay=0.1, parameters={b: 30}))).reset([0.0])
    box = kernel.arrive([start])
    assert box is None or box[0][0] <= start * np.exp(3) <= box[0][1]


def test_the_predicted_box_contains_a_motion_that_grows_or_decays(backend):
    chance, guard = np.random.default_rng(0), eager(backend, delay=0.1)
    for _ in range(100):
        values, start, held = any_line(chance), chance.uniform(-3, 3), chance.uniform(-1, 1, 1)
        guard.configure(values)
        (kernel := kernel_of(guard)).reset(held)
        ((lo, hi),) = kernel.arrive([start])
        assert all(lo <= exact(values, start, held, push, 0.1)[0] <= hi for push in (-0.01, 0.01))


@pytest.mark.parametrize(
    ("settings", "fastest"), [({"noise": {x: 0.1}}, 0.2 / 0.1), ({"drops": 2}, 0.3 / 0.3)]
)
def test_the_worst_case_ends_just_at_the_wall(backend, settings, fastest):
    assert eager(backend, **settings).step([0.7], [5]) == (pytest.approx([fastest]), Status.OK)


def test_the_wire_may_round_both_the_state_and_the_input(backend):
    (sent,), status, _ = kernel_of(eager(backend), 0.01).decide([0.7], [5.0], 0.1)
    assert status == Status.OK
    assert 0.999 < 1.01 * (0.7 + 0.1 * sent) <= 1


@pytest.mark.parametrize(("drops", "expected"), [(0, Status.OK), (1, Status.INFEASIBLE)])
def test_the_input_before_a_dropped_one_acts_through_the_jitter(backend, drops, expected):
    """5 m/s for 0.1 s more is 0.5 m."""
    (kernel := kernel_of(eager(backend, jitter=0.1, drops=drops))).reset([5.0])
    kernel.keep([0.0])
    assert kernel.decide([0.7], [0.0], 0.1)[1] == expected


@pytest.mark.parametrize(("start", "expected"), [(-0.9, Status.OK), (0.4, Status.INFEASIBLE)])
def test_newly_allowed_drops_let_the_last_input_act_on(backend, start, expected):
    guard = eager(backend)
    assert guard.step([start], [4.0]) == ([4.0], Status.OK)
    guard.configure(drops=1)
    assert guard.step([start + 0.4], [0.0])[1] == expected


def test_where_the_alphas_conflict_the_nearer_wall_is_still_kept(backend):
    guard = sh.SafetyFilter(line(), rate=10, alpha=0.1, parameters={gust: 0.5}, backend=backend)
    (held,), status = guard.step([0.99], [5.0])
    assert status == Status.INFEASIBLE
    assert 0.99 + 0.1 * (held + 0.5) <= 1


def test_the_fallback_that_stands_in_for_a_nan_is_filtered(backend):
    """The fallback, zero, would leave a drift of 2 to take x from 0.9 to 1.1."""
    guard = eager(backend, parameters={a: 2})
    assert guard.step([0.9], [np.nan]) == (pytest.approx([-1]), Status.INVALID)


def test_a_row_that_is_missed_by_a_hair_is_not_ok(backend):
    """At the wall, the most that the input can cancel is a drift of 5."""
    guard = eager(backend)
    for drift, expected in [(5 - 1e-8, Status.OK), (5 + 1e-8, Status.INFEASIBLE)]:
        guard.configure({a: drift})
        assert guard.step([1 - 1e-12], [0.0])[1] == expected


@cache
def landing():
    return sh.Model(
        dynamics={x: u, z: -1}, inputs={u: (-5, 5)}, barriers={"h": x - z}, floors={z: 0}
    )


def test_a_state_may_reach_its_floor_within_the_hold_or_the_delay(backend):
    guard = sh.SafetyFilter(landing(), rate=10, alpha=1e3, backend=backend)
    (held,), status = guard.step([0.15, 0.05], [-5.0])
    assert status == Status.OK and 0.15 + 0.1 * held >= 0
    guard.configure(delay=0.1)
    lo, hi = kernel_of(guard).arrive([1.0, 0.05])[1]
    assert lo <= 0 <= hi


@cache
def triple():
    return sh.Model(dynamics={x: y, y: z, z: u}, inputs={u: (-50, 50)}, barriers={"h": 1 - x})


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ([0.9, 0.0, -1.0], Status.OK),
        ([1.1, -1.0, 0.0], Status.INFEASIBLE),
        ([0.9, 0.5, -1.0], Status.INFEASIBLE),
    ],
)
def test_every_level_must_start_above_zero(backend, state, expected):
    """They are 1 - x, then that less y, and then that less y + z. The last is positive in each."""
    assert sh.SafetyFilter(triple(), rate=100, backend=backend).step(state)[1] == expected


def test_a_jump_that_no_slope_shows_is_not_crossed(backend):
    """The barrier's slope is 1 everywhere, and it drops by pi at pi / 2."""
    model = sh.Model(dynamics={x: 1 + u}, inputs={u: (0, 1)}, barriers={"h": sp.atan(sp.tan(x))})
    guard = sh.SafetyFilter(model, rate=10, backend=backend)
    assert [guard.step([at], [0.0])[1] for at in (1.0, 1.5)] == [Status.OK, Status.INFEASIBLE]


def test_far_from_the_origin_a_small_alpha_still_shrinks_the_allowance_for_rounding(backend):
    """A level of -2e-11 lets h sink to -2e-9. That is within 16 roundings of a wall at 1e6."""
    model = sh.Model(dynamics={x: y, y: u}, inputs={u: (-1, 1)}, barriers={"wall": 1e6 - x})
    guard, gap = sh.SafetyFilter(model, rate=100, alpha=0.01, backend=backend), 2.0**-20
    for level, expected in [(2e-11, Status.OK), (-2e-11, Status.INFEASIBLE)]:
        assert guard.step([1e6 - gap, 0.01 * gap - level])[1] == expected


def test_jitter_does_not_take_most_of_a_fast_states_range(backend):
    """A motor's current, of which 5 A is safe. Under a held voltage it moves monotonically."""
    coil = sh.Model(
        dynamics={x: (u - 1.5 * x) / 0.1},
        inputs={u: (-24, 24)},
        barriers={"most": 5 - x, "least": 5 + x},
        region={x: (-6, 6)},
    )
    guard = sh.SafetyFilter(coil, "hold", alpha=5, rate=100, jitter=0.008, backend=backend)
    guard.reset([0.0])
    current, held = 0.0, 0.0
    for _ in range(200):
        (volts,), status = guard.step([current], [24.0])
        for acting, span in [(held, 0.008), (held := volts, 0.002)]:
            current += (acting / 1.5 - current) * (1 - np.exp(-15 * span))
            assert status == Status.OK and current <= 5
    assert current > 4
