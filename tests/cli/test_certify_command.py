import json
import shutil

import pytest

from support import safehold, safehold_json, sets

CART = """
import sympy as sp, safehold as sh
p, v, u, brake = sp.symbols("p v u brake")
cart = sh.Model(
    dynamics={p: v, v: u},
    inputs={u: (-brake, 2)},
    barriers={"wall": 10 - p},
    region={p: (0, 11), v: (-3, 3)},
    nominal={u: 2},
    parameters={brake: 8},
    defaults={"filter": {"alpha": 2.0}},
)
"""
NO_HURRY = "--time-limit=400"


def test_acc_road_is_proved_and_the_certificate_is_kept(tmp_path):
    result = safehold_json("certify", "acc-road", NO_HURRY, "--out", tmp_path / "c")
    assert (result["format"], result["verdict"], result["complete"]) == (1, "proved", True)
    assert 1 < result["min_rate_hz"] < 20
    assert result["exits"] == ["v_lead > 45"]
    topics = {assumption.split(":")[0] for assumption in result["assumptions"]}
    assert topics >= {"Region", "Disturbances", "Delay", "Noise", "Floors"}
    stored = (tmp_path / "c" / "certificate.json").read_text()
    assert json.loads(stored) == result

    again = safehold("certify", "acc-road", "--out", tmp_path / "c")
    assert again.returncode == 2
    assert "never overwrites" in again.stderr
    assert (tmp_path / "c" / "certificate.json").read_text() == stored


@pytest.mark.slow
def test_a_refutation_comes_with_a_scenario_that_fails(tmp_path):
    arguments = ["acc-paper", *sets(sampling__rate=100), NO_HURRY, "--out", tmp_path / "c"]
    result = safehold_json("certify", *arguments, "--no-advice", status=1)
    assert result["verdict"] == "refuted"
    run = safehold_json("simulate", result["counterexample"]["scenario"], "--no-record", status=1)
    assert (run["safe"], run["assumptions_broken"], run["rate"]) == (False, [], 100)
    assert -result["violation_bound"] < run["min_h"] < -1e-4


@pytest.mark.slow
def test_a_user_s_model_needs_no_start_and_its_counterexample_stands_alone(tmp_path):
    (model := tmp_path / "cart.py").write_text(CART)
    done = safehold("certify", model, NO_HURRY, cwd=tmp_path)
    assert done.returncode == 0
    assert done.stdout.startswith("PROVED")
    assert "working on" in done.stderr

    weak = [*sets(parameters__brake=2), NO_HURRY, "--out", tmp_path / "c"]
    assert safehold_json("certify", model, *weak, status=1)["verdict"] == "refuted"
    model.unlink()
    moved = shutil.move(tmp_path / "c", tmp_path / "moved")
    run = safehold_json("simulate", moved / "counterexample.toml", "--no-record", status=1)
    assert (run["safe"], run["assumptions_broken"]) == (False, [])


def test_a_scenario_that_leaves_its_region_and_crashes_is_not_proved(tmp_path):
    (model := tmp_path / "cart.py").write_text(CART.replace("(0, 11)", "(-500, 11)"))
    far = [*sets(initial="{p=-500,v=0}", duration=40), NO_HURRY, "--no-advice"]
    result = safehold_json("certify", model, *far, status=1, cwd=tmp_path)
    assert (result["verdict"], result["min_rate_hz"]) == ("unknown", None)
    assert "v left the region" in result["notes"][0]


def test_a_trace_file_is_checked_against_the_disturbance_s_bounds(tmp_path):
    (trace := tmp_path / "lead.csv").write_text("t,v_lead\n0,20\n5,20\n6,0\n9,0\n")
    result = safehold_json("certify", "acc-road", "--trace", trace, status=1, cwd=tmp_path)
    assert result["verdict"] == "unknown"
    assert "at 5 s the trace makes a_lead -20" in result["reason"]


def test_the_time_limit_gives_unknown_and_the_box(tmp_path):
    done = safehold("certify", "acc-road", "--time-limit=1e-6", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stdout.startswith("UNKNOWN  the time limit was reached")
    assert "at v 0 to 45 m/s" in done.stdout


def test_bad_input_leaves_no_folder(tmp_path):
    assert "--time-limit" in safehold("certify", "acc-road", "--time-limit=0", cwd=tmp_path).stderr
    missing = sets(controller="none.py:f", filter__mode="off")
    assert safehold("certify", "acc-road", *missing, "--out=c", cwd=tmp_path).returncode == 2
    assert not list(tmp_path.iterdir())


def test_any_desired_input_can_be_asked_for(tmp_path):
    (model := tmp_path / "cart.py").write_text(CART)
    asked = ["--set=filter.desired=1", "--set", "filter.desired = any"]
    for words, covered in [(asked, "Desired input: any"), (asked[1:] + asked[:1], "constant")]:
        result = safehold_json("certify", model, *words, NO_HURRY, cwd=tmp_path)
        assert covered in result["assumptions"][-1]
