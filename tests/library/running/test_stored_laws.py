"""The laws that were found for a model stay with its runs, its proofs and its pickles."""

import json
import os
import pickle
import shutil
import subprocess
import sys

import pytest
import sympy as sp

import safehold as sh
from firmware_shim.rig import need
from safehold.ros_node.gate import Gate
from safehold.running.recording import recorded
from safehold.scenarios import resolve_scenario, with_filter
from safehold_plant.setup import Setup
from safehold_runtime.cbf.backup.laws import Laws
from safehold_runtime.filter.backup import homing
from safehold_runtime.filter.safety_filter import laws_of
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.record.audit import audit
from safehold_runtime.record.folder import save_unfinished
from safehold_runtime.record.rows import sample_rows
from safehold_runtime.scenario import load_scenario
from support.found_laws import Search, feedback, tipping
from test_pickles import again, our_globals


@pytest.fixture
def search(monkeypatch):
    return Search(monkeypatch)


@pytest.fixture
def folder(search, tmp_path):
    sh.simulate(tipping(), out=tmp_path / "run")
    assert search.calls == 1
    return tmp_path / "run"


def in_turn(folder):
    return json.loads((folder / "laws.json").read_text())["in_turn"]


def refusing_first_laws(monkeypatch, search, setting):
    """Have the first laws lose their home once this setting is not zero."""
    real, first = homing._aim_with, []

    def aim_with(model, parameters, settings, laws):
        first.append(laws)
        is_lost = getattr(settings, setting) and laws == first[0]
        return None if is_lost else real(model, parameters, settings, laws)

    found = {}
    monkeypatch.setattr(homing, "_aim_with", aim_with)
    monkeypatch.setattr(
        homing, "_found_laws", lambda *key: found.get(key) or found.setdefault(key, search(*key))
    )
    return found


def test_a_folder_replays_reports_runs_and_is_proved_with_no_search(search, folder, tmp_path):
    search.is_broken = True
    moved = shutil.move(folder, tmp_path / "moved")
    run = sh.load_run(moved)
    assert run.replay()["match"] and not run.replay()["audited"]
    assert "law 1 on 40 samples" in run.report().read_text()
    assert sh.simulate(moved).inputs["u"].tolist() == run.inputs["u"].tolist()
    assert sh.certify(moved, out=tmp_path / "proof").scope == "always"
    assert in_turn(tmp_path / "proof") == in_turn(moved)
    assert sh.SafetyFilter.from_scenario(moved).step([0.1])[0] == run.inputs["u"][0]


def test_other_laws_would_not_replay(search, folder, tmp_path):
    sh.simulate(tipping(), {"filter.work": 12}, out=tmp_path / "first")
    sh.simulate(tipping(), {"filter.work": 12}, out=tmp_path / "second")
    shutil.copy(tmp_path / "second" / "laws.json", tmp_path / "first")
    assert not sh.load_run(tmp_path / "first").replay()["match"]


@pytest.mark.slow
def test_a_real_search_is_not_repeated_where_the_cache_is_empty(tmp_path):
    run = sh.run(tipping(), link="pty", clock="lockstep", out=tmp_path / "run")
    assert run.summary["safe"]
    program = """if True:
        import sys, safehold as sh
        assert sh.load_run("run").replay()["match"] and sh.simulate("run").summary["safe"]
        assert not [name for name in sys.modules if "backup.search" in name]
    """
    env = os.environ | {"SAFEHOLD_CACHE": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=env, check=True)


