"""Filters that between them take the branches of mode `backup`'s configuration."""

import sympy as sp

import safehold as sh
from safehold_runtime.filter.kernel import _extension_source
from support.c_units import Unit
from support.c_units.filters import filter_unit


def _rough():
    x, v, u, d = sp.symbols("x v u d")
    return sh.Model(
        dynamics={x: v, v: u - sp.Abs(v) * v + sp.sin(x) + d},
        inputs={u: (-8, 8)},
        disturbances={d: (-0.1, 0.1)},
        barriers={"wall": 10 - x - x**3},
        constraints={"power": 100 - u * v},
        backup={u: -25 * (x - sh.latch(x)) - 10 * v},
    )


def _braking():
    road = sh.load_model("acc-road")
    return road.replace(backup=dict(road.fallback))


def _turning():
    x, y, heading, w = sp.symbols("x y heading w")
    return sh.Model(
        dynamics={x: sp.cos(heading), y: sp.sin(heading), heading: w},
        inputs={w: (-1, 1)},
        barriers={"fence": 100 - x**2 - y**2},
    )


UNITS = {
    "backup-floors": lambda: Unit(_extension_source(_braking(), "backup")),
    "backup-found": lambda: Unit(_extension_source(_turning(), "backup")),
    "backup-latches": lambda: filter_unit(_rough(), "backup", single=True),
}
TESTS = [f"runtime/cbf/test_backup{part}.py" for part in ("", "_tubes", "_undefined")]
TESTS += ["runtime/filter/test_lags.py", "runtime/filter/test_found_laws.py"]
