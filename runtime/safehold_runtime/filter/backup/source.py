"""Mode `backup`'s part of the C configuration."""

from typing import Any

from safehold_runtime import limits
from safehold_runtime.cbf import conditions
from safehold_runtime.cbf.backup.aim import Aim
from safehold_runtime.cbf.backup.causes import Cause
from safehold_runtime.cbf.backup.functions import backup_functions
from safehold_runtime.cbf.backup.laws import Laws, tables
from safehold_runtime.model.definition.model import Model

_FILES = (
    *("bounds", "forms", "matrices", "set", "ellipsoid", "timing", "linearise", "sample", "period"),
    *("home", "metric", "rest", "design", "steering", "tube", "damping", "plan", "offer", "backup"),
)
"""The files of csrc/backup that a filter needs. The host's binding adds starts.c, for proofs."""


def backup_context(model: Model, aim: Aim | None) -> dict[str, Any]:
    derived, inputs = backup_functions(model), len(model.inputs)
    rows = aim.rows if aim else len(model.states) + limits.BACKUP_IN_FLIGHT
    laws = aim and aim.laws
    steering = min(2 * inputs * len(model.barriers), 8 * inputs + 8)
    return {
        "rows": conditions.controller(model, "off").hard + steering,
        "backup": {
            **vars(derived),
            "rows": -(-rows // 4) * 4,
            "aim": aim,
            "causes": [cause.name for cause in Cause],
            "files": (*_FILES, "given_law" if model.backup else "found_laws"),
            "of_law": ("law", "law_slopes", "latch_slopes"),
            "finds_laws": not model.backup,
            "laws": len(laws.laws) if laws else 1 if model.backup else limits.LAWS,
            "most_forks": max(len(laws.forks), 1) if laws else limits.FORKS,
            "tables": _initialisers(model, laws) if laws else {},
        },
    }


def _initialisers(model: Model, laws: Laws) -> dict[str, list[list[Any]]]:
    """The fields of each struct as nested lists, by the name of its type."""
    every = tables(laws, len(model.states), len(model.inputs))
    return {
        name: [[field.tolist() for field in row] for row in table]
        for name, table in zip(("law", "station", "fork"), every, strict=True)
    }