@pytest.mark.parametrize(
    ("change", "searches"),
    [
        ({"duration": 1, "initial.x": 0, "seed": 3, "filter.alpha": 3}, 0),
        ({"filter.mode": "hold"}, 0),
        ({"sampling.rate": 40}, 1),
        ({"parameters.k": 2}, 1),
        ({"uncertainty.noise.x": 0.01}, 1),
        ({"model": tipping().replace(inputs={"u": (-3, 3)})}, 1),
        ({"laws": ""}, 1),
    ],
)
def test_a_change_to_what_they_were_found_for_finds_others(search, folder, change, searches):
    sh.simulate(folder, change, out=(out := folder.with_name("again")))
    assert search.calls == 1 + searches
    if (out / "laws.json").exists():
        assert (in_turn(out) == in_turn(folder)) == (not searches)
    else:
        assert change == {"filter.mode": "hold"}


def test_a_certificate_keeps_the_laws_that_it_proved(search, tmp_path):
    certificate = again(sh.certify(tipping(), initial={"x": 0.1}))
    assert certificate and search.calls == 1
    search.is_broken = True
    certificate.save(tmp_path / "proof")
    assert sh.simulate(tmp_path / "proof").summary["safe"]


def test_pickles_hold_the_laws_and_need_no_file(search, folder):
    values = [sh.load_run(folder), sh.simulate(folder), sh.certify(folder)]
    values += [load_scenario(folder), sh.SafetyFilter.from_scenario(folder)]
    assert all(our_globals(value) == {"safehold_runtime.pickles.restore"} for value in values)
    data, search.is_broken = pickle.dumps(values), True
    shutil.rmtree(folder)
    loaded, simulated, _, scenario, guard = pickle.loads(data)
    assert simulated.replay()["match"] and loaded._stored.scenario.laws == scenario.laws
    assert laws_of(scenario.changed({"duration": 1}).make_filter()) == laws_of(guard)


@pytest.mark.parametrize("on_disk", [True, False])
def test_a_recorder_keeps_each_set_of_laws_that_configure_finds(search, tmp_path, on_disk):
    guard, x = sh.SafetyFilter(tipping(), work=12), 0.1
    recorder = sh.Recorder(guard, tmp_path if on_disk else None)
    for signs in ([-1], [1], [1.1], [-1, 1], [-1]):  # The first is before any sample.
        for k in signs:
            guard.configure({"k": k})
        for _ in range(10):
            x += 0.05 * (x + k * recorder.step([x])[0][0])
    search.is_broken = True
    if on_disk:  # A program that is killed has stored them too.
        assert len(in_turn(tmp_path)) == 5
    run = recorder.close()
    assert search.calls == 6
    assert (sh.load_run(tmp_path) if on_disk else again(run)).replay()["match"]
    if on_disk:
        stored = json.loads((tmp_path / "laws.json").read_text())
        (tmp_path / "laws.json").write_text(json.dumps(stored | {"in_turn": stored["in_turn"][:2]}))
        with pytest.raises(sh.ModelError, match="none of the backup laws that the run stored"):
            sh.load_run(tmp_path).replay()


@pytest.mark.slow
def test_laws_that_a_links_rounding_needs_are_found_first_and_kept(search, monkeypatch, tmp_path):
    need("posix")
    found = refusing_first_laws(monkeypatch, search, "rounding")
    board = sh.Firmware(tipping(), board="posix", single=True, out=tmp_path / "board")
    with board.emulate() as chip:
        run = sh.run(tipping(), link=chip.link, clock="lockstep", out=tmp_path / "run")
    assert len(in_turn(tmp_path / "run")) == search.calls == 2
    found.clear()
    search.is_broken = True
    assert run.replay()["match"] and sh.load_run(tmp_path / "run").replay()["match"]


def by_a_recorder(model, out):
    with sh.Recorder(sh.SafetyFilter(model), out, held=[0.0]) as recorder:
        for _ in range(5):
            recorder.step([0.1], [-0.1])


def by_the_ros_node(model, out):
    """This does what `ros` does, with messages from the test."""
    setup = with_filter(Setup(resolve_scenario(model, {"uncertainty.jitter": 0.002}), None))

    def action(to, _):
        gate = Gate(setup.scenario, 0.0, rows := sample_rows(to, setup.scenario))
        save_unfinished(to, setup.scenario, gate.figures())
        for tick in range(5):
            gate.hear_state([0.1], tick / 20)
            gate.hear_command([-0.1], tick / 20)
            gate.answer(gate.due)
        rows.close()
        return gate.summary("complete")

    recorded(setup, out, action, Stop())


