"""Mode `backup` on one model with every kind of part, and on laws that are written out.

SciPy's integration is the oracle.
"""

import math

import msgspec
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import safehold as sh
from safehold import Status
from safehold_runtime.cbf.backup.laws import Laws
from safehold_runtime.filter.safety_filter import kernel_of, laws_of, using_laws
from safehold_runtime.link.messages import SINGLE_ROUNDING
from searches.backup.conditions import Conditions
from searches.backup.runs import HARM, search
from support.found_laws import Search, feedback, tipping

q, w, y, speed, gap, u, r, brake, d = sp.symbols("q w y speed gap u r brake d")
MIXED = sh.Model(
    dynamics={
        q: w,
        w: u + sp.sin(q) * sp.cos(w / 4) / 4 - w * abs(w) / 10 + d,
        y: r - sp.sign(y) / 100 + d,
        speed: brake,
        gap: -speed,
    },
    inputs={u: (-8, 8), r: (-2, 2), brake: (-4, 2)},
    disturbances={d: (-0.05, 0.05)},
    floors={speed: 0},
    barriers={"sector": 0.9 - sp.cos(2 * q - 1.1), "lane": 4 + y - y**2, "gap": gap},
    backup={
        u: -25 * sp.sin(q - sh.latch(q + 0.3 * w)) - 10 * w,
        r: -4 * (y - sh.latch(y)),
        brake: sp.Piecewise((-3, speed > 0.5), (-4, True)),
    },
)
"""An angle, a second axis with friction, and a car that stops on its floor."""
T, DELAY, JITTER, NOISE = 0.02, 0.01, 0.004, 0.002
START = np.array([2.9, 1.0, 1.5, 1.0, 5.0])


def rates(_, x, sent, push):
    angle, turning, side, forward, _ = x
    return [
        turning,
        sent[0] + math.sin(angle) * math.cos(turning / 4) / 4 - turning * abs(turning) / 10 + push,
        sent[1] - math.tanh(1e3 * side) / 100 + push,
        sent[2] if forward > 0 or sent[2] > 0 else 0.0,
        -forward,
    ]


def moved(x, sent, push, span):
    x = solve_ivp(rates, (0, span), x, args=(sent, push), rtol=1e-9, atol=1e-11).y[:, -1]
    return np.maximum(x, [-np.inf, -np.inf, -np.inf, 0, -np.inf])


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_that_is_followed_stays_in_its_tube(seed):
    """Noise, the disturbance and the timing are each at an end of their range. The angle wraps."""
    chance = np.random.default_rng(seed)
    noise = dict.fromkeys(MIXED.states, NOISE)
    guard = sh.SafetyFilter(MIXED, "backup", rate=1 / T, delay=DELAY, jitter=JITTER, noise=noise)
    guard.reset(acting := np.zeros(3))
    error, push = NOISE * chance.choice([-1, 1], 5), chance.choice([-0.05, 0.05])
    desired, x, tube, has_wrapped = [1.0, 1.0, 1.0], START, None, False
    for period in range(60):
        sampled, late = np.sort(chance.choice([0, JITTER], 2))
        x = moved(x, acting, push, sampled)
        reading = x + error
        reading[0] = math.remainder(reading[0], math.tau)
        has_wrapped |= reading[0] < 0
        if tube is None:
            tube = guard.explain(reading, desired).tube
        sent, status = guard.step(reading, desired)
        guard.configure(work=1)  # No new plan can be found from now on.
        assert status == Status.OK
        x = moved(x, acting, push, DELAY + late - sampled)
        x = moved(x, acting := sent, push, T - DELAY - late)
        lower, upper = tube[min(period, len(tube) - 1)].T
        assert (lower - 1e-7 <= x).all() and (x <= upper + 1e-7).all()
    assert has_wrapped and x[3] == 0
    assert (np.diff(tube[20]).ravel() < 0.5).all()  # A tube without bounds would pass the above.


def test_a_law_whose_value_is_almost_zero_is_sent_as_its_tube_has_it():
    """The law's input holds y at 1, and an input of zero would let it decay."""
    model = sh.Model(
        dynamics={y: sp.Heaviside(u - 2e-31) - y},
        inputs={u: (-1, 1)},
        barriers={"floor": y + 10},
        backup={u: sp.Float(5e-31)},
    )
    guard = sh.SafetyFilter(model, "backup", rate=10)
    lower, upper = guard.explain([1.0], [0.5]).tube[1, 0]
    guard.step([1.0], [0.5])
    guard.configure(work=1)  # No new plan can be found from now on.
    sent, status = guard.step([1.0], [0.5])
    assert status == Status.OK
    assert lower <= (1 if sent[0] > 2e-31 else math.exp(-0.1)) <= upper < lower + 0.01


def test_three_barriers_are_approached_at_once_and_kept():
    guard = sh.SafetyFilter(MIXED, "backup", rate=1 / T, alpha=5)
    guard.reset(np.zeros(3))
    x = np.array([3.0, 0.0, 2.0, 0.0, 0.3])
    for _ in range(100):
        sent, status = guard.step(x, [8.0, 2.0, 2.0])
        x = moved(x, sent, 0.05, T)
        heights = np.array([0.9 - math.cos(2 * x[0] - 1.1), 4 + x[2] - x[2] ** 2, x[4]])
        assert status == Status.OK and heights.min() >= 0
    assert heights.max() < 0.3


