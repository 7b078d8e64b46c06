"""Open a run folder, whole or cut short. No code in it, or named by it, is run unless asked."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from safehold_runtime.errors import InputError
from safehold_runtime.model.loading import BUILT_IN, load_model
from safehold_runtime.model.model import Model
from safehold_runtime.record import names
from safehold_runtime.record.columns import PlantColumns, SampleColumns
from safehold_runtime.record.summary import FORMAT, Summary, summarise, verdict
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.loading import read_layer
from safehold_runtime.status import Status

Table = dict[str, NDArray[np.float64]]
"""Columns by name. A status is its number."""
_NUMBERS = {status.name.lower(): str(status.value) for status in Status}


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    scenario: Scenario
    summary: Summary

    @property
    def plant_columns(self) -> PlantColumns:
        return PlantColumns.of(self.scenario.model, self.scenario.plant_model)

    @property
    def sample_columns(self) -> SampleColumns:
        return SampleColumns.of(self.scenario.model)

    def chunks(self, name: str, rows: int = 50_000) -> Iterator[Table]:
        """plant.csv or samples.csv, some rows at a time. Nothing if the file is absent."""
        path = self.folder / name
        wanted = (self.plant_columns if name == names.PLANT else self.sample_columns).header
        if not path.is_file():
            return
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            if not (first := file.readline()).endswith("\n"):
                return
            header = first.strip().split(",")
            for column in (column for column in wanted if column not in header):
                raise InputError(
                    f"{path} has no column {column!r}: its first line is {first.strip()!r:.60}. "
                    "It must stay as Safehold wrote it, in UTF-8 with commas and no quotes"
                )
            line_number = 2
            while lines := list(islice(file, rows)):
                # A line with no end or status may have been cut by a kill, within a number.
                kept = lines if lines[-1].endswith(("\n", *_NUMBERS)) else lines[:-1]
                if whole := [_numeric(line) for line in kept if not line.isspace()]:
                    yield dict(zip(header, _parse(whole, header, path, line_number).T, strict=True))
                line_number += len(lines)

    def table(self, name: str) -> Table | None:
        """All of plant.csv or samples.csv. None if it has no rows."""
        if not (chunks := list(self.chunks(name))):
            return None
        return {column: np.concatenate([chunk[column] for chunk in chunks]) for column in chunks[0]}


def open_run(folder: Path, *, run_code: bool = False) -> StoredRun:
    """The summary of a run that never finished is made up from its rows, and is never `safe`."""
    if not (folder / names.SCENARIO).is_file():
        raise InputError(f"{folder} is not a run folder: it has no scenario.toml")
    stored = _stored_summary(folder / names.SUMMARY)
    layer = read_layer(folder / names.SCENARIO)
    plant = layer.table.get("plant")
    references = {"model": layer.table.get("model")}
    references["plant.model"] = plant.get("model") if isinstance(plant, dict) else None
    models = {
        reference: _model(folder, key, reference, run_code=run_code)
        for key, reference in references.items()
        if isinstance(reference, str)
    }
    scenario = Scenario.from_layers([layer], models)
    run = StoredRun(folder, scenario, summarise(scenario, stored))
    if run.summary["ended"] == "cut short" or run.summary["min_h"] is None:
        _recover(run)
    return run


def _stored_summary(path: Path) -> Summary:
    if not path.is_file():
        return {}
    try:
        summary = json.loads(path.read_bytes())
        found = summary["format"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a Safehold summary") from None
    if found != FORMAT:
        raise InputError(f"{path} has format {found!r}; upgrade Safehold to read it")
    return dict(summary)


def _model(folder: Path, key: str, reference: str, *, run_code: bool) -> Model:
    """The model as it was when the run was made, even if a built-in has changed since."""
    stored = folder / names.MODELS[key]
    if reference in BUILT_IN and stored.is_file():
        return load_model(stored)
    if reference in BUILT_IN or reference.endswith(".json") or run_code:
        return load_model(reference)
    raise InputError(
        f"{folder / names.SCENARIO}: {key} is Python code ({reference}), which reading a folder "
        "does not run. Pass --run-code if you trust it"
    )


def _recover(run: StoredRun) -> None:
    summary = run.summary
    counts = np.zeros(len(Status), int)
    summary["samples"] = 0
    for chunk in run.chunks(names.SAMPLES):
        summary["samples"] += len(chunk["t"])
        summary["duration"] = max(summary["duration"], float(chunk["t"][-1]))
        counts += [np.sum((chunk["status"] == s) & (chunk["updated"] > 0)) for s in Status]
    summary["updates"] = int(counts.sum())
    summary["statuses"] = dict(zip(_NUMBERS, counts.tolist(), strict=True))
    columns = run.plant_columns
    for chunk in run.chunks(names.PLANT):
        summary["duration"] = max(summary["duration"], float(chunk["t"][-1]))
        summary["final_state"] = {name: float(chunk[c][-1]) for name, c in columns.states.items()}
        for name, column in columns.barriers.items():
            i = int(np.argmin(chunk[column]))
            if summary["min_h"] is None or chunk[column][i] < summary["min_h"]:
                least = float(chunk[column][i]), float(chunk["t"][i]), name
                summary["min_h"], summary["min_h_time"], summary["min_h_barrier"] = least
    summary["ground_truth"] = False  # Rows say nothing of the time between them.
    summary["safe"] = verdict(summary)


def _numeric(line: str) -> str:
    head, _, last = line.rstrip().rpartition(",")
    return f"{head},{_NUMBERS.get(last, last)}"


def _parse(lines: list[str], header: list[str], path: Path, first: int) -> NDArray[np.float64]:
    try:
        values = np.loadtxt(lines, delimiter=",", ndmin=2, comments=None)
        if values.shape[1] == len(header):
            return values
    except ValueError:
        pass
    if len(lines) == 1:
        cells = lines[0].split(",")
        found = f"it has {len(cells)}"
        if len(cells) == len(header):
            odd = (f"{c} is {x!r:.40}" for c, x in zip(header, cells, strict=True) if _is_odd(x))
            found = next(odd, f"{lines[0]!r:.100}")
        raise InputError(f"{path}, line {first}: expected {len(header)} numbers; {found}")
    return np.vstack([_parse([line], header, path, first + i) for i, line in enumerate(lines)])


def _is_odd(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return True
    return not cell.isascii()
