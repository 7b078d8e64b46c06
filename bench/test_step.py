"""`make bench`: a filter call and a batch of them, under pytest-benchmark.

A round is one pass over 500 states, so a time in the table is that of 500 calls.
"""

import numpy as np
import pytest
import quadprog

import safehold as sh
from parts.common import microseconds_a_call
from parts.hold import random_states as states_for_hold
from parts.problems import ACC_PAPER, PLANAR, for_quadprog, random_states

PROBLEMS = pytest.mark.parametrize("problem", [ACC_PAPER, PLANAR], ids=lambda p: p.name)


def each(step, states):
    for x in states:
        step(x)


def expected(problem, states):
    return [quadprog.solve_qp(*for_quadprog(problem, x))[0] + problem.push(x) for x in states]


@PROBLEMS
@pytest.mark.parametrize("backend", ["c", "python"])
def test_step(benchmark, problem, backend):
    benchmark.group = f"{problem.name}, {problem.mode}: 500 calls"
    guard = sh.SafetyFilter(sh.load_model(problem.name), problem.mode, backend=backend)
    states = random_states(problem)
    inputs = [guard.step(x)[0] for x in states]
    np.testing.assert_allclose(inputs, expected(problem, states), rtol=1e-9, atol=1e-9)
    benchmark(each, guard.step, states)


@PROBLEMS
def test_step_many(benchmark, problem):
    benchmark.group = f"{problem.name}, {problem.mode}: 500 calls"
    guard = sh.SafetyFilter(sh.load_model(problem.name), problem.mode)
    states = np.array(random_states(problem))
    inputs, _ = benchmark(guard.step_many, states)
    np.testing.assert_allclose(inputs, expected(problem, states), rtol=1e-9, atol=1e-9)


@PROBLEMS
def test_bare_quadprog(benchmark, problem):
    benchmark.group = f"{problem.name}, {problem.mode}: 500 calls"
    calls, solve = [for_quadprog(problem, x) for x in random_states(problem)], quadprog.solve_qp

    def solve_each():
        for g, a, c, b in calls:
            solve(g, a, c, b)

    benchmark(solve_each)


@pytest.mark.parametrize("name", ["planar", "acc-road"])
@pytest.mark.parametrize("mode", ["nominal", "hold"])
def test_mode(benchmark, name, mode):
    benchmark.group = f"{name}, by mode: 500 calls"
    model = sh.load_model(name)
    states = list(states_for_hold(sh.SafetyFilter(model, "hold")))
    benchmark(each, sh.SafetyFilter(model, mode).step, states)


def test_the_default_step_is_20_times_faster_than_bare_quadprog(capsys):
    """The table's rows run one after another. A ratio that is asserted is interleaved instead."""
    states, guard = random_states(ACC_PAPER), sh.SafetyFilter(sh.load_model("acc-paper"))
    step, bare = microseconds_a_call(
        {
            "step": (guard.step, [(x,) for x in states]),
            "quadprog": (quadprog.solve_qp, [for_quadprog(ACC_PAPER, x) for x in states]),
        }
    ).values()
    with capsys.disabled():
        print(f"\nstep {step:.3f} us, bare quadprog {bare:.2f} us: {bare / step:.0f} times faster")
    assert bare / step >= 20
