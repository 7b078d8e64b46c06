"""The operations of graph.py, on whole arrays. This module does not import SymPy."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_RENAMED: dict[str, Callable[..., Any]] = {
    **{"sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"and": np.logical_and, "or": np.logical_or, "if": np.where},
    **{f"a{f}": getattr(np, f"arc{f}") for f in ("sin", "cos", "tan", "tan2")},
    **{f"a{f}": getattr(np, f"arc{f}") for f in ("sinh", "cosh", "tanh")},
    "heaviside": lambda x: np.heaviside(x, 0.5),
}
"""Those that NumPy has under another name."""


@cache
def numpy_operation(name: str) -> Callable[..., Any]:
    found = _RENAMED.get(name) or getattr(np, name, None)
    return found or np.vectorize(getattr(math, name), otypes=[float])