@pytest.mark.parametrize("record", [by_a_recorder, by_the_ros_node])
def test_laws_that_a_computed_lag_needs_are_kept(monkeypatch, tmp_path, record):
    x, u, lagged, lag = sp.symbols("x u u_lagged u_lag")
    model = tipping().replace(
        dynamics={x: x + lagged, lagged: (u - lagged) / lag},
        parameters={lag: 0.1},
        defaults={"filter": {"mode": "backup"}, "sampling": {"rate": 20}},
    )

    def search(_model, _parameters, fields):
        return Laws(1, (feedback((0.0, 0.0), (-3.0 - dict(fields)["computed"], 0.0)),)).json()

    refusing_first_laws(monkeypatch, search, "computed")
    record(model, tmp_path)
    monkeypatch.setattr(homing, "_found_laws", None)
    run = sh.load_run(tmp_path)
    assert len(in_turn(tmp_path)) == 2 and run.summary["statuses"]["ok"] >= 4
    assert run.replay()["match"] and not audit(run._stored, False, 0.0).difference


def test_a_sweep_searches_once_for_each_timing_and_not_when_it_is_resumed(
    search, monkeypatch, tmp_path
):
    def logged(*key):
        with (tmp_path / "searches").open("a") as file:
            file.write("one\n")
        if key[1] == (0.0,):
            raise sh.ModelError("no law was found")
        return search(*key)

    monkeypatch.setattr(homing, "_found_laws", logged)
    how = {"vary": {"parameters.k": [1, 2, 0], "filter.alpha": [1, 2]}, "seeds": 2, "jobs": 2}
    found = sh.sweep(tipping(), **how, proof_time=0, out=tmp_path / "sweep")
    assert list(found.cases["outcome"]) == ["safe"] * 8 + ["failed"] * 4
    assert "no law was found" in found.cases["note"][11]
    found = sh.sweep(tipping(), **how, proof_time=60, out=tmp_path / "sweep")
    assert list(found.cells["proof"]) == ["proved"] * 4 + ["unknown"] * 2
    assert (tmp_path / "searches").read_text().count("one") == 3 + 1  # What failed is tried again.


@pytest.mark.parametrize(
    ("edit", "problem"),
    [
        (lambda text: text[:100], "is damaged"),
        (lambda text: "[]", "is damaged"),
        (lambda text: text.replace('"format":1', '"format":2', 1), "has format 2; upgrade"),
        (lambda text: text.replace('"model":"', '"model":"0'), "laws of another model"),
        (lambda text: text.replace('"state":[', '"state":[0,'), "`state` must have the shape"),
        (lambda text: text.replace('"turning":0', '"turning":9'), "out of range"),
        (None, "no such file"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(folder, edit, problem):
    file = folder / "laws.json"
    file.write_text(edit(file.read_text())) if edit else file.unlink()
    for read in (sh.load_run, sh.simulate):
        with pytest.raises(sh.InputError, match=f"laws.json.*{problem}"):
            read(folder)


def test_a_replay_refuses_laws_for_other_settings_or_from_outside_the_folder(folder, tmp_path):
    sh.simulate(tipping(), {"sampling.rate": 40}, out=tmp_path / "other")
    shutil.copy(tmp_path / "other" / "laws.json", folder)
    with pytest.raises(sh.InputError, match="found for other parameters, timing or noise"):
        sh.load_run(folder).replay()
    (folder / "laws.json").unlink()
    (folder / "laws.json").symlink_to(tmp_path / "other" / "laws.json")
    with pytest.raises(sh.InputError, match="leads out of"):
        sh.load_run(folder)
