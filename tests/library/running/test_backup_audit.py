"""A run in mode `backup` whose filter has been revised is audited, plan by plan."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import safehold as sh
from library.test_backup_in_use import LITTLE_WORK, TIMING, cart, drive
from safehold_runtime.filter.backup import homing
from safehold_runtime.model.storage.data import model_to_json
from safehold_runtime.record.audit import audit
from safehold_runtime.record.plans import Plans
from safehold_runtime.record.reading import open_run


def as_revised(folder):
    """Mark the folder as that of an earlier filter."""
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"filter_revision": 5}))
    return folder


def edit(folder, row, **cells):
    table = pd.read_csv(folder / "samples.csv", dtype=str, keep_default_na=False)
    for column, value in cells.items():
        table.loc[row, column] = repr(value)
    table.to_csv(folder / "samples.csv", index=False)


def difference(folder):
    return audit(open_run(folder), False, 0.0).difference


@pytest.fixture
def recorded(tmp_path):
    """A record with no plant to check it against, and the rows at which a plan was followed."""
    guard, followed = sh.SafetyFilter(cart(), work=LITTLE_WORK, **TIMING), []

    def step(x, desired):
        followed.append("follows the last one" in guard.explain(x, desired).reason)
        return recorder.step(x, desired)

    with sh.Recorder(guard, tmp_path, held=[0.0]) as recorder:
        drive(step, 200)
    return as_revised(tmp_path), np.flatnonzero(followed)


def test_held_back_inputs_pass_and_one_that_no_plan_allows_does_not(recorded):
    folder, _ = recorded
    assert difference(folder) is None
    rows = pd.read_csv(folder / "samples.csv")
    for row in rows.index[rows["p"] > 8]:  # Full thrust from here on would reach the wall.
        edit(folder, row, u=8.0)
    found = difference(folder)
    assert (found.column, found.computed) == ("status", sh.Status.INFEASIBLE)


def test_an_input_with_no_tube_of_its_own_passes_only_as_the_laws(recorded, monkeypatch):
    folder, followed = recorded
    rows, allow = pd.read_csv(folder / "samples.csv"), Plans.allow
    unsaturated = [k for k in followed if abs(rows["u"][k]) < 7]
    assert unsaturated

    class Deaf:
        def __init__(self, kernel):
            self.follow, self.plans_with = kernel.follow, lambda *_: []

    def allow_no_new_plan_where_followed(self, x, *rest):
        kernel, k = self._kernel, (rows["p"] - x[0]).abs().argmin()
        self._kernel = Deaf(kernel) if k in followed else kernel
        try:
            return allow(self, x, *rest)
        finally:
            self._kernel = kernel

    monkeypatch.setattr(Plans, "allow", allow_no_new_plan_where_followed)
    assert difference(folder) is None
    edit(folder, row := unsaturated[0], u=float(rows["u"][row]) + 1e-3)
    assert difference(folder).line == row + 2


def test_a_run_with_lost_samples_passes_and_a_safe_edit_is_still_caught(tmp_path):
    changes = {"filter.work": LITTLE_WORK, "faults.drop": 0.05, "uncertainty.drops": 2, "seed": 1}
    summary = sh.simulate(cart(), changes, out=tmp_path).summary
    assert summary["statuses"]["ok"] == summary["samples"] < 150
    assert difference(as_revised(tmp_path)) is None
    edit(tmp_path, 5, u=0.0)
    assert sh.load_run(tmp_path).replay()["difference"]["line"] == 7


@cache
def braking():
    p, v, u = sp.symbols("p v u")
    return sh.Model(
        dynamics={p: v, v: u},
        inputs={u: (-8, 8)},
        barriers={"wall": 10 - p},
        floors={v: 0},
        fallback={u: -8},
        nominal={u: 6},
        defaults={"duration": 3, "initial": {p: 4, v: 0}, "sampling": {"rate": 50}},
    )


def test_an_earlier_run_with_no_backup_had_its_fallback_as_its_law(tmp_path, monkeypatch):
    run = sh.simulate(braking().replace(backup={"u": -8}), {"filter.mode": "backup"}, out=tmp_path)
    assert run.inputs["u"].min() < 0
    (tmp_path / "model.json").write_text(model_to_json(braking()))
    monkeypatch.setattr(homing, "_found_laws", None)
    assert sh.load_run(as_revised(tmp_path)).replay()["match"] and difference(tmp_path) is None
