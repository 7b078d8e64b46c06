"""What each release stored still opens. tests/stored/README.md says how each was made."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import safehold as sh
from firmware_shim.rig import need
from safehold.sweeping import identity, store
from safehold_runtime.scenario import Scenario
from support import safehold, safehold_json, sets

STORED = Path(__file__).parent / "stored" / "0.1.0"
MODEL = f"{STORED / 'sources' / 'follow.py'}:model"
FINISHED = ["built-in", "own-model", "lockstep"]
SECOND = STORED.with_name("0.2.0")
CART = f"{SECOND / 'sources' / 'cart.py'}:model"
RUNS = [
    *(STORED / name for name in FINISHED),
    *(SECOND / name for name in ("built-in", "backup", "lockstep", "log")),
]
each_run = pytest.mark.parametrize("folder", RUNS, ids=lambda path: "-".join(path.parts[-2:]))


def copied(name, tmp_path, release=STORED):
    return shutil.copytree(release / name, tmp_path / name)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@each_run
def test_a_run_opens_whole_and_replays(folder):
    stored = json.loads((folder / "summary.json").read_text())
    run = sh.load_run(folder)
    assert {key: run.summary[key] for key in stored.keys() - {"folder"}} == {
        key: value for key, value in stored.items() if key != "folder"
    }
    plant = pd.read_csv(folder / "plant.csv", dtype=str)
    for column, values in {"t": run.t, **run.states, **run.inputs, **run.barriers}.items():
        assert values.tolist() == list(map(float, plant[column]))
    assert safehold_json("replay", folder, "--tolerance=1e-6")["samples"] == stored["samples"]


@each_run
def test_a_run_is_simulated_again(folder):
    again, first = sh.simulate(folder), sh.load_run(folder)
    assert (again.summary["safe"], again.t[-1]) == (True, first.t[-1])
    assert all(again.states[state][0] == values[0] for state, values in first.states.items())
    # The filter has been revised. It acts in this one run, though not on the traced state.
    same = ["v_lead"] if folder.name == "own-model" else first.states
    assert all(again.states[x][-1] == pytest.approx(first.states[x][-1]) for x in same)


def test_a_run_that_was_cut_short_keeps_its_rows_and_has_no_verdict():
    folder = STORED / "cut-short"
    summary, rows = sh.load_run(folder).summary, len(pd.read_csv(folder / "samples.csv"))
    assert (summary["safe"], summary["ended"], summary["samples"]) == (None, "cut short", rows)
    assert safehold_json("replay", folder, "--tolerance=1e-6")["samples"] == rows


def test_the_runs_make_a_report(tmp_path):
    folders = [*RUNS, STORED / "cut-short"]
    made = safehold_json("report", *folders, "--out", tmp_path)
    assert [run["safe"] for run in made["runs"]] == [True] * len(RUNS) + [None]


@pytest.mark.parametrize("release", [STORED, SECOND], ids=lambda path: path.name)
def test_a_certificate_is_refuted_again_and_its_counterexample_runs(release):
    folder = release / "certificate"
    stored = json.loads((folder / "certificate.json").read_text())
    run = sh.simulate(folder / "counterexample.toml")
    assert run.summary["min_h"] == pytest.approx(stored["counterexample"]["min_h"], abs=1e-3)
    assert sh.certify(folder, time_limit=30, advice=False).verdict == stored["verdict"] == "refuted"


def test_a_fit_has_its_bounds_and_its_log_gives_them_again():
    fitted = sh.SafetyFilter.from_scenario(SECOND / "fit" / "scenario.toml").model
    assert fitted.values().disturbances == ((-0.1, 0.5),)
    assert sh.fit(CART, SECOND / "log").model.values().disturbances == ((-0.1, 0.5),)
    windy = sh.simulate(SECOND / "fit" / "scenario.toml", {"plant.disturbances.d": 0.4}).summary
    assert (windy["safe"], windy["assumptions_broken"]) == (True, [])


@pytest.mark.filterwarnings("ignore:.*another release")
def test_a_finished_sweep_is_taken_up_with_nothing_lost(tmp_path):
    folder = copied("sweep", tmp_path, SECOND)
    before = pd.read_csv(folder / "sweep.csv")
    found = sh.sweep(CART, vary={"filter.alpha": [1, 2]}, seeds=2, jobs=1, proof_time=0, out=folder)
    assert found.summary["outcomes"]["safe"] == 4
    pd.testing.assert_frame_equal(pd.read_csv(folder / "sweep.csv")[before.columns], before)


def sweep(folder, duration=0.5):
    vary = {"sampling.rate": [20, 40]}
    changes = {"duration": duration}
    return sh.sweep("acc-road", changes, vary=vary, seeds=2, jobs=1, proof_time=0, out=folder)


def test_a_partly_done_sweep_is_finished_without_trusting_or_losing_its_results(tmp_path):
    folder = copied("sweep", tmp_path)
    lines = (folder / "journal.jsonl").read_text().splitlines(keepends=True)
    (folder / "journal.jsonl").write_text("".join([*lines[:2], lines[-1], lines[2][:30]]))
    before = contents(folder)
    with pytest.raises(sh.InputError, match="another sweep"):
        sweep(folder, duration=0.6)
    assert contents(folder) == before
    with pytest.warns(match="another release"):
        summary = sweep(folder).summary
    assert (summary["outcomes"]["safe"], summary["resumed"], summary["proved"]) == (4, 0, 0)
    assert contents(folder / "earlier-1") == before
    ours, theirs = (pd.read_csv(path / "sweep.csv") for path in (folder, STORED / "sweep"))
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs)
    assert sweep(folder).summary["resumed"] == 4


def test_a_later_version_or_key_does_not_orphan_a_sweep(tmp_path, monkeypatch):
    folder, table, as_json = copied("sweep", tmp_path), Scenario.table, identity.model_to_json

    def add_keys(value):
        monkeypatch.setattr(Scenario, "table", lambda self: {**table(self), "later": value})
        monkeypatch.setattr(identity, "model_to_json", lambda m: f'{{"later": 1, {as_json(m)[1:]}')

    monkeypatch.setattr(store, "__version__", "9.0")
    add_keys(1)
    with pytest.warns(match="another release"):
        assert sweep(folder).summary["complete"]
    add_keys(2)
    with pytest.raises(sh.InputError, match="another sweep"):
        sweep(folder)


@pytest.mark.parametrize("is_exported_again", [False, True])
@pytest.mark.parametrize(
    ("release", "model", "state", "last"),
    [
        # The edited hook holds the speed at 2, behind a lead at 4. The last sample is at 0.9 s.
        pytest.param(STORED, MODEL, "gap", 3 + (4 - 2) * 0.9, id="0.1.0"),
        pytest.param(SECOND, CART, "v", 0.25, id="0.2.0"),  # The edited hook reads this speed.
    ],
)
def test_a_firmware_project_keeps_its_hooks_and_talks_to_this_host(
    tmp_path, is_exported_again, release, model, state, last
):
    need("posix")
    folder = copied("firmware", tmp_path, release)
    if is_exported_again:
        flags = ["--board=posix", "--role=guard", "--out", folder]
        assert safehold("firmware", "export", model, *flags).returncode == 0
    hooks = "firmware/hooks.c"
    assert (folder / hooks).read_bytes() == (release / "firmware" / hooks).read_bytes()
    subprocess.run(["make", "-s", "CFLAGS=-O0"], cwd=folder, check=True)
    with subprocess.Popen(
        folder / "build/firmware.elf", stdout=subprocess.PIPE, text=True
    ) as board:
        try:
            link = f"--link=serial:{board.stdout.readline().strip()}"
            flags = [link, "--clock=lockstep", *sets(link__timeout=60), "--out", tmp_path / "run"]
            summary = safehold_json("run", model, *flags)
        finally:
            board.kill()
    assert summary["final_state"][state] == pytest.approx(last)
