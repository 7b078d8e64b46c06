import numpy as np
import pytest
import sympy as sp
from msgspec.structs import replace

import safehold as sh
from safehold_runtime.cbf.backup.laws import Laws
from safehold_runtime.filter import requirements
from safehold_runtime.filter.backup import homing
from safehold_runtime.model.storage.data import model_to_json
from support import safehold, safehold_json
from support.found_laws import Search, cart_laws, feedback, plain_cart, tipping


def test_the_built_ins_are_listed_with_their_parameters():
    paper, road, planar = safehold_json("models")["models"]
    assert [m["name"] for m in (paper, road, planar)] == ["acc-paper", "acc-road", "planar"]
    assert paper["parameters"]["m"] == 1650 and paper["inputs"] == {"u": [None, None]}
    assert road["disturbances"] == {"a_lead": [-8, 4]}
    first = sp.sympify(planar["barriers"]["obstacle_1"])
    assert abs(first.subs({"px": 5, "py": 4.2}) - (25 - 0.36)) < 1e-12
    assert "v_set = 30 m/s" in safehold("models").stdout


def test_one_model_is_shown_with_its_equations():
    assert "h = gap - headway*v**2  (relative degree 1)" in safehold("models", "acc-paper").stdout
    assert "did you mean 'planar'" in safehold_json("models", "planer", status=2)["error"]


def test_every_part_of_the_qp_and_of_the_region_is_shown(tmp_path):
    (tmp_path / "full.py").write_text(
        "import sympy as sp, safehold as sh\n"
        "x, u = sp.symbols('x u')\n"
        "m = sh.Model(dynamics={x: u}, inputs=[u], weights=0.25, region=[x**2 <= 4],\n"
        "    barriers={'wall': sh.Barrier(1 - x, lambda h: h**3)}, constraints={'grip': u <= x},\n"
        "    objectives={'home': sh.Objective(x**2, rate=5)})\n"
    )
    shown = " ".join(safehold("models", tmp_path / "full.py", "--no-laws").stdout.split())
    assert "alphas wall: h**3 constraints grip: -u + x >= 0" in shown
    assert "objectives home: V = x**2 (rate 5, penalty 1) weights u: 0.25" in shown
    assert "region x in [-inf, inf] x**2 <= 4" in shown


def stored(model, tmp_path):
    (path := tmp_path / "model.json").write_text(model_to_json(model))
    return path


def printed(*arguments):
    return " ".join(safehold("models", *arguments).stdout.split())


def test_found_laws_are_printed_as_formulas_that_give_the_filters_input(tmp_path, monkeypatch):
    monkeypatch.setattr(homing, "_found_laws", lambda *_, **__: cart_laws().json())
    arguments = stored(plain_cart(), tmp_path), "--set=sampling.rate=25"
    shown = printed(*arguments)
    assert "4 laws found for 25 Hz law 1 equilibrium, saves 50% of" in shown
    assert "trim p = -1 m, v = 0, u = 0 input u = -9*(p + 1) - 6*v home p ± " in shown
    assert "u = 4*p - v home none with these settings law 4" in shown
    latch, law = "0.5 + (p - 0.5) + 0.3*v", "-25*(p - p_ref) - 10*v"
    assert f"p_ref = {latch}, at least -2.5 m, at most 2.9 m input u = {law}" in shown

    guard, at = sh.SafetyFilter(plain_cart(), work=1), {"p": 1.0, "v": 0.5}
    why = guard.explain(list(at.values()))  # With no work, the input is the first law's.
    expected = sp.sympify(law).subs("p_ref", sp.sympify(latch)).subs(at)
    assert why.input[0] == pytest.approx(float(expected))
    assert why.law == 4 and why.reason.endswith("law 4 is in charge")

    last = safehold_json("models", *arguments)["models"][0]["laws"][3]
    assert last["gains"] == {"u": {"p": -25, "v": -10}} and last["saved"] == 0.9
    assert last["latches"]["p"]["weights"] == {"p": 1, "v": 0.3}
    assert 0 < last["home"]["p"] < 3 and 0 < last["pace"] <= 25


def test_a_constant_input_a_cruise_and_an_orbit_are_told_apart(tmp_path, monkeypatch):
    cruise = replace(feedback((0.0, 2.0), (0.0, -5.0)), most=(1e30, 0.5))
    stations = [replace(cruise.stations[0], state=(np.pi * k / 2, 2.0)) for k in range(4)]
    orbit = replace(cruise, turns=1, stations=tuple(stations))
    laws = Laws(1, (cart_laws().laws[1], feedback((0.0, 0.0), (0.0, 0.0)), cruise, orbit))
    monkeypatch.setattr(homing, "_found_laws", lambda *_, **__: laws.json())
    shown = printed(stored(plain_cart(), tmp_path), "--set=sampling.rate=25")
    assert "law 2 constant input input u = 0" in shown
    assert "law 3 cruise trim v = 2, u = 0, p' = 2 input u = -5*(v - 2)" in shown
    assert "errors cut v to ±0.5" in shown and "law 4 orbit" in shown
    assert "lap 0.16 s of 4 samples, p gains a turn" in shown


def test_it_searches_only_where_the_laws_are_of_use_and_never_fails_for_them(tmp_path, monkeypatch):
    search, model = Search(monkeypatch), stored(tipping(), tmp_path)
    sh.simulate(tipping(), out=tmp_path / "run")
    search.is_broken = True
    assert "1 law found for 20 Hz" in printed(tmp_path / "run")
    assert "law" not in printed() + printed(model, "--no-laws")
    for unused in (["acc-road"], [model, "--set=filter.mode=hold"]):
        assert "--laws shows those" in printed(*unused)

    def no_law(*_, **__):
        raise sh.ModelError("nothing holds it")

    monkeypatch.setattr(homing, "_found_laws", no_law)
    assert "none could be found: nothing holds it" in printed(model)
    monkeypatch.setattr(requirements, "may_be_loaded", lambda _: False)
    (facts,) = safehold_json("models", "acc-road", "--laws")["models"]
    assert not facts["laws"] and "compiler" in facts["laws_note"]
