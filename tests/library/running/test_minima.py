"""Barriers of different units are never compared, nor drawn on one axis."""

import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot

import safehold as sh
from safehold.reporting.barriers import barriers
from safehold.reporting.drawing import house_style
from safehold.reporting.view import load_views
from safehold.running.minima import Minimum, each_in_words
from support import safehold

p, v, u = sp.symbols("p v u")
CART = sh.Model(
    dynamics={p: v, v: u},
    inputs={u: (-2, 2)},
    barriers={"wall": 3 - p, "far": 9 - p, "speed": 1 - v, "plain": 5 - v, "other": 7 - p},
    units={"wall": "m", "far": "m", "speed": "m/s"},
    defaults={"initial": {p: 0, v: 0}, "duration": 2, "filter": {"mode": "off", "desired": 2}},
)
"""It ends at p = 4 and v = 4."""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def test_the_verdict_names_the_worst_violation_of_each_unit():
    page = sh.simulate(CART, out="a").report().read_text()
    first, second = safehold("simulate", "a", "--no-record").stdout.splitlines()[:2]
    assert first == "UNSAFE  min h = -1 m (wall, at 2 s), -3 m/s (speed, at 2 s)"
    listed = ["wall -1 m (violated)", "speed -3 m/s (violated)", "plain 1", "far 5 m"]
    assert second == f"  minima   {', '.join(listed)}, and 1 more"
    assert "\n".join([*listed, "other 3"]) in page


def test_of_hundreds_the_violated_are_listed_first():
    minima = [Minimum(f"b{i}", 1e-3 * i, 0, "m", False) for i in range(500)]
    minima.append(Minimum("hot", -1e-6, 0, "K", True))
    assert each_in_words(minima, 2) == ["hot -1e-06 K (violated)", "b0 0 m", "and 499 more"]


def test_each_unit_has_its_own_panel(tmp_path):
    runs = [sh.simulate(CART, {"duration": n}, out=f"{n}") for n in (2, 1)]
    with house_style():
        alone, both = (barriers(load_views([tmp_path / n for n in ns])) for ns in ("2", "21"))
    own, least = ["h (m)", "h (m/s)", "h"], ["least barrier (m)", "h: speed (m/s)", "least barrier"]
    for figure, labels in [(runs[0].plot(), own), (alone, own), (both, least)]:
        panels = figure.axes[:3]
        assert [panel.get_ylabel() for panel in panels] == labels
        assert [panel.lines[0].get_ydata().min() for panel in panels] == pytest.approx([-1, -3, 1])
    assert [panel.get_title("right") for panel in alone.axes[3:]] == ["-1 m", "-3 m/s", "1"]


def test_a_sweep_keeps_each_barriers_minimum():
    swept = sh.sweep(CART, vary={"duration": [0.25, 2]}, jobs=1, proof_time=0)
    for table in (swept.cases, swept.cells):
        np.testing.assert_allclose(table["min.wall"], [3 - 0.25**2, -1])
        np.testing.assert_allclose(table["min.speed"], [0.5, -3])
    captions = [text.get_text() for text in swept.plot().axes[0].texts]
    assert captions == ["2.9 m\n0.5 m/s", "-1 m\n-3 m/s"]
    labels = [panel.get_xlabel() for panel in sh.sweep(CART, seeds=2, jobs=1).plot().axes]
    assert [label.partition(" of a run")[2] for label in labels] == [" (m)", " (m/s)", ""]
    sh.simulate(CART, out="a")
    assert "min h = -1 m (wall), -3 m/s (speed)" in safehold("sweep", "a", "--jobs=1").stdout


def test_a_counterexample_names_its_barrier_and_unit():
    model = CART.replace(barriers={"speed": 1 - v}, region={p: (-50, 50), v: (-2, 2)})
    found = sh.certify(model, mode="nominal", alpha=5, rate=1, advice=False)
    assert found.verdict == "refuted" and "speed falls to -" in found.reason
    assert " m/s in " in found.reason
