"""The cost of a call and of a build, from 1 to 100 barriers and from 1 to 12 inputs.

The system is x' = u with |u_i| <= 4, among balls of radius 1 whose centres lie 2 to 3 from the
origin. Every barrier depends on every state, so the rows are dense.
"""

import os
import tempfile
import time
from typing import Any

import numpy as np
import quadprog
import sympy as sp

import safehold as sh
from parts.common import QUICK, microseconds_a_call, require, table
from parts.problems import STATES, Array

SIZES = [(1, 1), (10, 1), (100, 1), (10, 2), (100, 2), (10, 6), (1, 12), (10, 12), (100, 12)]
LIMIT = 4.0


def directions(random: np.random.Generator, count: int, size: int) -> Array:
    vectors = random.normal(size=(count, size))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def make_model(centres: Array) -> sh.Model:
    x, u = (sp.symbols(f"{letter}:{centres.shape[1]}") for letter in "xu")
    return sh.Model(
        dynamics=dict(zip(x, u, strict=True)),
        inputs=dict.fromkeys(u, (-LIMIT, LIMIT)),
        barriers={
            f"ball_{i}": sum((xj - c) ** 2 for xj, c in zip(x, centre, strict=True)) - 1
            for i, centre in enumerate(centres.tolist())
        },
    )


def for_quadprog(centres: Array, x: Array, desired: Array) -> tuple[Array, ...]:
    identity, offsets = np.eye(len(x)), x - centres
    bounds = np.concatenate([1 - (offsets**2).sum(axis=1), np.full(2 * len(x), -LIMIT)])
    return identity, desired, np.vstack([2 * offsets, identity, -identity]).T, bounds


def row(barriers: int, inputs: int) -> list[Any]:
    random = np.random.default_rng(0)
    centres = (directions(random, barriers, inputs) * random.uniform(2, 3, (barriers, 1))).round(3)
    states = directions(random, STATES, inputs) * random.uniform(0, 0.9, (STATES, 1))
    # Half of the desired inputs head straight for a ball, and half are gentle.
    desired = 0.05 * directions(random, STATES, inputs)
    desired[::2] = centres[random.integers(barriers, size=STATES // 2)] - states[::2]
    calls = [(x.copy(), u.copy()) for x, u in zip(states, desired, strict=True)]

    guards, build_s = {}, {}
    for mode in ("nominal", "hold"):
        sp.core.cache.clear_cache()
        began = time.perf_counter()
        timing = {"rate": 1000} if mode == "hold" else {}
        guards[mode] = sh.SafetyFilter(make_model(centres), mode, backend="c", **timing)
        build_s[mode] = time.perf_counter() - began

    problems = [for_quadprog(centres, *call) for call in calls]
    answers = [quadprog.solve_qp(*problem) for problem in problems]
    for call, problem, answer in zip(calls, problems, answers, strict=True):
        (u, status), (held, held_status) = (guard.step(*call) for guard in guards.values())
        require(np.allclose(u, answer[0], 1e-9, 1e-9), f"{u} is not quadprog's {answer[0]}")
        require(bool((held @ problem[2] >= problem[3] - 1e-9).all()), f"{held} breaks a row")
        require(status == held_status == sh.Status.OK, f"{status!r} and {held_status!r} at {call}")
    contestants = {mode: (guard.step, calls) for mode, guard in guards.items()}
    times = microseconds_a_call(contestants | {"quadprog": (quadprog.solve_qp, problems)}, 15)
    active = np.mean([answer[4][:barriers].any() for answer in answers])
    return [barriers, inputs, f"{active:.0%}", *times.values(), *build_s.values()]


if __name__ == "__main__":
    header = ["Barriers", "Inputs", "Active", "`nominal`, µs", "`hold`, µs", "Bare quadprog, µs"]
    with tempfile.TemporaryDirectory() as os.environ["SAFEHOLD_CACHE"]:
        sh.SafetyFilter(make_model(np.array([[5.0]])), "nominal")  # The imports are no build time.
        table(
            "Cost by size",
            [*header, "Build `nominal`, s", "Build `hold`, s"],
            [row(*size) for size in (SIZES[:4] if QUICK else SIZES)],
        )
