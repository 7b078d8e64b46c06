"""`safehold.Firmware`, and the table of boards behind it."""

import subprocess
import sys
from contextlib import closing
from importlib.resources import files

import pytest

import safehold as sh
from firmware_shim.rig import FULL_BRAKE, need, setup_of
from safehold_firmware.boards import BOARDS, load_board
from safehold_runtime.link.connection import Connection
from safehold_runtime.link.link_types import parse_address
from support import safehold, safehold_json


def test_the_function_and_the_command_write_the_same_project(tmp_path):
    how = {"board": "stm32f405", "role": "guard", "baud": 500_000}
    fields = sh.Firmware("acc-road", {"filter.alpha": 3}, **how, out=tmp_path / "a").export()
    flags = [f"--{key}={value}" for key, value in how.items()]
    printed = safehold_json(
        "firmware", "export", "acc-road", "--set=filter.alpha=3", *flags, "--out", tmp_path / "b"
    )
    assert printed == fields | {"folder": str(tmp_path / "b")}
    manifests = [(tmp_path / name / "safehold-project.json").read_text() for name in "ab"]
    assert manifests[0] == manifests[1]


def test_an_emulated_board_answers_this_process_before_and_after_a_reset(tmp_path):
    need("posix")
    scenario = setup_of(link__timeout=60).scenario
    with sh.Firmware(scenario, board="posix", out=tmp_path).emulate() as chip:
        for _ in range(2):  # Without the reset, the board would be busy with the first session.
            with closing(Connection(scenario, parse_address(chip.link), "lockstep")) as link:
                link.send(link.end.poll(0))
                while not (state := link.receive(1.0)):
                    link.note_silence(1.0)
                x, held, *_ = link.end.contents(state)
            assert x == tuple(scenario.keys.initial[name] for name in scenario.model.states)
            assert held == (FULL_BRAKE,)
            chip.reset()
    with pytest.raises(sh.LinkError, match="the emulator stopped"):
        chip.check()


@pytest.mark.parametrize(
    ("how", "job", "cause"),
    [
        ({"board": "unno"}, ["export"], "did you mean 'uno'"),
        ({"board": "avr_stack"}, ["export"], "unknown board"),
        ({"board": "uno", "role": None}, ["export"], "unknown role"),
        ({"board": "uno", "baud": "fast"}, ["export"], "whole number"),
        ({"board": "uno"}, ["flash"], "where the Uno is"),
        ({"board": "uno", "fqbn": "arduino:avr:mega"}, ["emulate"], "only the Uno"),
        ({"board": "uno"}, ["emulate", 3], "for QEMU"),
        ({"board": "stm32f405"}, ["emulate", 11], "from 0 to 10"),
        ({"board": "stm32f405"}, ["flash", "port"], "ST-Link"),
        ({"board": "posix"}, ["flash"], "nothing to flash"),
    ],
)
def test_a_refusal_comes_before_anything_is_written(tmp_path, how, job, cause):
    method, *arguments = job
    with pytest.raises(sh.InputError, match=cause):
        getattr(sh.Firmware("acc-road", **how, out=tmp_path), method)(*arguments)
    assert not any(tmp_path.iterdir())


def test_a_setting_that_the_mode_ignores_is_warned_of():
    with pytest.warns(match=r"filter\.epsilon"):
        sh.Firmware("acc-road", {"filter.epsilon": 7}, board="posix", role="guard")


@pytest.mark.parametrize("name", BOARDS)
def test_each_board_has_its_port_and_is_in_the_help(name):
    board, port = load_board(name), files("safehold_firmware") / "ports" / name
    assert board.name == name and (port / "Makefile").is_file() and (port / board.port).is_file()
    assert f"{name}:" in safehold("firmware", "build", "--help").stdout


def test_help_loads_no_board_and_no_link_type():
    program = "import sys, safehold_cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "safehold_firmware.boards" in loaded
    assert not [name for name in loaded if ".boards." in name or ".link.types" in name]
