"""What release 0.1.0 stored still opens. tests/stored/README.md says how each was made."""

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


def copied(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("name", FINISHED)
def test_a_run_opens_whole_and_replays(name):
    stored = json.loads((STORED / name / "summary.json").read_text())
    run = sh.load_run(STORED / name)
    assert {key: run.summary[key] for key in stored.keys() - {"folder"}} == {
        key: value for key, value in stored.items() if key != "folder"
    }
    plant = pd.read_csv(STORED / name / "plant.csv", dtype=str)
    for column, values in {"t": run.t, **run.states, **run.inputs, **run.barriers}.items():
        assert values.tolist() == list(map(float, plant[column]))
    assert (
        safehold_json("replay", STORED / name, "--tolerance=1e-6")["samples"] == stored["samples"]
    )


@pytest.mark.parametrize("name", FINISHED)
def test_a_run_is_simulated_again(name):
    again, first = sh.simulate(STORED / name), sh.load_run(STORED / name)
    assert (again.summary["safe"], again.t[-1]) == (True, first.t[-1])
    assert all(again.states[state][0] == values[0] for state, values in first.states.items())
    # The filter has been revised. It acts in this one run, though not on the traced state.
    same = ["v_lead"] if name == "own-model" else first.states
    assert all(again.states[x][-1] == pytest.approx(first.states[x][-1]) for x in same)


def test_a_run_that_was_cut_short_keeps_its_rows_and_has_no_verdict():
    folder = STORED / "cut-short"
    summary, rows = sh.load_run(folder).summary, len(pd.read_csv(folder / "samples.csv"))
    assert (summary["safe"], summary["ended"], summary["samples"]) == (None, "cut short", rows)
    assert safehold_json("replay", folder, "--tolerance=1e-6")["samples"] == rows


def test_the_runs_make_a_report(tmp_path):
    folders = [STORED / name for name in (*FINISHED, "cut-short")]
    made = safehold_json("report", *folders, "--out", tmp_path)
    assert [run["safe"] for run in made["runs"]] == [True, True, True, None]


def test_a_certificate_is_refuted_again_and_its_counterexample_runs():
    folder = STORED / "certificate"
    stored = json.loads((folder / "certificate.json").read_text())
    run = sh.simulate(folder / "counterexample.toml")
    assert run.summary["min_h"] == pytest.approx(stored["counterexample"]["min_h"], abs=1e-3)
    assert sh.certify(folder, time_limit=30).verdict == stored["verdict"] == "refuted"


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
def test_a_firmware_project_keeps_its_hooks_and_talks_to_this_host(tmp_path, is_exported_again):
    need("posix")
    folder = copied("firmware", tmp_path)
    if is_exported_again:
        flags = ["--board=posix", "--role=guard", "--out", folder]
        assert safehold("firmware", "export", MODEL, *flags).returncode == 0
    hooks = "firmware/hooks.c"
    assert (folder / hooks).read_bytes() == (STORED / "firmware" / hooks).read_bytes()
    subprocess.run(["make", "-s", "CFLAGS=-O0"], cwd=folder, check=True)
    with subprocess.Popen(
        folder / "build/firmware.elf", stdout=subprocess.PIPE, text=True
    ) as board:
        try:
            link = f"--link=serial:{board.stdout.readline().strip()}"
            flags = [link, "--clock=lockstep", *sets(link__timeout=60), "--out", tmp_path / "run"]
            summary = safehold_json("run", MODEL, *flags)
        finally:
            board.kill()
    # The edited hook holds the speed at 2, behind a lead at 4. The last sample is at 0.9 s.
    assert summary["final_state"]["gap"] == pytest.approx(3 + (4 - 2) * 0.9)
