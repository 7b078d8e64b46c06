"""`build` holds the chip's solve time against the scenario's jitter."""

import re
import warnings

import pytest

import safehold as sh
from firmware_shim.rig import HERE, need
from safehold_runtime.link.health import jitter_to_use, least_jitter

PENDULUM = HERE.parents[1] / "examples" / "pendulum" / "scenario.toml"


def built(folder, board, role, scenario, changes):
    need(board)
    firmware = sh.Firmware(scenario, changes, board=board, role=role, out=folder)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fields = firmware.build()
    advice = re.findall(r"Set uncertainty.jitter = ([\d.]+\d)", str([*map(str, caught)]))
    return firmware, fields, [float(value) for value in advice]


def test_the_jitter_advised_covers_a_slow_clock():
    least = least_jitter(0.010, 0.050, 0.04)
    assert (0.050 + least) * 0.96 == pytest.approx(0.060)
    assert (jitter_to_use(least), jitter_to_use(0.0071)) == (0.016, 0.0089)


@pytest.mark.slow
def test_the_jitter_advised_for_an_uno_covers_what_the_board_then_reports(tmp_path):
    changes = {"uncertainty.jitter": 0.002, "link.timeout": 60, "sampling.rate": 50, "duration": 2}
    _, _, (advised,) = built(tmp_path, "uno", "guard", PENDULUM, changes)
    changes["uncertainty.jitter"] = advised
    firmware, fields, advice = built(tmp_path, "uno", "guard", PENDULUM, changes)
    with firmware.emulate() as chip:
        summary = sh.run(PENDULUM, changes, link=chip.link, clock="lockstep").summary
    response_us = summary["board"]["longest_response_us"]
    print(f"advised {advised}, timed {fields['solve_us']} us, reported {response_us} us")
    assert not advice and 0.5 * fields["solve_us"] < response_us < advised * 1e6


@pytest.mark.slow
def test_the_stm32s_oscillator_takes_a_share_of_the_jitter_and_a_crystal_gives_it_back(tmp_path):
    changes = {"uncertainty.jitter": 0.001}
    _, fields, (advised,) = built(tmp_path, "stm32f405", "guard", "acc-road", changes)
    assert advised > 0.04 * 0.05 and 20 < fields["solve_us"] < 500
    with warnings.catch_warnings(action="error"):
        sh.Firmware(
            "acc-road", changes, board="stm32f405", role="guard", crystal=8, out=tmp_path
        ).build()


@pytest.mark.slow
def test_a_bridge_is_warned_of_the_wire(tmp_path):
    _, fields, (advised,) = built(tmp_path, "uno", "bridge", PENDULUM, {})
    assert advised > (36 + 30) * 10 / 115200 and fields["solve_us"] is None


@pytest.mark.slow
def test_the_jitter_advised_is_enough_although_it_lengthens_the_step(tmp_path):
    changes = {"uncertainty.jitter": 0.002, "sampling.rate": 50, "parameters.mass": 0.35}
    _, first, (advised,) = built(tmp_path, "uno", "guard", PENDULUM, changes)
    changes["uncertainty.jitter"] = advised
    _, second, advice = built(tmp_path, "uno", "guard", PENDULUM, changes)
    assert not advice and second["solve_us"] > 1.5 * first["solve_us"]
