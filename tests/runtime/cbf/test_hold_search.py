"""Limits that are far wider than one hold's safe inputs must not hide those inputs."""

import ctypes
import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import safehold as sh
from safehold import Status
from searches.soundness.guards import floats, single_precision

LANE = Path(__file__).parents[3] / "examples" / "published" / "lane.py"
either_backend = pytest.mark.parametrize("backend", ["c", "python"])
x, v, u = sp.symbols("x v u")


def pendulum(torque):
    return sh.Model(
        dynamics={x: v, v: 10 * sp.sin(x) + u},
        inputs={u: (-torque, torque)},
        barriers={"h": 1 - 4 * x**2 - v**2 - 2 * x * v},
        region={x: (-1, 1), v: (-2, 2)},
    )


@either_backend
@pytest.mark.parametrize("torque", [100, 1000])
@pytest.mark.parametrize("share", [1, 0.01])
def test_it_goes_near_the_boundary_and_stays_feasible(torque, share, backend):
    guard = sh.SafetyFilter(pendulum(torque), "hold", rate=50, alpha=2, backend=backend)
    state, least = [0.05, 0.0], 1.0
    for tick in range(120):
        (held,), status = guard.step(state, [share * torque * (1 if tick < 60 else -1)])
        assert status == Status.OK
        path = solve_ivp(
            lambda _, s, held=held: [s[1], 10 * np.sin(s[0]) + held],
            (0, 0.02),
            state,
            t_eval=np.linspace(0, 0.02, 5),
            rtol=1e-9,
        ).y
        state = path[:, -1]
        least = min(least, *(1 - 4 * path[0] ** 2 - path[1] ** 2 - 2 * path[0] * path[1]))
    assert 0 < least < 0.1


@either_backend
@pytest.mark.parametrize("limit", [100, 1000, 1e5])
def test_it_does_not_stand_still_where_the_gain_vanishes(limit, backend):
    """From rest midway, u held for T takes h' + h to 1 - u^2 T^3 (1 + T / 4): safe up to 88."""
    model = sh.Model(dynamics={x: v, v: u}, inputs={u: (-limit, limit)}, barriers={"h": 1 - x**2})
    guard = sh.SafetyFilter(model, "hold", rate=20, backend=backend)
    assert guard.step([0, 0], [1.0]) == ([1.0], Status.OK)
    (held,), status = guard.step([0, 0], [limit])
    assert status == Status.OK and 3 < held < 88


@either_backend
def test_it_pushes_harder_where_rows_near_the_fallback_show_no_gain(backend):
    """A lane's barrier has no gain once the drift towards its edge has stopped."""
    lane = runpy.run_path(str(LANE))["model"]
    limited = lane.replace(inputs={u: (-0.06, 0.06)})
    guard = sh.SafetyFilter(limited, "hold", rate=25, backend=backend)
    (steering,), status = guard.step([0.85, 0.06, 0, 0], [0.01])
    assert status == Status.OK and steering < -0.005


@pytest.mark.parametrize("start", [0.0, -0.1])
@pytest.mark.parametrize("compact", [False, True])
def test_a_board_does_not_spend_its_few_rounds_on_backing_off(start, compact):
    model = sh.Model(
        dynamics={x: u + x / 10},
        inputs={u: (-1000, 1000)},
        barriers={"h": 1 - x**2},
        region={x: (-2, 2)},
    )
    library, held = single_precision(model, compact), floats([1000])
    guard = ctypes.create_string_buffer(library.filter_size())
    alpha, period = 1, 0.02
    assert library.set_up(guard, floats([0]), floats([alpha, period, 0, 0, 0, 0]))
    assert library.safehold_step(guard, floats([start]), held, held) == Status.OK
    assert 0 < held[0] * period < 0.5
