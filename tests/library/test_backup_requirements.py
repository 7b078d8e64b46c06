"""Where mode `backup` cannot run, each way in says so before it derives or builds anything."""

import pytest
import sympy as sp

import safehold as sh
from safehold_runtime.filter import kernel

DEFAULTS = {"filter.mode": "backup", "sampling.rate": 50, "uncertainty.jitter": 0.01}
WAYS_IN = {
    "SafetyFilter": sh.SafetyFilter,
    "simulate": sh.simulate,
    "run": sh.run,
    "bench": sh.bench,
    "sweep": lambda model: sh.sweep(model, vary={"filter.alpha": [1, 2]}),
    "certify": sh.certify,
    "Firmware": lambda model: sh.Firmware(model, board="stm32f405", role="guard"),
}


def leaks(count, **more):
    """That many states, of which the input drives the first."""
    states, u = sp.symbols(f"x:{count}"), sp.Symbol("u")
    return sh.Model(
        name="leaks",
        dynamics={x: -x for x in states} | {states[0]: u},
        inputs={u: (-1, 1)},
        barriers=1 - states[0],
        defaults=DEFAULTS | {"initial": dict.fromkeys(states, 0)},
        **more,
    )


@pytest.mark.parametrize("way_in", WAYS_IN.values(), ids=WAYS_IN)
def test_a_model_that_is_too_large_is_refused_at_once(way_in, empty_cache):
    with pytest.raises(sh.InputError, match=r"at most 64 states.* leaks has 70 and 1; mode 'hold'"):
        way_in(leaks(70))
    assert not list(empty_cache.iterdir())


@pytest.mark.parametrize("way_in", WAYS_IN.values(), ids=WAYS_IN)
def test_with_no_compiler_the_user_is_told_at_once(way_in, empty_cache, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(sh.InputError, match=r"C alone, and no C compiler was found.*apt install"):
        way_in(leaks(2))
    assert not list(empty_cache.iterdir())


def test_a_cached_build_needs_no_compiler(monkeypatch):
    model = leaks(1, backup={"x0": 0})
    with_compiler = sh.SafetyFilter(model).step([0.99], [1.0])
    kernel._extension.cache_clear()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert sh.SafetyFilter(model).step([0.99], [1.0]) == with_compiler
    assert with_compiler[0][0] < 0.5
