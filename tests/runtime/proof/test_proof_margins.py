"""Each allowance in the proof, against a case that is unsafe without it."""

import math

import pytest
import sympy as sp

import safehold as sh
from safehold_runtime.proof.boxes import Space, cover
from safehold_runtime.proof.claim import Bounds, Claim
from safehold_runtime.proof.held import Feasible, Saturating
from safehold_runtime.proof.prove import prove, starts_safely
from safehold_runtime.proof.time_limit import TimeLimit
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.layers import Layer

x, y, z, u = sp.symbols("x y z u")


def claim(model, **keys):
    table = {"model": "given"} | {key.replace("__", "."): value for key, value in keys.items()}
    return Claim.of(Scenario.from_layers([Layer.of("test", table)], {"given": model}))


def slider(barriers, rate=u, **more):
    parts = {"inputs": {u: (-1, 1)}, "barriers": barriers, "region": {x: (-2, 2)}}
    return sh.Model(dynamics={x: rate}, **parts, **more)


@pytest.mark.parametrize("backend", ["c", "python"])
@pytest.mark.parametrize("side", [-1, 1])
def test_noise_counts_twice_in_the_proof(side, backend):
    """At the wall, the sensor may read 0.1 further out, and the filter adds 0.1 to that.

    There the drift is 1.2 k, which the input can cancel only if k < 0.83.
    """

    def margin_and_status(k):
        model = slider({"wall": 1 - side * x}, u + k * x)
        keys = {"uncertainty__noise": {"x": 0.1}, "filter__backend": backend}
        proof = Feasible(claim(model, sampling__rate=1000, **keys))
        guard = sh.SafetyFilter(model, rate=1000, noise={x: 0.1}, alpha=1e-6, backend="python")
        (applied,), _ = guard.step([side * 1.1], [0.0])
        return proof.margin([(side, side)]), abs(applied)

    margin, applied = margin_and_status(0.8)
    assert margin > 0 and applied < 1
    margin, applied = margin_and_status(0.87)
    assert margin < 0 and applied == 1


def test_one_row_that_overflows_is_enough_to_stop_the_proof():
    model = slider({"wall": 1 - x, "vast": 1e307 - x})
    proof = Feasible(claim(model, filter__alpha=100.0))
    guard = sh.SafetyFilter(model, rate=100, alpha=100.0, backend="python")
    assert guard.step([0.0])[1] == sh.Status.INFEASIBLE
    assert proof.margin([(0.0, 0.0)]) == -math.inf


@pytest.mark.parametrize("backend", ["c", "python"])
def test_a_row_that_overflows_in_part_of_a_box_stops_the_proof(backend):
    """Divided by the period, the second barrier is 1e307 at x = -0.9, and overflows at 0.9."""
    model = slider({"wall": 1 - x, "vast": 1e306 * (x + 1)})
    guard = sh.SafetyFilter(model, rate=100, alpha=100.0, backend=backend)
    assert [guard.step([at])[1] for at in (-0.9, 0.9)] == [sh.Status.OK, sh.Status.INFEASIBLE]
    proof = Feasible(claim(model, filter__backend=backend, sampling__rate=100))
    assert proof.margin([(-0.9, -0.8)]) >= 0 > proof.margin([(-0.9, 0.9)])


@pytest.mark.parametrize("side", [-1, 1])
def test_the_fallback_argument_needs_a_limit_that_is_best_for_every_barrier(side):
    ahead, behind = {"ahead": 1 + side * x}, {"behind": 1 - side * x}
    assert Saturating(claim(slider(ahead, fallback=[side]))).applies
    assert not Saturating(claim(slider(ahead | behind, fallback=[side]))).applies


@pytest.mark.parametrize(
    ("dynamics", "h"),
    [({x: u + y - z, y: -1, z: -1}, x), ({x: u, y: 0, z: -1}, x - z)],
    ids=["the rate curves", "the rate drops"],
)
def test_a_floor_can_take_away_what_a_sampled_filter_counts_on(dynamics, h):
    """With z at rest, h is 0.01 t - t^2 / 2 in the first, and -0.99 t in the second."""

    def is_proved(floors):
        region = {x: (0, 2), y: (-1, 1), z: (0, 1)}
        parts = {"inputs": {u: (-20, 20)}, "barriers": {"h": h}, "region": region}
        model = sh.Model(dynamics=dynamics, floors=floors, nominal=[-10], **parts)
        keys = {"filter__mode": "adjusted", "filter__epsilon": 100.0, "sampling__rate": 10}
        return prove(claim(model, **keys), TimeLimit(500), 2000).proved

    assert is_proved({})
    assert not is_proved({z: 0})


@pytest.mark.parametrize("backend", ["c", "python"])
@pytest.mark.parametrize("late", ["delay", "jitter"])
def test_an_earlier_input_can_carry_the_state_to_where_none_holds_it(backend, late):
    """From x = 1, 0.2 s at u = 1 ends at 2.25 exp(0.16) - 1.25 = 1.39. There 0.8 x is above 1."""
    model, keys = slider({"wall": 1 - x}, u + 0.8 * x), {"filter__backend": backend}
    assert Feasible(claim(model, **keys)).margin([(1.0, 1.0)]) > 0
    assert Feasible(claim(model, uncertainty={late: 0.2}, **keys)).margin([(1.0, 1.0)]) < 0


def test_the_fallback_must_hold_a_level_wherever_it_may_be_zero():
    """Under the fallback x still moves at 1."""
    model = slider({"wall": 1 - x}, u + 2, fallback=[-1])
    proof = Saturating(claim(model, filter__backend="python"))
    assert proof.margin([(0.9, 1.1)]) == pytest.approx(-1, rel=1e-5)


@pytest.mark.parametrize(("start", "is_safe"), [(0.79, True), (0.81, False)])
def test_the_first_inputs_may_be_dropped(start, is_safe):
    """The fallback then moves x by 0.2."""
    keys = {"sampling__rate": 10, "uncertainty__drops": 2, "filter__backend": "python"}
    assert starts_safely(Bounds(claim(slider({"wall": 1 - x}, u + 1), **keys)), [start]) == is_safe


@pytest.mark.parametrize(
    ("dip", "most", "cause"),
    [(0.0, 999, None), (-0.5, 999, "fails"), (math.nan, 999, "fails"), (-0.5, 2, "splits")],
)
def test_a_narrow_dip_is_not_covered(dip, most, cause):
    """The function is 1 but for the dip. Its bound is loose, and looser away from the dip."""

    def margin(box):
        ((lo, hi),) = box
        return (dip if lo <= 0.301 and hi >= 0.3 else 1.0) - 20 * hi * max(hi - lo - 0.01, 0)

    stuck = cover(margin, Space([(0.0, 1.0)], [0], [1.0]), TimeLimit(500), most)
    assert (stuck and stuck.cause) == cause
