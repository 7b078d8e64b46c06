"""Control barrier function filters that stay safe between samples.

>>> import sympy as sp, safehold as sh
>>> p, v, u = sp.symbols("p v u")
>>> cart = sh.Model(dynamics={p: v, v: u}, inputs={u: (-2, 2)}, barriers={"wall": 10 - p})
>>> sh.SafetyFilter(cart, mode="nominal", alpha=2.0).step([9.5, 0.75], [2.0])
(array([-1.]), <Status.OK: 0>)

The names in `__all__` are the library. Every submodule is internal and may change.
"""

import gc
from importlib import import_module
from typing import TYPE_CHECKING

from safehold_runtime import __version__ as __version__
from safehold_runtime.errors import InputError, LinkError, ModelError, SafeholdError
from safehold_runtime.status import Status

if TYPE_CHECKING:
    from safehold.certifying.function import certify
    from safehold.filtering import SafetyFilter
    from safehold_runtime.model.loading import load_model
    from safehold_runtime.model.model import Model
    from safehold_runtime.proof.certificate import Certificate

__all__ = [
    "Certificate",
    "InputError",
    "LinkError",
    "Model",
    "ModelError",
    "SafeholdError",
    "SafetyFilter",
    "Status",
    "certify",
    "load_model",
]

# These need SymPy, which is slow to import, so they load on first use.
_HOMES = {
    "Certificate": "safehold_runtime.proof.certificate",
    "Model": "safehold_runtime.model.model",
    "SafetyFilter": "safehold.filtering",
    "certify": "safehold.certifying.function",
    "load_model": "safehold_runtime.model.loading",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'safehold' has no attribute {name!r}")
    was_collecting = gc.isenabled()
    gc.disable()  # Collecting in vain would take two fifths of that time.
    try:
        globals()[name] = getattr(import_module(_HOMES[name]), name)
    finally:
        if was_collecting:
            gc.enable()
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
