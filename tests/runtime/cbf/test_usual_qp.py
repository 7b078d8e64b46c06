"""The seeded part of bench/usual_qp.py, and that mode `hold` does the task on its models."""

from unittest import mock

import numpy as np
import pytest

import safehold as sh
from safehold_runtime.cbf.reference import hold
from searches.usual_qp.models import model_named
from searches.usual_qp.runs import variation, verdicts


@pytest.mark.parametrize("name", ["arm", "lane"])
def test_hold_is_safe_where_the_usual_qp_is(name):
    found = [verdicts(name, variation(name, seed)) for seed in range(8)]
    assert (True, False) not in found
    assert found.count((True, True)) >= 4


@pytest.mark.slow
def test_the_search_finds_a_filter_that_tests_no_candidates():
    changes = variation("arm", 0) | {"filter.backend": "python", "duration": 1}
    with mock.patch.object(hold, "CANDIDATES", 0):
        assert verdicts("arm", changes) == (True, False)


def test_an_arm_ends_where_the_usual_qp_takes_it():
    usual, held = (sh.simulate(model_named("arm"), {"filter.mode": m}) for m in ("nominal", "hold"))
    assert held.summary["statuses"]["ok"] == held.summary["updates"]
    assert held.summary["final_state"] == pytest.approx(usual.summary["final_state"], abs=0.01)


def test_a_motor_with_delay_jitter_and_noise_sustains_nearly_all_of_its_current():
    rough = {"delay": 1e-4, "noise": {"d": 0.05, "q": 0.05, "speed": 0.5}}
    changes = {"faults": rough, "uncertainty": rough | {"jitter": 5e-6}, "filter.mode": "hold"}
    run = sh.simulate(model_named("motor"), changes)
    assert run.summary["safe"] and run.summary["statuses"]["ok"] == run.summary["updates"]
    assert run.states["q"][(run.t > 0.005) & (run.t < 0.025)].mean() > 0.92 * 15


def test_a_pendulum_is_kept_at_the_tip_of_an_ellipse():
    assert verdicts("leaning", {}) == (False, True)
    run = sh.simulate(model_named("leaning"), {"filter.mode": "hold"})
    assert run.summary["statuses"]["ok"] == run.summary["updates"]
    assert run.states["angle"][-1] > 0.295


@pytest.mark.parametrize("name", ["arm", "leaning"])
def test_the_twins_choose_the_same_candidates(name):
    model = model_named(name)
    run = sh.simulate(model, {"filter.mode": "hold"})
    states = np.array([run.states[x] for x in model.states]).T[:: len(run.t) // 25]
    (in_c, c_statuses), (in_python, statuses) = (
        sh.SafetyFilter(model, "hold", backend=backend).step_many(states)
        for backend in ("c", "python")
    )
    assert list(statuses) == list(c_statuses)
    assert in_python == pytest.approx(in_c, abs=1e-6)
