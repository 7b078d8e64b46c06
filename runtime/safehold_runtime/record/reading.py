"""Open a run folder, whole or cut short. No code in it, or named by it, is run unless asked."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from msgspec.structs import replace as replace_keys

from safehold_runtime import limits
from safehold_runtime.errors import InputError
from safehold_runtime.filter.safety_filter import with_given_law
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.definition.model import Model, compiled_of, model_of
from safehold_runtime.model.storage.data import BUILT_IN, built_in_model, read_model
from safehold_runtime.model.storage.derived import derived
from safehold_runtime.model.storage.loading import load_model
from safehold_runtime.model.symbolic.time_limit import time_limit
from safehold_runtime.monitor.assumptions import barrier_function
from safehold_runtime.monitor.minima import barrier_figures
from safehold_runtime.record import names
from safehold_runtime.record.changes import FORMAT_WITH_CHANGES, Configuration, change_header
from safehold_runtime.record.columns import (
    SAMPLE_COUNTS,
    ArraysByColumn,
    PlantColumns,
    SampleColumns,
)
from safehold_runtime.record.stored_summary import read_summary
from safehold_runtime.record.stored_table import read_chunks
from safehold_runtime.record.summary import (
    FIRST_TO_FIND_LAWS,
    OWN_DESIRED,
    Summary,
    status_counts,
    summarise,
    verdict,
)
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.layers import lookup
from safehold_runtime.scenario.loading import read_layer
from safehold_runtime.scenario.stored_laws import LAWS
from safehold_runtime.scenario.tolerances import barrier_range
from safehold_runtime.status import Status

__all__ = ["ArraysByColumn", "StoredRun", "open_run", "recover"]

_FILES = (names.SCENARIO, names.SUMMARY, *names.TABLES)
_SECONDS, _SECONDS_PER_BYTE = 4.0, 5e-6

_code_seconds: Callable[[CompiledModel], float]
_code_seconds = derived("safehold_runtime.model.storage.rebuilding:code_seconds")


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    scenario: Scenario
    summary: Summary
    is_trusted: bool = False
    stamp: str = ""
    """A digest of the folder's scenario and summary, for a run that may outlive them."""

    def stamped(self) -> Self:
        return replace(self, stamp=_stamp(self.folder))

    @property
    def is_replaced(self) -> bool:
        """Whether the folder has ceased to be this run's."""
        return bool(self.stamp) and self.stamp != _stamp(self.folder)

    def time_limit(self) -> AbstractContextManager[None]:
        """Enter this to derive a filter, a monitor or an integrator from the stored models."""
        models = self.scenario.model, self.scenario.plant_model
        return _algebra(self.folder, models, self.is_trusted)

    def scenario_to_replay(self) -> Scenario:
        """The scenario with the recorded filter's back end, and its backup or its laws."""
        scenario = self.scenario
        if self.summary["backend"] == "python":
            scenario = scenario.with_keys(
                filter=replace_keys(scenario.keys.filter, backend="python")
            )
        if not scenario.finds_laws:
            return scenario
        if self.summary["filter_revision"] < FIRST_TO_FIND_LAWS:
            with self.time_limit():
                model = compiled_of(with_given_law(model_of(scenario.model)))
            return replace(scenario, model=model)
        if scenario.laws_text and not scenario.laws:
            raise InputError(
                f"the laws in {self.folder} were found for other parameters, timing or noise than "
                f"its {names.SCENARIO} has. Restore whichever file was changed"
            )
        return replace(scenario, is_replayed=bool(scenario.laws))

    @property
    def plant_columns(self) -> PlantColumns:
        return PlantColumns.of(self.scenario.model, self.scenario.plant_model)

    @property
    def sample_columns(self) -> SampleColumns:
        return SampleColumns.of(self.scenario.model)

    def chunks(self, name: str, rows: int = 50_000) -> Iterator[ArraysByColumn]:
        """One of the tables, about `rows` rows at a time. Nothing if the file is absent."""
        if not (path := self.folder / name).is_file():
            return
        if self.is_replaced:
            raise InputError(
                f"{self.folder} has been replaced or edited since this run was recorded there, so "
                "its rows may be another run's. load_run reads what it holds now"
            )
        is_plant, latest = name == names.PLANT, -np.inf
        header = (self.plant_columns if is_plant else self.sample_columns).header
        if name == names.CHANGES:
            header = change_header(self.scenario.model)
        counts = SAMPLE_COUNTS if name == names.SAMPLES else ()
        is_finished = self.summary["ended"] != "cut short"
        for chunk in read_chunks(path, header, counts, rows, is_finished=is_finished):
            if not counts and (back := chunk["t"][np.diff(chunk["t"], prepend=latest) < 0]).size:
                raise InputError(f"{path}: t goes back to {back[0]:g} s. Sort the rows by t")
            latest = chunk["t"][-1]
            yield chunk

    def table(self, name: str) -> ArraysByColumn | None:
        """All of a table. None if it has no rows."""
        if not (chunks := list(self.chunks(name))):
            return None
        return {column: np.concatenate([chunk[column] for chunk in chunks]) for column in chunks[0]}

    @cached_property
    def changes(self) -> ArraysByColumn:
        """changes.csv. It has at least the columns `t` and `tick`."""
        return self.table(names.CHANGES) or {"t": np.empty(0), "tick": np.empty(0)}

    def configuration(self, changes: int) -> Configuration:
        """The filter's configuration after this many of the changes."""
        scenario = self.scenario
        if not changes:
            return Configuration(scenario.values, scenario.settings)
        try:
            return Configuration.read(scenario.model, self.changes, changes - 1)
        except InputError as error:
            raise InputError(f"{self.folder / names.CHANGES}, change {changes}: {error}") from None

    def changes_at(self, tick: float) -> list[Configuration]:
        """The changes that were made just before the sample of `tick`."""
        if not self.changes["tick"].size:
            return []
        first, end = (np.searchsorted(self.changes["tick"], tick, s) for s in ("left", "right"))
        made = [self.configuration(index + 1) for index in range(first, end)]
        if not self.is_trusted and any(change.settings.work > limits.WORK for change in made):
            raise InputError(f"{self.folder / names.CHANGES}: work is over {limits.WORK}")
        return made

    def barriers_at(self, samples: ArraysByColumn) -> ArraysByColumn:
        """Each barrier at these rows of samples.csv, with the parameters in force at each."""
        model, heights, in_force = self.scenario.model, [], -1
        states = np.array([samples[c] for c in self.sample_columns.states.values()]).T.tolist()
        made = np.searchsorted(self.changes["tick"], samples["tick"], "right").tolist()
        with self.time_limit():
            barrier_function(model, self.scenario.values.parameters)  # This derives its code.
        for x, changes in zip(states, made, strict=True):
            if changes != in_force:
                barriers = barrier_function(model, self.configuration(changes).values.parameters)
                in_force = changes
            heights.append(barriers(x))
        return dict(zip(model.barriers, np.array(heights).T, strict=True))

    def gaps(self, samples: int | None = None) -> list[str]:
        """Why the record is incomplete, if it is. `samples` is how many rows samples.csv has."""
        found, expected = list(self.summary["record_errors"]), self.summary["samples"]
        if samples is not None and samples < expected:
            found.append(f"{names.SAMPLES} has {samples} of the run's {expected} samples")
        if self.summary["ended"] == "cut short":
            found.append("the run was cut short, so its last rows may be missing")
        return found


