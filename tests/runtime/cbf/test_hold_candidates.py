"""The test of one given input, and the search that uses it, against closed forms.

Each model's region is narrow, so that the plant is fast and the candidates follow the first box.
"""

from functools import cache
from itertools import product

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold import Status
from safehold_runtime.filter.safety_filter import kernel_of

x, v, u = sp.symbols("x v u")
either_backend = pytest.mark.parametrize("backend", ["c", "python"])
NARROW = {x: (-0.1, 0.1)}


@cache
def runaway():
    """Under a held input, x + u grows as exp(4 t)."""
    barriers = {"wall": 1 - x}
    return sh.Model(
        dynamics={x: 4 * (x + u)}, inputs={u: (-5, 5)}, barriers=barriers, region=NARROW
    )


def moved(start, held, t):
    return (start + held) * np.exp(4 * t) - held


@either_backend
def test_a_level_is_charged_for_its_mean_rate_and_not_its_worst(backend):
    guard = sh.SafetyFilter(runaway(), rate=10, alpha=1e3, backend=backend)
    assert moved(0, 1.85, 0.1) < 1 < 0.1 * 4 * (moved(0, 1.85, 0.1) + 1.85)
    assert guard.step([0.0], [1.85]) == ([1.85], Status.OK)
    for desired in np.linspace(1.9, 5, 60):
        (held,), status = guard.step([0.0], [desired])
        assert status == Status.OK and 0.6 < moved(0, held, 0.1) <= 1


@either_backend
def test_either_input_may_act_through_the_jitter(backend):
    guard = sh.SafetyFilter(runaway(), rate=10, alpha=1e3, jitter=0.04, backend=backend)
    ends = []
    for start, earlier in product(np.linspace(-0.5, 0.95, 12), [-5, 0, 1, 5]):
        guard.reset([earlier])
        (held,), status = guard.step([start], [5.0])
        for late in (0, 0.04) if status == Status.OK else ():
            taken_over = moved(start, earlier, late)
            ends += [taken_over, moved(taken_over, held, 0.14 - late)]
    assert len(ends) > 100 and 0.95 < max(ends) <= 1


@either_backend
def test_a_state_that_rests_on_its_floor_lends_the_level_nothing(backend):
    """Off its floor, the fall of v would make up for the fastest x."""
    model = sh.Model(
        dynamics={x: u, v: -5},
        inputs={u: (-5, 5)},
        barriers={"wall": 1 - x - v},
        floors={v: 0},
        region=NARROW | {v: (0, 1)},
    )
    guard = sh.SafetyFilter(model, rate=10, alpha=1e3, backend=backend)
    (held,), status = guard.step([0.8, 0.0], [5.0])
    assert status == Status.OK and 0.85 < 0.8 + 0.1 * held <= 1


@either_backend
def test_no_candidate_crosses_a_jump_that_the_level_s_gradient_does_not_show(backend):
    """The barrier falls from 2.57 to -0.57 at x = pi / 2, and its slope is 1 on either side."""
    barriers = {"h": 1 + sp.atan(sp.tan(x))}
    model = sh.Model(dynamics={x: u}, inputs={u: (-5, 5)}, barriers=barriers, region=NARROW)
    (held,), status = sh.SafetyFilter(model, rate=10, backend=backend).step([1.4], [5.0])
    assert status == Status.OK and 1.4 < 1.4 + 0.1 * held < np.pi / 2


@either_backend
@pytest.mark.parametrize("desired", [-40.0, 40.0])
def test_it_finds_the_torque_that_holds_a_pendulum_where_the_gain_vanishes(backend, desired):
    """At rest at the ellipse's tip, h'' = -v' (2 x + v' / 4), so v' must be from -8 x to 0.

    A hold may also use a quarter of h, which is 1e-5. That allows h'' = -0.05, and so v' = -2.48.
    """
    model = sh.Model(
        dynamics={x: v, v: 15 * x + u},
        inputs={u: (-40, 40)},
        barriers={"lean": 0.3**2 + 1e-5 - x**2 - v**2 / 8},
        region=NARROW | {v: (-0.1, 0.1)},
    )
    (held,), status = sh.SafetyFilter(model, rate=100, backend=backend).step([0.3, 0], [desired])
    assert status == Status.OK and -2.48 < 4.5 + held < 0.01


@either_backend
@pytest.mark.parametrize("drops", [0, 1])
def test_through_the_delay_the_other_inputs_act_only_for_the_jitter(backend, drops):
    """The input on time is 5 for one period, and then -5. Jitter moves each change by 4 ms."""
    model = sh.Model(dynamics={x: u}, inputs={u: (-5, 5)}, barriers={"wall": 9 - x})
    timing = {"rate": 10, "delay": 0.2, "jitter": 0.004, "drops": drops}
    (kernel := kernel_of(sh.SafetyFilter(model, **timing, backend=backend))).reset([-5.0])
    kernel.keep([5.0]), kernel.keep([-5.0])
    ((lo, hi),) = kernel.arrive([0.0])
    least, most = (-1, 1) if drops else (-0.04, 0.04)
    assert least - 0.15 < lo <= least and most <= hi < most + 0.15


@either_backend
def test_through_the_delay_a_state_may_reach_its_floor_before_it_rises(backend):
    """The last input may come 4 ms early, and lift x from its floor for that long."""
    model = sh.Model(dynamics={x: u}, inputs={u: (-5, 5)}, barriers={"wall": 9 - x}, floors={x: 0})
    guard = sh.SafetyFilter(model, rate=10, delay=0.2, jitter=0.004, backend=backend)
    (kernel := kernel_of(guard)).reset([-5.0])
    kernel.keep([5.0])
    assert 5 * 0.104 <= kernel.arrive([0.0])[0][1] < 0.6


def test_an_audit_accepts_an_input_that_only_the_test_shows_to_be_safe():
    kernel = kernel_of(sh.SafetyFilter(runaway(), rate=10, alpha=1e3, backend="python"))
    for held, is_safe in (1.85, True), (2.05, False):
        assert kernel.keeps([0.0], [held], 0.1, {"wall": 0.0}) == is_safe
        assert (moved(0, held, 0.1) <= 1) == is_safe
