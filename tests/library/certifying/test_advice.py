"""After a proof fails, what is advised gives a proof, and what is not advised is explained."""

import shlex

import pytest
import sympy as sp

import safehold as sh
from safehold.certifying import advice
from safehold.scenarios import resolve_scenario
from safehold.sweeping.campaign import plan
from safehold.sweeping.tasks import Proof
from safehold.toml_text import shown
from safehold_runtime.scenario.loading import parse_value
from support import safehold

NO_HURRY = 500
SOURCE = """
import sympy as sp, safehold as sh
p, v, u = sp.symbols("p v u")
cart = sh.Model(
    dynamics={p: v, v: u},
    inputs={u: (-2, 2)},
    barriers={"walls": [10 - p, 10 + p]},
    region={p: (-11, 11), v: (-12, 12)},
    nominal={u: 2},
    defaults={"sampling.rate": 20, "filter.alpha": 2.0},
)
"""
"""At this alpha `hold` brakes too late."""
exec(SOURCE, names := {})
CART = names["cart"]
p, v, u = sp.symbols("p v u")
AT_REST = {p: 0, v: 0}


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(advice, "backup_certificate", lambda *_: pytest.fail("it was tried"))


def pasted_keywords(certificate):
    """The keywords that the reason ends with, read as Python would read them."""
    ways = certificate.reason.partition("It is proved with ")[2].split(", or with ")
    return [eval(f"dict({way})") for way in ways if "=" in way.partition(" ")[0]]


def test_the_keywords_that_are_advised_give_a_proof():
    given = {"mode": "hold", "initial": AT_REST, "time_limit": NO_HURRY}
    found = sh.certify(CART, **given)
    assert not found and found.advice[0] == "mode `backup`"
    backup, alpha, *_ = pasted_keywords(found)
    assert backup == {"mode": "backup"} and alpha["alpha"] < 2
    assert sh.certify(CART, **given | backup).scope == "always"
    assert sh.certify(CART, **given | alpha)


def test_the_command_that_is_printed_gives_a_proof(tmp_path):
    (tmp_path / "my cart.py").write_text(SOURCE)
    given = ["my cart.py", "--set", "initial={p=0, v=0}", "--set=sampling.kind=event"]
    done = safehold("certify", *given, f"--time-limit={NO_HURRY}", cwd=tmp_path)
    lines = [shlex.split(line) for line in done.stdout.splitlines() if line.startswith("  try")]
    assert done.returncode == 1 and "filter.mode=backup" in lines[0]
    for _, _, *words in lines[:2]:
        assert safehold(*words, cwd=tmp_path).stdout.startswith("PROVED")


@pytest.mark.parametrize("alpha", [0.1, 2])
def test_faults_that_are_not_declared_lead_to_declaring_them(alpha):
    noisy = {"faults": {"noise": {"v": 0.01}, "delay": 0.05}}
    given = {"mode": "hold", "alpha": alpha, "noise": {p: 0.02}, "time_limit": NO_HURRY}
    found = sh.certify(CART, noisy, **given)
    keywords = pasted_keywords(found)[0]
    assert (keywords["delay"], keywords["noise"]) == (0.05, {"p": 0.02, "v": 0.01})
    assert ("alpha" in keywords) == (alpha == 2)
    assert sh.certify(CART, noisy, **given | keywords)


def test_a_table_by_state_is_printed_so_that_it_can_be_pasted():
    noise = {"θ": 0.01, "v": 1e-5}
    assert parse_value("uncertainty.noise", shown(noise)) == noise


def test_a_barrier_that_hold_refuses_leads_to_mode_backup():
    kinked = CART.replace(barriers={"walls": 10 - sp.Abs(p)})
    found = sh.certify(kinked, mode="hold", initial=AT_REST)
    assert "Abs" in found.reason and found.remedies == ({"filter.mode": "backup"},)


def test_a_start_that_is_too_fast_for_this_alpha_leads_to_a_higher_one(no_search):
    """Its level is alpha (10 - p) - v, so it needs an alpha of 0.03."""
    found = sh.certify(CART, {"filter.backend": "python"}, alpha=0.001, initial={p: 0, v: 0.25})
    assert "outside the safe set" in found.reason
    assert found.remedies == ({"filter.alpha": 0.03},)


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({}, "give `initial`"),
        ({"initial": AT_REST, "backend": "python"}, "leave the back end at 'auto'"),
        ({"initial": AT_REST, "time_limit": 2}, "a time limit of 10 s or more"),
        ({"initial": {p: 10.5, v: 0}}, "it breaks walls_0"),
    ],
)
def test_it_says_why_mode_backup_was_not_tried(settings, why, no_search):
    found = sh.certify(CART, mode="hold", **settings)
    said = " ".join([found.reason, *found.notes])
    assert why in said.partition("Mode `backup` was not tried")[2]


def test_with_no_compiler_it_says_what_to_install(no_search, empty_cache, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    found = sh.certify(CART.replace(barriers=10 - sp.Abs(p)), mode="hold", initial=AT_REST)
    assert "not tried" in found.reason and "apt install gcc" in found.reason


def test_where_nothing_helps_the_reason_says_what_was_tried():
    """From 13 m/s even four times the brake needs 10.6 m to stop."""
    doomed = {"initial": {p: 0, v: 13}, "time_limit": NO_HURRY}
    found = sh.certify(CART, mode="hold", **doomed)
    assert not found.advice and "No proof was found at an alpha of 0.02, " in found.reason
    assert "Mode `backup` is not proved either" in found.reason
    assert "refutes this filter, and does not show that no controller" in found.reason


@pytest.mark.slow
def test_a_failure_in_mode_backup_leads_to_the_change_that_the_start_needs():
    """From 8 m/s it needs 16 m to stop at any rate, and 4 m with four times the brake."""
    found = sh.certify(CART, mode="backup", initial={p: 0, v: 8}, time_limit=NO_HURRY)
    assert found.verdict == "refuted" and not found.remedies
    assert found.advice == ["input limits 4 times as far from the fallback"]
    assert found.notes == ["No proof was found with a rate of 80 Hz"]


def test_a_backup_that_has_no_home_leads_to_leaving_it_out():
    found = sh.certify(CART.replace(backup={u: p}), mode="backup", initial=AT_REST)
    assert found.advice == ["the model's `backup=` left out"] and not found.remedies


def test_neither_a_sweep_nor_a_caller_who_declines_pays_for_advice(no_search):
    found = sh.certify(CART, mode="hold", initial=AT_REST, advice=False, time_limit=20)
    assert not (found or found.advice or "backup" in found.reason)
    (cell,) = plan(resolve_scenario(CART, {"initial": AT_REST}), [], 1).cells
    assert Proof(cell, NO_HURRY)()["verdict"] == found.verdict


@pytest.mark.parametrize(("alpha", "is_hinted"), [(2, True), (0.1, False)])
def test_a_run_that_hold_loses_points_to_mode_backup(tmp_path, alpha, is_hinted):
    (tmp_path / "cart.py").write_text(SOURCE)
    given = ["cart.py", "--no-record", "--set=initial={p=0, v=0}", f"--set=filter.alpha={alpha}"]
    done = safehold("simulate", *given, cwd=tmp_path)
    assert done.returncode == is_hinted == ("--set filter.mode=backup" in done.stdout)