def _stamp(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in (names.SCENARIO, names.SUMMARY):
        with suppress(OSError):
            digest.update((folder / name).read_bytes())
    return digest.hexdigest()


def open_run(folder: Path, *, run_code: bool = False) -> StoredRun:
    """The summary of a run that never finished is made up from its rows, and is never `safe`.

    Without `run_code` the folder is a stranger's: no file outside it is read, models come only
    from `model.storage.data`, which cannot run code, and the time spent on them is limited.
    """
    if not os.path.lexists(path := folder / names.SCENARIO):
        raise InputError(f"{folder} is not a run folder: it has no scenario.toml")
    present = [name for name in _FILES if _has_file(folder, folder / name, run_code)]
    stored = read_summary(folder / names.SUMMARY) if names.SUMMARY in present else {}
    with time_limit(_SECONDS + _SECONDS_PER_BYTE * path.stat().st_size, str(path)):
        layer = read_layer(path)
    if isinstance(laws := layer.table.get(LAWS), str) and laws:
        _has_file(folder, Path(laws), run_code)
    references = {key: lookup(layer.table, key) for key in names.MODELS}
    models = {
        reference: _model(folder, key, reference, run_code=run_code)
        for key, reference in references.items()
        if isinstance(reference, str) and (reference or key == "model")
    }
    with _algebra(folder, map(compiled_of, models.values()), run_code):
        scenario = Scenario.from_layers([layer], load=models.__getitem__)
        run = StoredRun(folder, scenario, summarise(scenario, stored), run_code)
    is_finished = run.summary["ended"] != "cut short"
    if stored.get("format") == FORMAT_WITH_CHANGES and is_finished and not run.changes["t"].size:
        raise InputError(
            f"{folder} has format 2, and has lost {names.CHANGES}, which gives its parameters"
        )
    recover(run)
    return run


def _has_file(folder: Path, path: Path, is_trusted: bool) -> bool:
    """Whether the file exists. If it does, it must be an ordinary one, and the folder's own."""
    if not os.path.lexists(path):
        return False
    if not (is_trusted or Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))):
        raise InputError(f"{path} leads out of {folder}. Pass --run-code if you trust the folder")
    if not path.is_file():
        raise InputError(f"{path}: not an ordinary file")
    return True


