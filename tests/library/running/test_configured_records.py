"""A record follows `configure`. The plant is a cart that moves in closed form."""

import json
import shutil

import gymnasium
import numpy as np
import pytest
import sympy as sp

import safehold as sh
from safehold_runtime.cbf.settings import KEYWORDS
from safehold_runtime.record.changes import Configuration
from support import kinds, safehold_json

p, v, u, wall, top, mass = sp.symbols("p v u wall top mass")
CART = sh.Model(
    dynamics={p: v, v: u / mass},
    inputs={u: (-top, top)},
    barriers={"wall": wall - p},
    parameters={wall: 10, top: 4, mass: 1},
    backup={u: -2 * (p - sh.latch(p + v / 2)) - 3 * v},
)
PLAN = {
    10: [({wall: 3}, {})],
    20: [({top: 5}, {"alpha": 3})],
    30: [({wall: 100}, {}), ({wall: 3}, {})],
    35: [({}, {})],
    40: [({mass: 1.25}, {"rate": 49}), ({}, {"noise": {p: 0.01}})],
    60: [({wall: 4}, {"jitter": 0.001})],
}


def drive(recorder, guard, plan=PLAN, ticks=90):
    """The true time and barrier at each sample. `configure` changes the plant too."""
    t, at, speed, rate, seen = 0.0, 0.0, 1.0, 20, []
    for tick in range(ticks):
        for parameters, settings in plan.get(tick, ()):
            guard.configure(parameters, **settings)
            rate = settings.get("rate", rate)
        seen.append((t, guard.parameters["wall"] - at))
        a = recorder.step([at, speed], [9.0])[0][0] / guard.parameters["mass"]
        t, at, speed = t + 1 / rate, at + speed / rate + a / rate**2 / 2, speed + a / rate
    return np.array(seen).T


@pytest.mark.filterwarnings("ignore:mode .* ignores")
@pytest.mark.parametrize("mode", ["hold", "backup", "nominal"])
@pytest.mark.parametrize("has_folder", [True, False])
def test_barriers_times_verdict_and_replay_follow_each_change(tmp_path, mode, has_folder):
    guard = sh.SafetyFilter(CART, mode, rate=20, alpha=2, monitor=True)
    with sh.Recorder(guard, tmp_path if has_folder else None, rate=20) as recorder:
        t, h = drive(recorder, guard)
    for run in [recorder.close(), *([sh.load_run(tmp_path)] if has_folder else [])]:
        assert run.t == pytest.approx(t) and run.barriers["wall"] == pytest.approx(h)
        assert (run.summary["min_h"], run.summary["format"]) == (h.min(), 2)
        assert "NO VIOLATION SEEN" in repr(run) and not kinds(run.summary)
        assert run.replay()["match"]


def test_every_keyword_of_configure_is_recorded():
    guard = sh.SafetyFilter(CART, "hold", rate=20)
    assert Configuration(CART.values(), guard._settings).keywords(CART).keys() == KEYWORDS.keys()


def test_a_change_before_the_first_sample_is_the_scenarios_own(tmp_path):
    guard = sh.SafetyFilter(CART, "hold", rate=20)
    with sh.Recorder(guard, tmp_path) as recorder:
        t, h = drive(recorder, guard, {0: [({wall: 2}, {"rate": 30, "alpha": 2})]})
    run = sh.load_run(tmp_path)
    assert run.t == pytest.approx(t) and run.barriers["wall"] == pytest.approx(h)
    assert run.replay()["match"] and (run.summary["format"], run.summary["rate"]) == (1, 30)
    assert sh.simulate(tmp_path).barriers["wall"][0] == 2


def test_a_wall_that_is_moved_past_the_cart_is_a_violation_even_if_the_run_is_cut_short(tmp_path):
    guard = sh.SafetyFilter(CART, "hold", rate=20)
    recorder = sh.Recorder(guard, tmp_path / "a")
    t, h = drive(recorder, guard, {20: [({wall: 0.5}, {})], 21: [({wall: 50}, {})]}, 30)
    shutil.copy(tmp_path / "a/summary.json", tmp_path)
    run = recorder.close()
    assert (run.summary["safe"], run.summary["min_h"]) == (False, h[20])
    page = run.report().read_text()
    assert "UNSAFE" in page and "configured anew during the run, first at 1 s" in page
    shutil.copy(tmp_path / "summary.json", tmp_path / "a")
    summary = sh.load_run(tmp_path / "a").summary
    assert (summary["ended"], summary["safe"]) == ("cut short", False)
    assert (summary["min_h"], summary["min_h_time"]) == pytest.approx((h[20], t[20]))


