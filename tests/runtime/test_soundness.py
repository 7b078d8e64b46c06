"""The quick, seeded part of bench/soundness.py."""

import numpy as np
import pytest
import sympy as sp

import safehold as sh
import soundness_search as search
from support import kinds, simulated


@pytest.mark.parametrize("name", ["reactor", "braking", "crosswind", "two-thrusters"])
def test_no_run_that_is_vouched_for_is_unsafe(name):
    findings = search.Findings()
    search.search_model(name, findings, np.random.default_rng(1), runs=4, time_limit=300)
    assert not findings.violations
    assert min(findings.counts[kind] for kind in ("proved", "all OK", "scipy")) >= 4
    assert findings.closest < 1e-6, "no run came near the boundary"


def test_single_precision_is_as_safe():
    findings, chance = search.Findings(), np.random.default_rng(1)
    scenario = search.scenario_of("reactor", "hold", "all", **{"filter.alpha": 100.0})
    search.search_hold(scenario, findings, chance, 10, single=True)
    assert not findings.violations
    assert findings.counts["float32"] == 10


@pytest.mark.parametrize("halving", search.HALVINGS)
def test_half_a_margin_makes_the_search_fail(halving):
    findings = search.Findings()
    for name in ("reactor", "unstable", "pendulum"):
        search.HALVINGS[halving](name, findings, np.random.default_rng(1), 8)
    assert findings.violations


@pytest.mark.parametrize("backend", ["c", "python"])
def test_hold_does_not_vouch_for_a_jump_in_a_barrier(backend):
    x, u = sp.symbols("x u")  # atan(1 / x) drops by pi at zero, yet its slope is smooth.
    model = sh.Model(dynamics={x: u}, inputs={u: (-1, 1)}, barriers={"h": sp.atan(1 / x)})
    guard = sh.SafetyFilter(model, "hold", rate=10, backend=backend)
    assert guard.step([0.5], [-1.0])[1] == sh.Status.OK
    assert guard.step([0.05], [-1.0])[1] == sh.Status.INFEASIBLE


def test_a_dip_before_the_first_input_is_a_broken_assumption(tmp_path):
    (tmp_path / "gate.py").write_text(
        "import sympy as sp, safehold as sh\n"
        "x, u = sp.symbols('x u')\n"
        "gate = sh.Model(dynamics={x: 10 + u}, inputs={u: (-1, 1)}, barriers={'h': x**2 - 1})\n"
    )
    delay = {"uncertainty__delay": 0.5, "faults__delay": 0.5}
    run = simulated(tmp_path / "gate.py", initial__x=-2, duration=1, **delay)
    assert run["statuses"]["ok"] == run["updates"]
    assert run["safe"] is False
    assert kinds(run) == {"start"}
