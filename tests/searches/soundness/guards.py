"""The filters under test. Each takes and gives values in the zoo's own units."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

import safehold as sh
from safehold_runtime.cbf.reference import hold
from safehold_runtime.control.sampling import make_controller
from safehold_runtime.filter.source import filter_source
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.layers import Layer
from searches.soundness.units import adjustable
from searches.zoo import ZOO

UNCERTAINTIES = {
    "exact": {},
    "jitter": {"jitter": 0.004},
    "delay": {"delay": 0.012},
    "noise": {"noise": 0.003},
    "all": {"delay": 0.005, "jitter": 0.002, "noise": 0.001, "drops": 1},
}


def scenario_of(name, mode, uncertainty="exact", kind="periodic", rate=50.0, **keys):
    """Of a model as the zoo has it."""
    allowed = dict(UNCERTAINTIES[uncertainty])
    allowed["noise"] = dict.fromkeys(ZOO[name].states, allowed.get("noise", 0.0))
    table = {"uncertainty": {"delay": 0.0, "jitter": 0.0, "drops": 0} | allowed, "trace.points": []}
    if name == "acc-paper":  # Its own start is at the edge of the region.
        table["initial"] = {"v": 15.0, "gap": 600.0}
    table |= {"filter.mode": mode, "sampling.kind": kind, "sampling.rate": rate}
    return _scenario(ZOO[name], table | keys)


def scenario_in(name, units, conditions, parameters=None, **keys):
    """Of its adjustable form."""
    allowed = _settings(name, units, conditions)
    table = {"sampling.rate": allowed.pop("rate"), "filter.alpha": allowed.pop("alpha")}
    table["parameters"] = _parameters(units, conditions) | (parameters or {})
    return _scenario(adjustable(name), table | {"uncertainty": allowed} | keys)


def _scenario(model, table):
    return Scenario.from_layers([Layer.of(model.name, {"model": "zoo", **table})], {"zoo": model})


def _settings(name, units, conditions):
    noise = dict(zip(ZOO[name].states, (conditions.noise * units.states).tolist(), strict=True))
    keys = ("rate", "alpha", "delay", "jitter", "drops")
    return {key: getattr(conditions, key) for key in keys} | {"noise": noise}


def _parameters(units, conditions):
    return units.parameters | {"strength": conditions.strength}


class Host:
    """`SafetyFilter` in mode `hold`."""

    tolerance = 1e-11
    """Of an input's limits, relative to their size."""

    def __init__(self, name, units, backend):
        self._name, self._units = name, units
        self._filter = sh.SafetyFilter(adjustable(name), "hold", rate=10, backend=backend)

    def configure(self, conditions):
        settings = _settings(self._name, self._units, conditions)
        self._filter.configure(_parameters(self._units, conditions), **settings)

    def reset(self, held):
        self._filter.reset(None if held is None else held * self._units.inputs)

    def step(self, tick, x, desired, acting):
        u, status = self._filter.step(x * self._units.states, desired * self._units.inputs)
        return u / self._units.inputs, status, 1


class Candidates(Host):
    """The Python filter without its first boxes, so that nearly every answer is a candidate."""

    def __init__(self, name, units):
        super().__init__(name, units, "python")

    def step(self, *arguments):
        with mock.patch.object(hold, "ROUNDS", 0):
            return super().step(*arguments)


class Sampler:
    """A scenario's filter behind its sampling rule."""

    tolerance = Host.tolerance

    def __init__(self, scenario, units):
        self._scenario, self._units = scenario, units

    def reset(self, held):
        self._rule = make_controller(self._scenario, desired_input=lambda t, x: self._desired)

    def step(self, tick, x, desired, acting):
        units, t = self._units, tick / self._scenario.keys.sampling.rate
        self._desired, held = (desired * units.inputs).tolist(), (acting.u * units.inputs).tolist()
        decision = self._rule.sample(tick, t, (x * units.states).tolist(), held, acting.tick, False)
        return decision.u / units.inputs, decision.status, decision.ticks


class Board:
    """Mode `hold` as a board has it: generated C in single precision."""

    tolerance = 1e-6

    def __init__(self, name, units):
        self._name, self._units, self._library = name, units, single_precision(adjustable(name))
        self._filter = ctypes.create_string_buffer(self._library.filter_size())
        self._is_usable = False

    def configure(self, conditions):
        c, given = conditions, adjustable(self._name).parameters
        parameters = {**given, **_parameters(self._units, c)}.values()
        settings = [c.alpha, 1 / c.rate, c.delay, c.jitter, c.drops, *c.noise * self._units.states]
        self._is_usable = self._library.set_up(self._filter, floats(parameters), floats(settings))

    def reset(self, held):
        known = None if held is None else floats(held * self._units.inputs)
        self._library.safehold_reset(self._filter, known)

    def step(self, tick, x, desired, acting):
        if not self._is_usable:  # Some units take a constant beyond the range of a float.
            return np.zeros(len(desired)), sh.Status.INVALID, 1
        u, x = floats(desired * self._units.inputs), floats(x * self._units.states)
        status = self._library.safehold_step(self._filter, x, u, u)
        return list(u) / self._units.inputs, status, 1


_SET_UP = """
#include <string.h>
int filter_size(void) { return sizeof(filter); }
int set_up(filter *f, const float parameters[], const float given[])
{
    safehold_settings *s = &f->settings;
    memcpy(&f->parameters, parameters, sizeof f->parameters);
    s->alpha = given[0], s->period = given[1], s->delay = given[2], s->jitter = given[3];
    s->drops = (int)given[4], s->epsilon = 1, s->rounding = 0x1p-24f;
    memcpy(s->noise, given + 5, sizeof s->noise);
    return safehold_configure(f);
}
"""


@cache
def single_precision(model, compact=False):
    source = filter_source(model, "hold", single=True, compact=compact)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "safehold_filter.h").write_text(source.header)
        Path(folder, "f.c").write_text(source.code + _SET_UP)
        subprocess.run(
            ["cc", "-shared", "-fPIC", "f.c", "-o", "f.so", "-lm"], cwd=folder, check=True
        )
        return ctypes.CDLL(str(Path(folder, "f.so")))


def floats(values):
    return (ctypes.c_float * len(values))(*values)
