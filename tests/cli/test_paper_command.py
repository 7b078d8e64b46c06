"""The reference values are SciPy's, from DOP853 at a tolerance of 1e-13."""

import json
from pathlib import Path

import pytest

from support import safehold_json

pytestmark = pytest.mark.slow


def test_the_three_figures_come_from_runs_that_match_the_reference(tmp_path):
    result = safehold_json("paper", "--out", tmp_path)
    assert result == json.loads((tmp_path / "paper.json").read_text())
    starts = [Path(file).read_bytes()[:4] for file in result["figures"]]
    assert starts == [b"\x89PNG", b"<?xm", b"%PDF"] * 3

    runs = result["runs"]
    for name, least in [
        ("nominal-10hz", -5.403941e-3),
        ("nominal-100hz", -5.373265e-4),
        ("inside-2hz", -9.991095e-4),
        ("inside-10hz", 6.309104e-4),
    ]:
        assert runs[name]["min_h"] == pytest.approx(least, abs=2e-8)
    assert {run["safe"] for name, run in runs.items() if "adjusted" in name} == {True}
    assert runs["events"]["safe"] and runs["events"]["updates"] == 43

    for row, rate in zip(result["boundary"], (3.30, 33.2, 332.3), strict=True):
        assert row["seen_safe_hz"] == pytest.approx(rate, rel=3e-3)
        assert row["seen_safe_hz"] < row["proved_hz"] < 1.03 * rate
    for run in result["grid"]:
        assert run["safe"] == (run["rate"] > 132.8 * run["epsilon"])
