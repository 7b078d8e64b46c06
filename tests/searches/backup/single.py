"""The single-precision filter that an STM32F405 gets, compiled for the host, for the search."""

import ctypes
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import safehold as sh
from safehold.scenarios import resolve_scenario
from safehold_firmware.backup_fit import in_board_time
from safehold_firmware.boards import load_board
from safehold_runtime.filter.backup import homing
from searches.backup.conditions import laws_for
from searches.backup.models import case

BOARD = load_board("stm32f405").with_crystal(8)
_MOST_IN_FLIGHT = 7
"""In periods. One build has room for all the conditions that the search draws."""
_FLAGS = ["-std=c99", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-w"]
_libraries = {}


def _floats(numbers):
    """A copy in single precision. It is one longer, since C has no empty arrays."""
    return (ctypes.c_float * (len(numbers) + 1))(*numbers)


def _compiled(fit, edits):
    rows = len(fit.model.states) + len(fit.model.input_names) * (_MOST_IN_FLIGHT + 1)
    roomy = replace(fit.settings, drops=_MOST_IN_FLIGHT)
    source = replace(fit, settings=roomy, aim=fit.aim._replace(rows=rows)).source()
    code = source.code
    for old, new in edits:
        assert code.count(old) == 1, old
        code = code.replace(old, new)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "safehold_filter.h").write_text(source.header)
        Path(folder, "safehold_filter.c").write_text(code)
        shim, library = Path(__file__).with_suffix(".c"), f"{folder}/filter.so"
        subprocess.run(["cc", *_FLAGS, f"-I{folder}", shim, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(library)


class BoardFilter:
    """It has what the search asks of a `SafetyFilter`. Each model has one at a time.

    `edits` are pairs of old and new text in its C, which put in a fault.
    """

    def __init__(self, name, conditions, edits=()):
        model, rate, *_ = case(name)
        uncertainty = conditions.uncertainty_of(name)
        changes = {"filter.mode": "backup", "sampling.rate": rate}
        changes |= {f"uncertainty.{key}": value for key, value in uncertainty.items()}
        scenario = resolve_scenario(model, changes).holding(*filter(None, [laws_for(name)]))
        # One build serves all conditions, so no other laws may be sought.
        with mock.patch.object(homing, "_found_laws", side_effect=sh.ModelError("no home")):
            fit = in_board_time(scenario, BOARD, "guard", single=True)
        if (name, edits) not in _libraries:
            _libraries[name, edits] = _compiled(fit, edits)
        self._chip, self._inputs, s = _libraries[name, edits], len(model.inputs), fit.settings
        timing = [s.alpha, s.period, s.delay, s.jitter, s.rounding]
        numbers = map(_floats, [s.noise, fit.aim.start, fit.aim.gains])
        parameters = _floats(list(fit.parameters.values()))
        if not self._chip.load(parameters, _floats(timing), s.drops, s.work, *numbers):
            raise sh.ModelError("the backup has no home in single precision")

    def configure(self, work):
        assert self._chip.set_work(work)

    def reset(self, held):
        self._chip.reset(_floats(held))

    def step(self, x, desired):
        return self._answer(self._chip.step, x, desired)

    def step_many(self, states, desired):
        answers = [self._answer(self._chip.try_state, x, desired) for x in states]
        return list(zip(*answers, strict=True))

    def keep(self, u):
        self._chip.keep(_floats(u))

    def plan(self):
        return self._chip.is_followed(), self._chip.offered_law()

    def _answer(self, function, x, desired):
        status = function(_floats(x), _floats(desired), u := _floats([0.0] * self._inputs))
        return np.array(u[:-1]), sh.Status(status)
