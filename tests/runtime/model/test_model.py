import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold_runtime.model.storage.data import model_from_json, model_to_json
from support.fingerprints import fingerprint

p, v, u, w, k = sp.symbols("p v u w k")
CART = {"dynamics": {p: v, v: u}, "inputs": {u: (-2, 2)}, "barriers": {"wall": 10 - p}}


def cart(**changes):
    return sh.Model(**(CART | changes))


def test_relative_degree_is_found():
    model = cart(barriers={"wall": 10 - p, "speed": 3 - v})
    assert dict(model.relative_degree) == {"wall": 2, "speed": 1}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, "Abs breaks that"),
        ({"dynamics": {p: v, v: sp.Abs(w), w: u}}, "before Abs makes its derivatives jump"),
    ],
)
def test_a_kink_is_refused_by_the_modes_that_need_a_condition_and_not_by_the_model(changes, cause):
    model = cart(barriers={"walls": 10 - sp.Abs(p)}, **changes)
    assert model.relative_degree == {"walls": 0} and not model.backup
    text = model_to_json(model)
    assert json.loads(text)["format"] == 3
    for mode, settings in [("nominal", {}), ("adjusted", {"epsilon": 1}), ("hold", {"rate": 50})]:
        with pytest.raises(sh.ModelError, match=f"'walls'.*{cause}.*Mode 'backup' takes it"):
            sh.SafetyFilter(model_from_json(text), mode, backend="python", **settings)
    start = dict.fromkeys(model.states, 0) | {"p": -9, "v": -1}
    keys = {"filter": {"mode": "off", "backend": "python"}, "initial": start, "duration": 0.5}
    assert sh.simulate(model, keys).summary["min_h"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dynamics": {p: v, v: u - k * v}}, "unknown symbol 'k'"),
        ({"barriers": {"wall": 10 - p - u}}, "barrier 'wall' uses the unknown symbol 'u'"),
        ({"dynamics": {p: -p, v: u}}, "no input reaches barrier 'wall'"),
        ({"dynamics": {p: w, w: -p, v: u}, "barriers": {"h": 1 - abs(p)}}, "no input reaches"),
        ({"dynamics": {p: v * (sp.sin(p) ** 2 + sp.cos(p) ** 2 - 1), v: u}}, "no input reaches"),
        ({"barriers": {"wall": sp.floor(v)}}, "floor, which can jump"),
        ({"dynamics": {p: v, v: u + sp.besselj(0, p)}}, "besselj"),
        ({"dynamics": {p: v, v: "u"}}, "expected a number or SymPy expression"),
        ({"dynamics": {p: v, v: u + sp.nan}}, "nan"),
        ({"barriers": {"wall": p <= 10}}, "barrier 'wall' is the condition p <= 10"),
        ({"inputs": {u: (np.array([-1, -2]), 2)}}, "the limits of 'u' is array"),
        ({"defaults": {"filter": "hold"}}, "must be a dict"),
        ({"defaults": {"initial": [0, 1]}}, "must be a dict"),
        ({"defaults": {"initial": {"vv": 1}}}, "did you mean 'v'"),
        ({"defaults": {"initial": {p: float("nan")}}}, "the initial 'p'"),
        ({"barriers": {}}, "barriers has 0 entries"),
        ({"barriers": {"<b>x</b>": 10 - p}}, "'<b>x</b>' is not allowed"),
        ({"barriers": {"=1+1": 10 - p}}, "is not allowed"),
        ({"inputs": {u: (2, -2)}}, "limits of 'u' must be in order"),
        ({"inputs": {u: 2}}, "must be a pair"),
        ({"fallback": {u: 3}}, "outside its limits"),
        ({"parameters": {p: 1}}, "'p' is more than one of"),
        ({"parameters": {k: float("nan")}}, "finite number"),
        ({"disturbances": {w: (None, 1)}}, "finite bounds"),
        ({"region": {"pp": (0, 1)}}, "did you mean 'p'"),
        ({"barriers": {f"b{i}": i - p for i in range(4097)}}, "expected 1 to 4096"),
    ],
)
def test_a_bad_model_is_refused_by_name(changes, words):
    with pytest.raises(sh.ModelError, match=words):
        cart(**changes)