def test_the_report_draws_the_barriers_and_the_backup_as_they_were():
    from safehold.reporting.plane.field import BarrierField
    from safehold.reporting.view import View

    guard = sh.SafetyFilter(CART, "backup", rate=20, alpha=2)
    with sh.Recorder(guard) as recorder:
        _, h = drive(recorder, guard, {10: PLAN[10]})
    view = View(recorder.close()._stored, "")
    assert view.closest["wall"].least.value == pytest.approx(h.min())
    assert BarrierField(view).least(["wall"], {"p": 1.0, "v": 0.0})[0] == 3 - 1
    assert (view.backup.samples, view.backup.trouble) == (90, "")


def test_the_monitor_follows_the_model_and_still_finds_what_it_cannot_explain():
    guard = sh.SafetyFilter(CART, "hold", rate=20, monitor=True)
    with sh.Recorder(guard) as recorder:
        drive(recorder, guard, {5: [({mass: 2}, {})]}, 10)
        recorder.step([0.0, 0.0], [0.0])
    breaches = recorder.close().summary["assumptions_broken"]
    assert {(b["kind"], b["when"]) for b in breaches} == {("model", 0.5)}


def test_changes_that_are_edited_damaged_or_lost_are_not_passed_over(tmp_path):
    guard = sh.SafetyFilter(CART, "hold", rate=20, alpha=2)
    with sh.Recorder(guard, tmp_path) as recorder:
        drive(recorder, guard, {10: PLAN[10], 50: [({}, {"rate": 40})]})
    text, summary = (tmp_path / "changes.csv").read_text(), tmp_path / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"filter_revision": 3}))
    assert safehold_json("replay", tmp_path)["audited"]
    (tmp_path / "changes.csv").write_text(text.replace(",3.0,", ",0.25,"))
    found = safehold_json("replay", tmp_path, status=1)["difference"]
    rows = sh.load_run(tmp_path)._stored.table("samples.csv")
    first_ok = rows["t"][(rows["tick"] >= 10) & (rows["status"] == sh.Status.OK)][0]
    assert (found["t"], found["column"]) == (first_ok, "status")
    (tmp_path / "changes.csv").write_text(text.replace(",20.0,", ",nan,"))
    assert "changes.csv, change 1: rate" in safehold_json("replay", tmp_path, status=2)["error"]
    (tmp_path / "changes.csv").unlink()
    with pytest.raises(sh.InputError, match=r"has lost changes\.csv"):
        sh.load_run(tmp_path)


class Rail(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), float)
    action_space = gymnasium.spaces.Box(-4, 4, (1,), float)

    def reset(self, *, seed=None, options=None):
        self.x = np.zeros(2)
        return self.x, {}

    def step(self, action):
        self.x = self.x + np.array([self.x[1] / 20 + action[0] / 800, action[0] / 20])
        return self.x, 0.0, False, False, {}


def test_a_wall_that_is_set_for_the_next_episode_does_not_judge_the_last():
    env = sh.gym.SafeActions(Rail(), sh.SafetyFilter(CART, "hold", rate=20), record=True)
    env.reset()
    heights = [env.step([4.0])[4]["safehold"]["barriers"]["wall"] for _ in range(20)]
    env.guard.configure({wall: 8})
    heights[-1] -= 2
    heights += [env.step([4.0])[4]["safehold"]["barriers"]["wall"] for _ in range(20)]
    env.guard.configure({wall: 0.5})
    assert env.unwrapped.x[0] > 1 and env.reset()[1]["safehold"]["barriers"]["wall"] == 0.5
    (run,) = env.runs
    assert run.barriers["wall"] == pytest.approx([10, *heights])
    assert "NO VIOLATION SEEN" in repr(run) and run.replay()["match"]
