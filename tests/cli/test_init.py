import pytest

from safehold import load_model
from support import kinds, safehold, safehold_json, simulated


def test_the_commented_out_settings_work_too(tmp_path):
    safehold_json("init", tmp_path)
    scenario = tmp_path / "scenario.toml"
    plain = simulated(scenario)
    scenario.write_text(scenario.read_text().replace("# delay", "delay").replace("# noi", "noi"))
    troubled = simulated(scenario)
    assert plain["safe"] and troubled["safe"] and not kinds(plain) | kinds(troubled)
    assert 9 < troubled["final_state"]["p"] < plain["final_state"]["p"] < 10


@pytest.mark.parametrize("name", ["my robot", 'a"b\\', "${name}", "wózek", "x" * 100])
def test_the_name_stays_text(tmp_path, name):
    files = safehold_json("init", tmp_path / name)["files"]
    assert load_model(files[0]).name == name[:64]


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "model.py").write_text("mine")
    done = safehold("init", tmp_path)
    assert done.returncode == 2 and "never overwrites" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
