"""What tells one campaign from another, wherever their files lie."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from safehold.sweeping.campaign import Campaign
from safehold_runtime.model.definition.model import model_of
from safehold_runtime.model.storage.data import model_to_json

# What format 1 began with. Stored sweeps hold a hash of just these, so none may come or go.
_MODEL_KEYS = (
    "format name parameters units inputs disturbances region dynamics barriers floors fallback "
    "nominal"
)
_SCENARIO_KEYS = {
    **dict.fromkeys(("model", "format", "controller", "duration", "seed", "initial", "parameters")),
    "filter": "mode alpha epsilon desired solver backend",
    "sampling": "kind rate c max_hold",
    "trace": "points time_column time_unit column unit where state",
    "uncertainty": "delay jitter noise drops",
    "faults": "delay jitter noise extreme frozen nan drop corrupt duplicate reorder stray "
    "boot_text batch outages",
    "plant": "model parameters disturbances",
    "link": "watchdog timeout",
    "budget": "solve_us lateness_us round_trip_us codec_us end_to_end_us",
}
_OUTSIDE_KEYS = "python fmu names step"


@dataclass(frozen=True)
class SweepIdentity:
    lasting: str
    """A hash that is the same in every release, as it leaves out keys added since the first."""
    exact: str
    """A hash of every key that this release has."""


def identify(campaign: Campaign) -> SweepIdentity:
    axes = ", ".join(f"Axis(keys={axis.keys!r}, values={axis.values!r})" for axis in campaign.axes)
    lasting = hashlib.sha256(f"('0.1.0', [{axes}], {campaign.seeds})".encode())
    whole = hashlib.sha256()
    models: dict[object, tuple[str, str]] = {}
    plants: dict[str, str] = {}
    for cell in campaign.cells:
        scenario, trace = cell.setup.scenario, cell.setup.trace
        table = scenario.table()
        table["controller"] = Path(scenario.keys.controller or "").name
        table["trace"].pop("file", None)
        for key in table["plant"].keys() & {"python", "fmu"}:
            table["plant"][key] = Path(table["plant"][key]).name
        first = {
            key: _only(table[key], inner) if inner else table[key]
            for key, inner in _SCENARIO_KEYS.items()
            if key in table
        }
        for model in {scenario.model, scenario.plant_model} - models.keys():
            text = model_to_json(model_of(model))
            models[model] = text, json.dumps(_only(json.loads(text), _MODEL_KEYS))
        table["model"], first["model"] = models[scenario.model]
        table["plant"]["model"], first["plant"]["model"] = models[scenario.plant_model]
        whole.update(json.dumps(table, sort_keys=True).encode())
        whole.update(scenario.laws.json() if scenario.laws else b"")
        lasting.update((json.dumps(first, sort_keys=True) + repr(cell.sources)).encode())
        if outside := scenario.keys.plant.outside:
            if outside not in plants:
                plants[outside] = hashlib.sha256(repr(cell.plant_sources).encode()).hexdigest()
            own = _only(table["plant"], _OUTSIDE_KEYS)
            lasting.update(json.dumps([own, plants[outside]], sort_keys=True).encode())
        lasting.update(trace.times.tobytes() + trace.values.tobytes() if trace else b"")
    whole.update(lasting.digest())
    return SweepIdentity(lasting.hexdigest(), whole.hexdigest())


def _only(table: dict[str, Any], keys: str) -> dict[str, Any]:
    return {key: table[key] for key in keys.split() if key in table}