def test_what_cannot_be_bounded_is_refused_by_hold_alone():
    model = cart(dynamics={p: v, v: u - sp.floor(p)})
    assert sh.SafetyFilter(model, "nominal").step([1.5, 0.0], [0.0])[1] == sh.Status.OK
    with pytest.raises(sh.ModelError, match="cannot bound floor"):
        sh.SafetyFilter(model, "hold", rate=10)


@pytest.mark.parametrize("backend", ["c", "python"])
def test_names_and_units_stay_text_in_generated_code(backend):
    theta, keyword, macro, alpha = sp.symbols("θ lambda NAN alpha")
    model = sh.Model(
        name="*/ #error ??/",
        dynamics={theta: keyword, keyword: macro * alpha},
        inputs={macro: (-2, 2)},
        barriers={"left wall": 10 - theta},
        parameters={alpha: 1},
        units={theta: "*/ #error \\", alpha: '"""'},
    )
    guard = sh.SafetyFilter(model, "nominal", alpha=2.0, backend=backend)
    assert guard.step([9.5, 0.75], [2.0])[0] == pytest.approx([-1.0])


@pytest.mark.parametrize("backend", ["c", "python"])
def test_every_function_computes_what_sympy_does(backend):
    unary = [sp.sin, sp.cos, sp.tan, sp.exp, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.erf, sp.Abs]
    unary += [sp.sign, sp.floor, sp.ceiling, sp.Heaviside, sp.asin, sp.acos]
    terms = [(i + 1) * f(p) for i, f in enumerate(unary)]
    terms += [sp.atan2(p, v), sp.log(v), v**-1.5, v**0.3, 2**p, p**5, -(p**2), 1 / (v - p) ** 2]
    terms += [sp.Min(p, v, 0.1), sp.Max(p, -v), sp.pi / k, (p - k) / (v * k), -k * (p - v) ** 3]
    terms += [sp.Piecewise((sp.sqrt(p) + sp.sqrt(p) ** 3, (p > 0) & (v < 2)), (k, True))]
    nominal = sp.Add(*terms)
    model = cart(inputs={u: None}, nominal=nominal, parameters={k: -1.7})
    guard = sh.SafetyFilter(model, "off", backend=backend)
    for x in np.random.default_rng(0).uniform([-0.9, 1], [0.9, 3], (20, 2)):
        expected = float(nominal.subs({p: x[0], v: x[1], k: -1.7}))
        assert guard.step(x)[0] == pytest.approx([expected], rel=1e-12)


@pytest.mark.parametrize("name", ["acc-paper", "acc-road", "planar"])
def test_a_model_survives_json_and_pickle(name):
    model = sh.load_model(name)
    for copy in model_from_json(model_to_json(model)), pickle.loads(pickle.dumps(model)):
        assert model_to_json(copy) == model_to_json(model)


def test_stored_models_run_no_code(tmp_path):
    marker = tmp_path / "ran"
    text = model_to_json(cart()).replace('"10"', f"\"open(r'{marker}', 'w')\"")
    with pytest.raises(sh.ModelError, match="is not a Safehold model"):
        model_from_json(text)
    assert not marker.exists()


def test_fingerprint_covers_the_physics_and_not_the_tuning():
    road = sh.load_model("acc-road")
    assert fingerprint(road, {"v_set": 20}) == fingerprint(road) != fingerprint(road, {"m": 1700})
    assert fingerprint(cart()) != fingerprint(cart(barriers={"wall": 9 - p}))


def test_fingerprints_are_those_that_flashed_boards_hold():
    found = [fingerprint(sh.load_model(name)).hex() for name in ("acc-paper", "acc-road", "planar")]
    assert found == ["29ad9157c752ffe3", "c583e22580816379", "efed47a707ae1c82"]


