"""What `safehold models` says of the backup laws that were found for a scenario, as plain data."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from safehold_runtime.cbf.backup.laws import UNBOUNDED, Law, Laws
from safehold_runtime.filter.backup.kernel import BackupKernel, Rest, give_laws, new_kernel
from safehold_runtime.scenario import Scenario

_STILL = 1e-6
"""A state is at rest if its rate is under this share of the terms that make it up."""


def laws_facts(scenario: Scenario) -> dict[str, Any]:
    """The settings, and each law. They are sought unless the scenario holds them."""
    scenario.require_filter()
    laws, s = scenario.with_laws().laws, scenario.settings
    assert laws
    kernel = new_kernel(scenario.model)
    return {
        "found_for": {
            **{"rate": scenario.keys.sampling.rate, "delay": s.delay, "jitter": s.jitter},
            **{"drops": s.drops, "noise": dict(zip(scenario.model.states, s.noise, strict=True))},
        },
        "laws": [
            _law_facts(scenario, kernel, law) | {"saved": next(iter(laws.saved[k:]), None)}
            for k, law in enumerate(laws.laws)
        ],
    }


def _law_facts(scenario: Scenario, kernel: BackupKernel, law: Law) -> dict[str, Any]:
    """An orbit's trim, gains and latches are those of its first station."""
    model, settings, at = scenario.model, scenario.settings, law.stations[0]
    states, inputs = model.states, model.input_names
    give_laws(kernel, model, Laws(1, (law,)))
    has_home = kernel.configure(list(scenario.values.parameters.values()), settings)
    rest, moving = Rest(*kernel.at_rest()), _moving(kernel, law, states)
    latched = {states[i]: (at.state[i], k) for i, k in enumerate(law.latch_of) if k >= 0}
    lap = len(law.stations)
    if lap > 1:
        kind = "orbit"
    elif not (np.any(at.gain) or np.any(law.offset)):
        kind = "constant input"
    else:
        kind = "cruise" if moving else "equilibrium"
    return {
        "kind": kind,
        "state": dict(zip(states, at.state, strict=True)),
        "input": dict(zip(inputs, at.input, strict=True)),
        "moving": moving if lap == 1 else {},
        "latches": {
            name: {
                "weights": _nonzero(states, at.latch[k]),
                "lower": trim + law.lower[k] if law.lower[k] > -UNBOUNDED else None,
                "upper": trim + law.upper[k] if law.upper[k] < UNBOUNDED else None,
                "offsets": _nonzero(inputs, [row[k] for row in law.offset]),
            }
            for name, (trim, k) in latched.items()
        },
        "gains": {u: _nonzero(states, row) for u, row in zip(inputs, at.gain, strict=True)},
        "largest_errors": {
            name: most
            for name, most, is_fed in zip(states, law.most, np.any(at.gain, axis=0), strict=True)
            if is_fed and most < UNBOUNDED
        },
        "lap": {
            "samples": lap,
            "seconds": lap * settings.period,
            "turning": states[law.turning],
            "turns": law.turns,
            "ranges": {
                name: (min(column), max(column))
                for name, *column in zip(states, *(s.state for s in law.stations), strict=True)
            },
        }
        if lap > 1
        else None,
        "home": {
            name: radius * rest.largest if math.isfinite(radius) else None
            for name, radius in zip(states, rest.radii, strict=True)
        }
        if has_home
        else None,
        "pace": kernel.pace() if has_home else None,
    }


def _moving(kernel: BackupKernel, law: Law, states: tuple[str, ...]) -> dict[str, float]:
    """The rate of each state that goes on changing at the trim."""
    at = law.stations[0]
    rows = np.frombuffer(kernel.expansion(at.state, at.input)).reshape(len(states), -1)
    point = np.maximum(np.abs([*at.state, *at.input]), 1)
    terms = np.abs(rows[:, 1 : 1 + len(point)]) @ point
    return _nonzero(states, np.where(abs(rows[:, 0]) > _STILL * terms, rows[:, 0], 0).tolist())


def _nonzero(names: Iterable[str], values: Iterable[float]) -> dict[str, float]:
    return {name: value for name, value in zip(names, values, strict=True) if value}
