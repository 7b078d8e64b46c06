"""Mode `backup` on plain limits: the laws that it finds, and how it eases in against them."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from scipy.optimize import linprog

import safehold as sh
from safehold import Status
from safehold_runtime.filter.backup import homing
from safehold_runtime.filter.backup.search import search
from safehold_runtime.filter.backup.search.tree import forks_for
from safehold_runtime.filter.safety_filter import laws_of, settings_of

x, y, v, a, u, w, d, heading, gust = sp.symbols("x y v a u w d heading gust")
CART = sh.Model(
    dynamics={x: v, v: u + d},
    inputs={u: (-1, 1)},
    disturbances={d: (-gust, gust)},
    barriers={"walls": 1 - sp.Abs(x)},
    parameters={gust: 0},
    region={x: (-1.1, 1.1), v: (-2.1, 2.1)},
)
JERK = sh.Model(
    dynamics={x: v, v: a, a: u},
    inputs={u: (-1, 1)},
    barriers={"walls": [1 - x, 1 + x]},
    region={x: (-1.1, 1.1), v: (-2.1, 2.1), a: (-2.1, 2.1)},
)


def pushed(model, start, desired, duration, rate=20, **changes):
    """A run against a constant desired input, which must be safe and proved for all time."""
    changes = {key.replace("_", ".", 1): value for key, value in changes.items()}
    changes |= {"filter.mode": "backup", "sampling.rate": rate, "duration": duration}
    changes |= {"initial": dict(zip(model.states, start, strict=True))}
    changes |= {"filter.desired": desired} if desired else {}
    assert sh.certify(model, changes, advice=False).scope == "always"
    run = sh.simulate(model, changes)
    assert run.summary["safe"] and run.summary["statuses"]["ok"] == run.summary["updates"]
    return run


def is_ok(model, states):
    return sh.SafetyFilter(model, "backup", rate=20).step_many(states, [1.0])[1] == Status.OK


def test_it_accepts_nearly_all_of_a_double_integrators_viability_kernel():
    states = np.random.default_rng(0).uniform(-1, 1, (1000, 2)) * [1.1, 2.1]
    position, speed = states.T
    is_viable = (abs(position) <= 1) & (abs(position + speed * abs(speed) / 2) <= 1)
    accepted = is_ok(CART, states)
    assert not (accepted & ~is_viable).any() and accepted.sum() >= 0.98 * is_viable.sum()


def can_stop(state, steps=70, step=0.1):
    """By a linear program: whether some input brings a triple integrator to rest within 1."""
    move, maps = expm(np.eye(4, k=1) * step)[:3], [np.c_[state, np.zeros((3, steps))]]
    for k in range(steps):
        maps.append(move[:, :3] @ maps[-1] + np.outer(move[:, 3], np.eye(steps + 1)[k + 1]))
    sides, end = np.array([sign * m[0] for m in maps for sign in (1, -1)]), maps[-1][1:]
    problem = sides[:, 1:], 1 - sides[:, 0], end[:, 1:], -end[:, 0]
    return linprog(np.zeros(steps), *problem, bounds=(-1, 1)).success


@pytest.mark.slow
def test_it_accepts_nearly_all_of_a_triple_integrators_viability_kernel():
    states = np.random.default_rng(0).uniform(-1, 1, (1000, 3)) * [1, 2.1, 2.1]
    is_viable, accepted = np.array(list(map(can_stop, states))), is_ok(JERK, states)
    assert not (accepted & ~is_viable).any() and accepted.sum() >= 0.95 * is_viable.sum()


@pytest.mark.parametrize("alpha", [1, 5, 1000])
def test_it_reaches_the_wall_nearly_as_soon_as_can_be_whatever_alpha_is(alpha):
    """Full force and then full braking passes 0.9 after 2 - sqrt(0.2) seconds."""
    run = pushed(CART, [0, 0], [1], 6, filter_alpha=alpha)
    assert run.t[run.states["x"] > 0.9][0] < 1.1 * (2 - math.sqrt(0.2))
    assert run.states["x"][-20:].min() > 0.995 and np.ptp(run.inputs["u"][-20:]) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("rate", [20, 100])
def test_a_system_of_degree_three_settles_at_the_wall_and_does_not_sway(rate):
    run = pushed(JERK, [0, 0, 0], [1], 10, rate)
    assert run.states["x"][run.t > 6].min() > 0.99


@pytest.mark.slow
def test_a_given_law_that_pulls_away_from_a_barrier_does_not_stall_the_system():
    heater = sh.Model(dynamics={x: u - x}, inputs={u: (0, 5)}, barriers=2 - x, backup={x: 0.5})
    assert pushed(heater, [0], [5], 5).states["x"][-1] > 1.98


def test_the_laws_allow_for_noise_delay_and_disturbances():
    rough = {"delay": 0.1, "noise": {"x": 0.01, "v": 0.02}}
    run = pushed(CART, [0, 0], [1], 8, uncertainty=rough, faults=rough, parameters_gust=0.1)
    assert run.states["x"][-20:].min() > 0.85


def test_the_search_is_seeded():
    guard = sh.SafetyFilter(CART, "backup", rate=20)
    fields = homing._fields(settings_of(guard), 0.0)
    assert search.found_laws(CART, (0.0,), fields) == laws_of(guard).json()


def test_configure_keeps_the_laws_while_the_first_has_a_home():
    guard = sh.SafetyFilter(CART, "backup", rate=20)
    laws = laws_of(guard)
    guard.configure({gust: 0.05}, noise={x: 0.001})
    assert laws_of(guard) == laws and guard.step([0.0, 0.0], [1.0])[1] == Status.OK
    guard.configure(delay=0.6)
    guard.reset([0.0])
    assert laws_of(guard) != laws and guard.step([0.0, 0.0], [0.0])[1] == Status.OK


@pytest.mark.slow
def test_a_model_needs_no_region_and_its_input_no_limits():
    free = sh.Model(dynamics={x: v, v: u}, inputs={u: (-sp.oo, sp.oo)}, barriers=1000 - x)
    run = pushed(free, [-2000, 100], [30], 20)
    assert run.states["x"][-1] > 999


@pytest.mark.slow
def test_an_epidemic_is_kept_under_its_cap_by_an_input_at_its_limit():
    model = sh.Model(
        dynamics={x: -0.3 * x * y - u * x, y: 0.3 * x * y - 0.1 * y},
        inputs={u: (0, 0.1)},
        barriers=0.1 - y,
        region={x: (0, 1), y: (0, 0.11)},
    )
    assert pushed(model, [0.99, 0.01], [0], 100, rate=1).states["y"].max() > 0.09


@pytest.mark.slow
def test_a_car_steers_round_an_obstacle_and_does_not_brake_until_it_is_stuck():
    car = sh.Model(
        dynamics={x: v * sp.cos(heading), y: v * sp.sin(heading), heading: w, v: a},
        inputs={a: (-2, 2), w: (-1.5, 1.5)},
        floors={v: 0},
        barriers={"post": (x - 5) ** 2 + (y - 0.4) ** 2 - 1, "speed": 2 - v},
        nominal={a: 2 * (1.5 - v), w: -2 * sp.sin(heading) - 0.3 * y},
        region={x: (-1, 11), y: (-4, 4), v: (0, 2)},
    )
    assert pushed(car, [0, 0, 0, 0], None, 9).states["x"][-1] > 9


@pytest.mark.slow
def test_a_boat_that_cannot_stop_has_an_orbit_for_a_home():
    """Its tightest circle has a radius of 10, so it can turn away from as little as that."""
    boat = sh.Model(
        dynamics={x: 3 * sp.cos(heading), y: 3 * sp.sin(heading), heading: w},
        inputs={w: (-0.3, 0.3)},
        barriers={"shore": 60**2 - x**2 - y**2},
        nominal={w: -sp.sin(heading)},
        region={x: (-60, 60), y: (-60, 60)},
    )
    rough = {"delay": 0.5, "noise": {"x": 0.1, "y": 0.1, "heading": 0.005}}
    assert (
        pushed(boat, [-30, 0, 0], None, 40, 2, uncertainty=rough, faults=rough).states["x"].max()
        > 50
    )
    guard = sh.SafetyFilter(boat, "backup", rate=2, **rough)
    assert {law.turns for law in laws_of(guard).laws} == {-1, 1}
    assert guard.step([52.0, 0.0, 0.0])[1] == Status.INFEASIBLE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (CART, {"parameters": {gust: 1.2}}, "none was shown to stay.*may be loose"),
        (CART, {"noise": {x: 3}}, r"One works with [23]\d% of the declared noise.*may be loose"),
        (JERK.replace(inputs={u: (0.5, 1)}), {}, "no safe equilibrium.* a rises.*about the system"),
        (JERK.replace(barriers={"none": -1 - x**2}), {}, "no safe state"),
    ],
)
def test_where_no_law_is_found_the_error_says_what_kind_of_cause_it_is(model, settings, message):
    with pytest.raises(sh.ModelError, match=message) as error:
        sh.SafetyFilter(model, "backup", rate=20, **settings)
    assert "gain" not in str(error.value)


def test_the_tree_picks_a_law_that_saves_each_sample():
    samples = np.random.default_rng(0).uniform(-1, 1, (300, 3))
    first, second = samples[:, :2].T
    merits = np.array([first < 0.2, (first > 0) & (second < 0.1), (first > 0) & (second > 0)])
    forks = forks_for(samples, merits)
    for sample, merit in zip(samples, merits.T, strict=True):
        branch = 0
        while branch >= 0:
            fork = forks[branch]
            branch = fork.below if sample[fork.state] < fork.at else fork.above
        assert merit[-1 - branch]
    assert forks_for(samples, merits[:1]) == ()