def test_a_law_with_no_latch_is_accepted_only_short_of_its_point_of_no_return():
    """Beyond y = 1, no input can undo the cube."""
    model = sh.Model(
        dynamics={y: y**3 + u}, inputs={u: (-1, 1)}, barriers=3 - abs(y), backup=-4 * y
    )
    guard = sh.SafetyFilter(model, "backup", rate=20)
    assert guard.step([0.9], [0.0])[1] == Status.OK
    assert guard.step([1.01], [0.0])[1] == Status.INFEASIBLE


def test_noise_that_a_link_rounds_up_is_allowed_for():
    """y rests at 0, and its noise of 0.1 arrives as 0.1000000015. If that sets the law off, the gap
    closes, and so there is no home."""

    def run(threshold):
        model = sh.Model(
            dynamics={y: -10 * y, gap: -u},
            inputs={u: (0, 1)},
            barriers={"gap": gap},
            backup={u: sp.Piecewise((1, y > threshold), (0, True))},
        )
        guard = sh.SafetyFilter(model, "backup", rate=20, noise={y: 0.1})
        kernel_of(guard, SINGLE_ROUNDING)
        left = 5.0
        for _ in range(120):
            sent, status = guard.step(np.float32([0.1, left]).astype(float), [0.0])
            guard.configure(work=1)
            left -= sent[0] / 20
            assert status == Status.OK and left >= 0

    run(0.1 + 1e-6)
    with pytest.raises(sh.ModelError, match="no home"):
        run(0.1 + 1e-9)


def test_a_box_of_starts_is_proved_only_if_the_car_can_stop():
    """From 2 m/s it needs (4 - 0.25) / 6 + 0.25 / 8 = 0.656 m."""

    def is_proved(least_gap):
        starts = {q: (2, 2.1), y: (0, 1), speed: (1, 2), gap: (least_gap, 3)}
        initial = {q: 2, w: 0, y: 0, speed: 1, gap: 3}
        settings = {"mode": "backup", "rate": 50, "starts": starts, "initial": initial}
        return bool(sh.certify(MIXED, advice=False, **settings))

    assert is_proved(1.0) and not is_proved(0.65)


def test_a_lap_closes_only_by_a_turn_of_an_angle():
    """This law takes y on by 2 pi in each lap, and so through the wall in the end."""
    model = sh.Model(dynamics={y: u}, inputs={u: (1, 2)}, barriers=100 - y, fallback=1)
    law = feedback((0.0,), (-1.0,))
    stations = tuple(
        msgspec.structs.replace(law.stations[0], state=(k * math.tau / 40,), input=(math.tau / 4,))
        for k in range(40)
    )
    onward = Laws(1, (msgspec.structs.replace(law, turns=1, stations=stations),))
    with using_laws(onward, ()), pytest.raises(sh.ModelError, match="has a home"):
        sh.SafetyFilter(model, "backup", rate=10)


@pytest.mark.parametrize("are_sought_again", [False, True])
def test_a_pickled_plan_is_not_followed_with_another_law(monkeypatch, are_sought_again):
    """Where a pickle is read, the plan's law may have no home, as `homeless` has none."""
    Search(monkeypatch)
    good, homeless = feedback((0.0,), (-4.0,)), feedback((0.0,), (4.0,))
    beyond = feedback((1.0,), (-4.0,))  # Its home is past a barrier, so the plan is never its own.
    with using_laws(Laws(1, (beyond, good))):
        guard = sh.SafetyFilter(tipping())
    sent, status = guard.step([0.5], [0.0])
    guard.configure(work=1)  # No new plan can be found from now on.
    reached = [(0.5 + sent[0]) * math.exp(0.05) - sent[0]]

    def status_with(*laws):
        copy = object.__new__(sh.SafetyFilter)
        copy.__setstate__(guard.__getstate__() | {"laws": Laws(1, laws).json()})
        assert (laws_of(copy).laws != laws) == (beyond not in laws)
        return copy.step(reached, [0.0])[1]

    assert status == status_with(beyond, good) == Status.OK
    assert status_with(homeless if are_sought_again else beyond, homeless) == Status.INFEASIBLE


@pytest.mark.parametrize(("name", "event"), [("shuttle", "switches"), ("circling", "laps")])
def test_no_harm_follows_a_switch_or_an_orbit(name, event):
    chance = np.random.default_rng(0)
    found = search(name, chance, 10) + search(name, chance, 6, of_proofs=True)
    assert found["runs"] == 16 and found["first law alone"] == 4 and found[event] > 3
    assert not any(found[kind] for kind in HARM)


@pytest.mark.parametrize(
    ("rounding", "turns", "status"),
    [
        (SINGLE_ROUNDING, 133, Status.OK),
        (SINGLE_ROUNDING, 135, Status.INFEASIBLE),
        (0.0, 1e6, Status.OK),
        (0.0, 1.8e10, Status.INFEASIBLE),
    ],
)
def test_a_heading_may_read_only_as_many_turns_as_its_orbit_allows_for(rounding, turns, status):
    guard = Conditions().filter_for("circling")
    kernel_of(guard, rounding)
    (turn_rate,), first = guard.step([0.0, 0.0, 0.5], [1.0])
    guard.configure(work=1)  # No new plan can be found from now on.
    heading = 0.5 + turn_rate / 10
    reached = np.array([math.sin(heading) - math.sin(0.5), math.cos(0.5) - math.cos(heading)])
    assert first == Status.OK
    assert guard.step([*reached / turn_rate, heading + turns * math.tau], [1.0])[1] == status