def test_a_users_file_is_loaded_and_its_errors_have_a_line(tmp_path):
    head = "import sympy as sp, safehold as sh\np, u = sp.symbols('p u')\n"
    model = "m = sh.Model(dynamics={p: %s}, inputs={u: None}, barriers={'h': p})\n"
    (tmp_path / "good.py").write_text(head + model % "u")
    (tmp_path / "bad.py").write_text(head + model % "-p")
    assert sh.load_model(f"{tmp_path}/good.py:m").states == ("p",)
    with pytest.raises(sh.InputError, match="no model 'n'; choose from m"):
        sh.load_model(f"{tmp_path}/good.py:n")
    with pytest.raises(sh.ModelError, match=r"bad\.py, line 3: .*no input reaches"):
        sh.load_model(tmp_path / "bad.py")


def test_a_matrix_with_one_entry_stands_for_it():
    x = sp.Matrix([p, v])
    by_matrix = cart(
        dynamics=dict(zip(x, np.array([[v], [u]]), strict=True)),
        inputs={u: (np.array([-np.inf]), np.array(2))},
        barriers={"ball": sp.Matrix([4]) - x.T * x},
        nominal={u: -np.array([[1.0, 2.0]]) @ x},
        parameters={k: np.array(3.0)},
    )
    by_hand = cart(
        inputs={u: (None, 2)},
        barriers={"ball": 4 - p**2 - v**2},
        nominal=-p - 2 * v,
        parameters={k: 3},
    )
    assert model_to_json(by_matrix) == model_to_json(by_hand)


def test_defaults_may_be_dotted_as_other_scenario_keys_are():
    model = cart(defaults={"filter.alpha": 3, "filter": {"mode": "nominal"}, "initial.p": 1})
    assert model.defaults == {"filter": {"alpha": 3, "mode": "nominal"}, "initial": {"p": 1}}
    assert sh.SafetyFilter(model).mode == "nominal"


def test_defaults_take_symbols_and_numpy_numbers():
    given = {"duration": np.float32(2), "uncertainty": {"noise": {p: sp.Rational(1, 4)}}}
    model = cart(defaults=given | {"filter": {"desired": np.array([1.0])}})
    assert repr(dict(model.defaults)) == repr(
        {"duration": 2.0, "uncertainty": {"noise": {"p": 0.25}}, "filter": {"desired": [1.0]}}
    )


@pytest.mark.parametrize("backend", ["c", "python"])
def test_jumps_in_the_nominal_controller_are_as_sympy_defines_them(backend):
    nominal = sp.Heaviside(v, 0) + sp.Piecewise((0.5, sp.sqrt(p) > 1), (0, True))
    guard = sh.SafetyFilter(cart(nominal=nominal), "off", backend=backend)
    for state in [(0, 0), (4, 0), (0, 1), (4, -1)]:
        assert guard.step(state)[0][0] == float(nominal.subs(zip((p, v), state, strict=True)))
    assert guard.step([-1.0, 0.0])[1] == sh.Status.INVALID


def test_a_subclass_cannot_hide_a_barrier_behind_an_attribute_of_its_own():
    class Nearer(sh.Model):
        def __init__(self):
            self.barriers = CART["barriers"]
            super().__init__(**CART | {"barriers": {**self.barriers, "near": 5 - p}})

    guard = sh.SafetyFilter(Nearer(), "nominal", alpha=2.0, backend="python")
    # For the nearer wall, -u - 2 alpha v + alpha^2 (5 - p) >= 0.
    assert guard.step([4.5, 0.75], [2.0])[0] == pytest.approx([-1.0])


def test_an_edit_within_the_defaults_counts_with_a_cold_cache_and_a_warm_one(tmp_path, empty_cache):
    (tmp_path / "cart").write_bytes(pickle.dumps(cart(defaults={"filter": {"alpha": 9}})))
    program = """if True:
        import pickle, safehold as sh
        model = pickle.load(open("cart", "rb"))
        model.defaults["filter"]["alpha"] = 0.5
        print(sh.SafetyFilter(model, "nominal", backend="python").step([9.0, 0.75], [2.0])[0][0])
    """
    for _ in ("cold", "warm"):
        printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
        assert float(printed) == pytest.approx(-2 * 0.5 * 0.75 + 0.5**2 * (10 - 9))
