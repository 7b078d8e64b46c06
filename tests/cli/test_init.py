import re
import shlex

import pytest

from safehold import load_model
from support import kinds, safehold, safehold_json, simulated


def commands_in(printed):
    return list(map(shlex.split, re.findall(r"safehold (.*)", printed)))


def test_plain_limits_give_a_run_that_nears_the_wall_and_a_proof_for_all_time(tmp_path):
    done = safehold("init", "my cart", cwd=tmp_path)
    run, proof = (safehold_json(*words, cwd=tmp_path) for words in commands_in(done.stdout))
    assert run["safe"] and run["statuses"]["ok"] == run["updates"] and not done.stderr
    assert 9.5 < run["final_state"]["p"] < 10
    assert (proof["verdict"], proof["scope"], proof["mode"]) == ("proved", "always", "backup")
    written = "".join(path.read_text() for path in (tmp_path / "my cart").glob("*.*"))
    assert "alpha" not in written and "backup=" not in written


def test_with_no_compiler_it_says_so_and_what_works_without_one(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    done = safehold("init", "cart", cwd=tmp_path)
    assert "apt install gcc" in done.stderr
    added = re.search(r"--set \S+", done.stderr)[0].split()
    run = safehold_json(*commands_in(done.stdout)[0], *added, cwd=tmp_path)
    assert run["safe"] and run["final_state"]["p"] > 9


def test_the_commented_out_settings_work_too(tmp_path):
    safehold_json("init", tmp_path)
    scenario = tmp_path / "scenario.toml"
    plain = simulated(scenario)
    scenario.write_text(scenario.read_text().replace("# delay", "delay").replace("# noi", "noi"))
    troubled = simulated(scenario)
    assert plain["safe"] and troubled["safe"] and not kinds(plain) | kinds(troubled)
    assert plain["final_state"] != troubled["final_state"] and 9 < troubled["final_state"]["p"] < 10


@pytest.mark.parametrize("name", ["my robot", 'a"b\\', "${name}", "wózek", "x" * 100])
def test_the_name_stays_text(tmp_path, name):
    files = safehold_json("init", tmp_path / name)["files"]
    assert load_model(files[0]).name == name[:64]


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "model.py").write_text("mine")
    done = safehold("init", tmp_path)
    assert done.returncode == 2 and "never overwrites" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