def _model(folder: Path, key: str, reference: str, *, run_code: bool) -> Model:
    """The model as it was when the run was made, even if a built-in has changed since."""
    if reference in BUILT_IN:
        stored = folder / names.MODELS[key]
        return (
            read_model(stored) if _has_file(folder, stored, run_code) else built_in_model(reference)
        )
    if run_code:
        return load_model(reference)
    where = f"{folder / names.SCENARIO}: {key}"
    if ".py:" in Path(reference).name or reference.endswith(".py"):
        raise InputError(
            f"{where} is Python code ({reference}), which reading a folder does not run. "
            "Pass --run-code if you trust it"
        )
    if not (reference.endswith(".json") and _has_file(folder, Path(reference), run_code)):
        raise InputError(f"{where}: {reference!r:.200} is neither a built-in nor a .json file here")
    return read_model(Path(reference))


def _algebra(
    folder: Path, models: Iterable[CompiledModel], is_trusted: bool
) -> AbstractContextManager[None]:
    if is_trusted:
        return nullcontext()
    return time_limit(max(map(_code_seconds, models), default=_SECONDS), f"the model in {folder}")


def recover(run: StoredRun) -> None:
    """Where the summary lacks the plant's verdict, fill it in as far as the rows allow."""
    summary = run.summary
    if summary["ended"] == "cut short":
        _count_samples(run)
    elif summary["min_h"] is not None:
        return
    minima = {
        n: (b["min"], b["time"]) for n, b in summary["barriers"].items() if None not in b.values()
    }
    columns, true_until = run.plant_columns, -np.inf

    def add(name: str, h: float, t: float) -> None:
        minima[name] = min(minima.get(name, (h, t)), (h, t))

    for chunk in run.chunks(names.PLANT):
        true_until = float(chunk["t"][-1])
        summary["duration"] = max(summary["duration"], true_until)
        summary["final_state"] = {name: float(chunk[c][-1]) for name, c in columns.states.items()}
        for name, column in columns.barriers.items():
            if (h := chunk[column][i := np.argmin(chunk[column])]) > -np.inf:
                add(name, float(h), float(chunk["t"][i]))
            else:
                summary["ended"] = "diverged"
    for found in _sampled_minima(run, true_until):
        add(*found)
    if minima:
        with run.time_limit():
            summary |= barrier_figures(minima, run.scenario.tolerances)
    summary["ground_truth"] = False  # Rows say nothing of the time between them.
    summary["safe"] = verdict(summary)


def _count_samples(run: StoredRun) -> None:
    summary, counts = run.summary, np.zeros(len(Status), int)
    summary["samples"] = 0
    for chunk in run.chunks(names.SAMPLES):
        summary["samples"] += len(chunk["t"])
        summary["duration"] = max(summary["duration"], float(chunk["t"][-1]))
        counts += [np.sum((chunk["status"] == s) & (chunk["updated"] > 0)) for s in Status]
    summary |= status_counts(counts.tolist())


def _sampled_minima(run: StoredRun, after: float) -> Iterator[tuple[str, float, float]]:
    """Barriers, each with a low value and its time, from the samples that plant.csv does not cover.

    An emulator's sensors may have faults. Then the value is the most that the true one can be.
    """
    scenario, summary, faults = run.scenario, run.summary, run.scenario.keys.faults
    is_linked = summary["recorded_by"] not in OWN_DESIRED
    if summary["complete"] or (is_linked and faults.frozen):
        return
    allowed = zip(scenario.model.states, scenario.settings.noise, strict=True)
    noise = [max(size, faults.noise.get(name, 0.0)) * is_linked for name, size in allowed]
    for chunk in run.chunks(names.SAMPLES):
        if not (is_new := chunk["t"] > after).any():
            continue
        rows = {column: cells[is_new] for column, cells in chunk.items()}
        for name, heights in run.barriers_at(rows).items():
            h = float(heights[i := np.argmin(np.where(np.isnan(heights), np.inf, heights))])
            if any(noise):
                x = [float(rows[column][i]) for column in run.sample_columns.states.values()]
                box = [(at - size, at + size) for at, size in zip(x, noise, strict=True)]
                with run.time_limit():
                    h = barrier_range(scenario.model, scenario.values, name, box)[1]
            if h < np.inf:
                yield name, max(h, -sys.float_info.max), float(rows["t"][i])
