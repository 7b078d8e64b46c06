"""The monitor's unit, and the tests of mode `hold`, whose units are in filters.py."""

import sympy as sp

import safehold as sh
from safehold_runtime.filter.model_monitor import _c_source
from support.c_units import Unit


def _pendulum():
    angle, spin, u = sp.symbols("angle spin u")
    return sh.Model(
        dynamics={angle: spin, spin: sp.sin(angle) + u},
        inputs={u: (-2, 2)},
        barriers={"slow": 4 - spin**2},
        region={angle: (-4, 4), spin: (-3, 3)},
    )


# A capsule holds a function as a void *, which POSIX allows and -pedantic does not.
UNITS = {"monitor": lambda: Unit(_c_source(_pendulum()), flags=())}
_OF_HOLD = ["hold_candidates", "hold_closed_forms", "hold_edges", "hold_margins", "hold_search"]
_OF_HOLD += ["memory", "usual_qp"]
TESTS = [f"runtime/cbf/test_{name}.py" for name in _OF_HOLD]
