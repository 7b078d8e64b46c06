"""A model with no backup on a board: it gets the scenario's own laws, or as many as fit."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import safehold as sh
from firmware_shim.rig import need
from safehold.scenarios import prepared
from safehold_firmware import backup_fit
from safehold_firmware.boards import load_board
from safehold_firmware.fewer_laws import by_need, only
from safehold_runtime.cbf.backup.laws import Laws
from safehold_runtime.filter.backup import homing
from support import kinds
from support.found_laws import cart_laws, feedback, plain_cart
from test_pickles import our_globals

pytestmark = pytest.mark.slow


@pytest.fixture
def laws(monkeypatch):
    """A search on any other model, such as the one with the clock's error, would fail."""

    def search(model, *_, **__):
        assert not model.disturbance_names
        return cart_laws().json()

    monkeypatch.setattr(homing, "_found_laws", search)
    return cart_laws()


def fitted(board):
    scenario = prepared(plain_cart(), None, None).scenario
    return backup_fit.fit_backup(scenario, board, "guard", True, 115200)


def test_the_starts_law_comes_first_and_stands_in_for_those_left_out(laws):
    left, right = (prepared(plain_cart(), {"initial.p": p}, None).scenario for p in (-1, 1))
    assert (by_need(laws, left), by_need(laws, right)) == ([0, 1, 2, 3], [3, 0, 1, 2])
    fewer = only(laws, [3, 1])
    assert fewer.laws == (laws.laws[1], laws.laws[3]) and by_need(fewer, left)[0] == 1


def test_a_guard_with_several_laws_keeps_a_cart_from_the_wall(laws, tmp_path):
    need("stm32f405")
    with pytest.warns(match="of the 4 backup laws.* only number 1, 2, 4, since some have no home"):
        project = sh.Firmware(plain_cart(), board="stm32f405", role="guard", out=tmp_path)
    assert our_globals(project) == {"safehold_runtime.pickles.restore"}
    host = {"filter.mode": "off", "link.timeout": 60, "duration": 4}
    with pickle.loads(pickle.dumps(project)).emulate() as chip:
        run = sh.run(plain_cart(), host, link=chip.link, clock="lockstep")
    assert kinds(run.summary) <= {"region"}  # A status other than OK would be the kind "guard".
    assert 2 < run.states["p"].max() <= 3


def test_fewer_are_kept_where_the_ram_or_the_time_for_design_is_short(laws, monkeypatch):
    board, sizes = load_board("stm32f405"), []
    monkeypatch.setattr(
        backup_fit, "_ram_needed", lambda static, _: sizes.append(static) or 2 * static
    )
    monkeypatch.setattr(backup_fit, "_DESIGN_S", 1e-3)
    monkeypatch.setattr(backup_fit, "require_prompt_design", lambda *_: None)
    with pytest.warns(match="only number 4, since .* to design.* as one does at the scenario's"):
        assert fitted(board).aim.laws.laws == laws.laws[3:]
    monkeypatch.setattr(backup_fit, "_DESIGN_S", 10.0)
    with pytest.warns(match="only number 4, since .* RAM holds no more"):
        assert fitted(replace(board, ram=2 * min(sizes))).aim.laws.laws == laws.laws[3:]


def test_laws_that_have_no_home_on_the_board_are_left_out_and_not_replaced(monkeypatch):
    far, near = (feedback((p, 0.0), (-25.0, -10.0)) for p in (1e9, 0.0))
    monkeypatch.setattr(homing, "_found_laws", lambda *_, **__: Laws(1, (far, near)).json())
    with pytest.warns(match="only number 2, .* and none does at the scenario's start"):
        assert fitted(load_board("stm32f405")).aim.laws.laws == (near,)
    monkeypatch.setattr(homing, "_found_laws", lambda *_, **__: Laws(1, (far,)).json())
    with pytest.raises(sh.ModelError, match="none of the backup laws that were found has a home"):
        fitted(load_board("stm32f405"))


def test_a_controller_in_single_precision_keeps_an_aircraft_in_its_fence(tmp_path):
    """This one searches. The aircraft cannot stop, so each law is an orbit."""
    need("posix")
    x, y, heading, turn = sp.symbols("x y heading turn")
    aircraft = sh.Model(
        dynamics={x: sp.cos(heading), y: sp.sin(heading), heading: turn},
        inputs={turn: (-1, 1)},
        barriers={"fence": 25 - x**2 - y**2},
        nominal={turn: 0},
        region={x: (-5, 5), y: (-5, 5), heading: (-50, 50)},
        defaults={
            "duration": 30,
            "initial": {x: 0, y: 0, heading: 0},
            "filter": {"mode": "backup"},
            "sampling": {"rate": 5},
            "uncertainty": {"jitter": 0.005},
            "link": {"timeout": 60},
        },
    )
    project = sh.Firmware(aircraft, board="posix", role="controller", single=True, out=tmp_path)
    assert all(len(law.stations) > 1 for law in project._plan.backup.aim.laws.laws)
    with project.emulate() as chip:
        run = sh.plant(aircraft, link=chip.link, clock="lockstep")
    assert run.summary["safe"] and run.summary["statuses"]["ok"] == 150
    assert np.hypot(run.states["x"], run.states["y"]).max() > 3
