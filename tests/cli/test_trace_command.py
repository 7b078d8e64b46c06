import pytest

from support import safehold, safehold_json


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "two cars [1].csv"
    path.write_text(
        "clock;car;lap;[b]speed;gap\n0;A;1;36;9\n1000;A;1;72,0;9\n1500;A;1;;9\n3000;A;1;0;9\n"
        "0;B;1;5;9\n1000;B;1;5;9\n"
    )
    return path


FLAGS = ["--time-column", "1", "--time-unit", "ms", "--column", "4", "--unit", "km/h"]


def test_json_is_in_si(log):
    result = safehold_json("trace", log, *FLAGS, "--where", "car=A", "--where", "lap=1")
    assert (result["duration"], result["max"], result["distance"]) == (3, 20, 35)
    assert (result["column"], result["unit"], result["points"]) == ("[b]speed", "km/h", 3)
    assert "line 4" in result["notes"][0]


def test_text_shows_the_reading_and_its_notes(log):
    done = safehold("trace", log, *FLAGS, "--where", "car=A")
    assert done.returncode == 0
    for words in ("semicolons", "'[b]speed', in km/h", "35.0 m", "note: Skipped 1 row"):
        assert words in done.stdout


def test_a_question_exits_2_with_the_flag_to_pass(log):
    assert "--where car=A" in safehold_json("trace", log, *FLAGS, status=2)["error"]


def test_two_values_for_one_name_are_refused(log):
    result = safehold_json("trace", log, *FLAGS, "--where=car=A", "--where=car=B", status=2)
    assert "two values" in result["error"]


def test_a_pipe_with_another_state():
    flags = ["--state", "drift", "--signed"]
    result = safehold_json("trace", "/dev/stdin", *flags, input="t,drift\n0,-2\n1,-4\n")
    assert result["distance"] == -3
