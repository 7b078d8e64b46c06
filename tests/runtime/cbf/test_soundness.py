"""The seeded part of bench/soundness.py."""

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from searches import soundness as search
from support import kinds, simulated


def _chance():
    return np.random.default_rng(1)


def test_no_hold_that_is_ok_is_unsafe():
    findings = search.Findings()
    search.search_statuses("cruise", findings, _chance(), 40)
    assert not findings.violations
    wanted = ["c", "python", "float32", "event", "self", "units", "NaN desired", "configure"]
    wanted.append("candidates")
    assert min(findings.runs[kind] for kind in wanted) >= 2
    assert findings.closest < 1e-6, "no run came near the boundary"


def test_no_run_that_is_proved_is_unsafe():
    findings, chance = search.Findings(), _chance()
    for name in ("unstable", "runaway"):
        search.search_regions(name, findings, chance, 2, 2, 300, "python")
    search.search_slowest_rates("unstable", findings, chance, 3, 300)
    assert not findings.violations
    wanted = ["scope always", "scope region", "narrow region", "slowest rate", "NaN desired"]
    assert min(findings.runs[kind] for kind in wanted) >= 2
    assert findings.closest < 1e-6, "no run came near the boundary"


def test_the_emulator_s_verdict_on_a_narrow_feature_is_scipy_s_in_any_units():
    findings = search.Findings()
    search.search_emulator("rut", findings, _chance(), 6)
    assert not findings.violations
    assert findings.others["emulator's verdict compared"] >= 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["braking", "lagging-brake", "soft-landing", "grip", "stopping-distance", "spike"]
)
def test_a_longer_search_finds_nothing(name):
    findings, chance = search.Findings(), _chance()
    search.search_statuses(name, findings, chance, 60)
    search.search_regions(name, findings, chance, 2, 4, 0.5)
    search.search_emulator(name, findings, chance, 4)
    assert not findings.violations
    assert findings.runs["status OK"] >= 30


@pytest.mark.parametrize("fault", search.FAULTS)
def test_the_search_finds_a_fault_that_is_put_in(fault):
    findings = search.Findings()
    for name in ("reactor", "runaway", "unstable"):
        if not findings.violations:
            search.FAULTS[fault](name, findings, _chance(), 8)
    assert findings.violations


@pytest.mark.parametrize("backend", ["c", "python"])
def test_hold_is_not_ok_across_a_jump_in_a_barrier(backend):
    x, u, most = sp.symbols("x u most")
    drop = {"h": sp.atan(1 / x)}  # It falls by pi at zero, yet its slope is smooth.
    model = sh.Model(dynamics={x: u}, inputs={u: (-1, most)}, barriers=drop, parameters={most: 1})
    guard = sh.SafetyFilter(model, "hold", rate=10, backend=backend)
    assert guard.step([0.5], [-1.0])[1] == sh.Status.OK
    (slowed,), status = guard.step([0.05], [-1.0])
    assert status == sh.Status.OK
    assert 0.05 + slowed / 10 > 0
    guard.configure({most: -0.6})  # Now every input carries it across.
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
