import sympy as sp

from support import safehold, safehold_json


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
    shown = " ".join(safehold("models", tmp_path / "full.py").stdout.split())
    assert "alphas wall: h**3 constraints grip: -u + x >= 0" in shown
    assert "objectives home: V = x**2 (rate 5, penalty 1) weights u: 0.25" in shown
    assert "region x in [-inf, inf] x**2 <= 4" in shown
