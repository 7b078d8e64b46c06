"""A step in mode `backup`, against a plain rollout of its law, the period, and found laws."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import safehold as sh
from parts.common import QUICK, require, table
from safehold_runtime.cbf.backup.law import law_of
from safehold_runtime.filter.backup.homing import aim_of
from safehold_runtime.filter.backup.kernel import Offer
from safehold_runtime.filter.safety_filter import backup_of, laws_of, settings_of
from safehold_runtime.model.definition.model import compiled_of
from safehold_runtime.record.names import SAMPLES

EXAMPLES = Path(__file__).parents[2] / "examples" / "backup"
NAMES = ["planar", "cartpole", "segway", "quadrotor"]
_ROLLOUTS = 12


def rollouts(guard: sh.SafetyFilter) -> list[Callable[[Any, int], Any]]:
    """From a state for some periods: of the law sampled and held, and of it in continuous time."""
    model, law, settings = guard.model, law_of(guard.model), settings_of(guard)
    gains = aim_of(compiled_of(model), tuple(guard.parameters.values()), settings).gains
    known = {sp.Symbol(name, real=True): value for name, value in guard.parameters.items()}
    known |= dict(zip(law.gains, gains, strict=True)) | dict.fromkeys(model.disturbances, 0)
    x, (lower, upper) = list(model.dynamics), np.transpose(model.values().limits)

    def function(arguments: list[Any], exprs: Any) -> Any:
        return sp.lambdify(arguments, [e.xreplace(known) for e in exprs], "math", cse=True)

    rates = function([x, list(model.inputs)], model.dynamics.values())
    inputs, latched = (
        function([x, list(law.latches)], law.inputs),
        function([x], law.latches.values()),
    )

    def held(state: Any, periods: int) -> Any:
        latches = latched(state)
        for _ in range(periods):
            u = np.clip(inputs(state, latches), lower, upper).tolist()
            span = 0, settings.period
            state = solve_ivp(lambda _, y, u=u: rates(y, u), span, state, first_step=span[1]).y[
                :, -1
            ]
        return state

    def continuous(state: Any, periods: int) -> Any:
        latches = latched(state)

        def closed(_: float, y: Any) -> Any:
            return rates(y, np.clip(inputs(y, latches), lower, upper))

        return solve_ivp(closed, (0, periods * settings.period), state)

    return [held, continuous]


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    began = time.thread_time()
    function(*arguments)
    return time.thread_time() - began


def compare(name: str) -> list[Any]:
    run = sh.simulate(EXAMPLES / f"{name}.py")
    require(run.summary["safe"] and run.summary["statuses"]["ok"] == run.summary["samples"], name)
    rows, columns = run._stored.table(SAMPLES), run._stored.sample_columns
    states = np.array([rows[column] for column in columns.states.values()]).T.copy()
    guard = sh.SafetyFilter.from_scenario(EXAMPLES / f"{name}.py")
    contestants, passes, others = rollouts(guard), [], []
    chosen = np.linspace(0, len(states) - 1, _ROLLOUTS).astype(int).tolist()
    for _ in range(1 if QUICK else 3):
        guard.reset(guard.model.values().fallback)
        steps, periods, rolled = [], [], []
        for i, x in enumerate(states):
            steps.append(seconds(guard.step, x))
            periods.append(Offer(*backup_of(guard).offered()).periods + 1)
            rolled += [[seconds(f, x, periods[-1]) for f in contestants]] if i in chosen else []
        passes.append(steps)
        others.append(np.sum(rolled, axis=0))
    step, (held, continuous) = np.median(passes, axis=0), np.median(others, axis=0)
    p50, p99 = np.percentile(step, [50, 99]).tolist()
    period, ours = settings_of(guard).period, step[chosen].sum()
    return [
        *(
            f"`{name}`",
            f"{1 / period:g}",
            max(periods),
            p50 * 1e6,
            p99 * 1e6,
            f"{p99 / period:.0%}",
        ),
        *(float(held / ours), float(continuous / ours)),
    ]


def found_against_given(name: str) -> list[Any]:
    """The example with its `backup` left out. Each filter steps through its own run's samples."""
    given = sh.SafetyFilter.from_scenario(EXAMPLES / f"{name}.py").model
    guards, samples = [], []
    for model in (given, given.replace(backup=None)):
        began = time.process_time()
        guards.append(sh.SafetyFilter.from_scenario(model))
        making = time.process_time() - began
        run = sh.simulate(model)
        require(run.summary["safe"], name)
        rows, columns = run._stored.table(SAMPLES), run._stored.sample_columns
        samples.append(np.array([rows[column] for column in columns.states.values()]).T.copy())
        guards[-1].reset(model.values().fallback)
    times = [list(map(seconds, (g.step for g in guards), xs)) for xs in zip(*samples, strict=True)]
    (usual, p50), (_, p99) = np.percentile(times, [50, 99], axis=0).tolist()
    laws = laws_of(guards[-1])
    assert laws
    return [f"`{name}`", len(laws.laws), making, p50 * 1e6, p99 * 1e6, p50 / usual]


if __name__ == "__main__":
    header = ["Example", "Hz", "Longest tube, periods", "p50, µs", "p99, µs", "p99 / period"]
    header += ["Held rollout / step", "Continuous rollout / step"]
    table("", header, map(compare, NAMES))
    header = ["With no `backup`", "Laws", "Search, s", "p50, µs", "p99, µs", "p50 / given law's"]
    table("", header, map(found_against_given, NAMES[1:2] if QUICK else NAMES))
