"""A sweep's cells, each checked and made ready before any of them runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from safehold.sweeping.controllers import controller_sources, plant_sources
from safehold.sweeping.grid import Axis
from safehold.toml_text import shown
from safehold_plant.integration.motion import make_integrator
from safehold_plant.outside.plant import require_loadable
from safehold_plant.setup import Setup, prepare
from safehold_plant.traces.trace import Trace
from safehold_runtime.errors import InputError
from safehold_runtime.filter.kernel import make_kernel
from safehold_runtime.model.definition.model import Model
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.ignored import ignored_settings
from safehold_runtime.scenario.layers import Layer

MOST_CELLS, MOST_CASES = 100_000, 1_000_000


@dataclass(frozen=True)
class Cell:
    """One point of the grid. It pickles, and needs no file to run."""

    values: tuple[Any, ...]
    """The cell's value on each axis."""
    setup: Setup
    sources: dict[str, bytes] = field(repr=False)
    """The controller's file and the modules that it imports from beside it, by relative path."""
    plant_sources: dict[str, bytes] = field(repr=False, default_factory=dict)
    """The files of an outside plant, in the same form."""
    error: str = ""
    """Why the search for its backup laws failed, if it did. No case or proof searches again."""

    @property
    def has_files(self) -> bool:
        return bool(self.sources or self.plant_sources)


@dataclass(frozen=True)
class Campaign:
    """Cases are numbered from 0, seeds first and then the axes from last to first."""

    axes: Sequence[Axis]
    cells: Sequence[Cell]
    seeds: int

    def __len__(self) -> int:
        return len(self.cells) * self.seeds

    def case(self, number: int) -> tuple[Cell, int]:
        """The cell and the seed of the case that has this number."""
        cell = self.cells[number // self.seeds]
        return cell, cell.setup.scenario.keys.seed + number % self.seeds

    def ignored_settings(self) -> list[str]:
        """A message for each setting that every cell ignores."""
        found = ignored_settings(self.cells[0].setup.scenario)
        for cell in self.cells[1:]:
            if found:
                here = ignored_settings(cell.setup.scenario)
                found = {key: message for key, message in found.items() if key in here}
        return list(found.values())


def plan(
    base: Scenario, axes: Sequence[Axis], seeds: int, models: Mapping[str, Model] | None = None
) -> Campaign:
    """Raises InputError, naming the cell, if any could not run. The axes may name `models`."""
    count = math.prod(len(axis.values) for axis in axes)
    if count > MOST_CELLS or count * seeds > MOST_CASES:
        raise InputError(
            f"{count} cells and {count * seeds} cases are too many; a sweep may have "
            f"{MOST_CELLS} and {MOST_CASES}"
        )
    if seeds > 1 and any("seed" in axis.keys for axis in axes):
        raise InputError("give either --seeds or --vary seed=...")
    maker, cells = _CellMaker(base, axes, models or {}), []
    for values in product(*(axis.values for axis in axes)):
        try:
            cells.append(maker.make(values))
        except InputError as error:
            where = ", ".join(f"{a.name}={shown(v)}" for a, v in zip(axes, values, strict=True))
            raise InputError(f"{error} (at {where})" if where else str(error)) from None
    return Campaign(axes, cells, seeds)


class _CellMaker:
    """It reads each model, trace and controller once, however many cells use it."""

    def __init__(self, base: Scenario, axes: Sequence[Axis], models: Mapping[str, Model]) -> None:
        self._base, self._axes = base, axes
        self._models = {**models, **base.loaded}
        self._traces: dict[str, Trace | None] = {}
        self._sources: dict[str | None, dict[str, bytes]] = {None: {}}
        self._plant_sources: dict[str | None, dict[str, bytes]] = {None: {}}
        self._built: set[object] = set()

    def make(self, values: tuple[Any, ...]) -> Cell:
        changes = {key: v for axis, v in zip(self._axes, values, strict=True) for key in axis.keys}
        layers = [*self._base.layers, Layer.of("--vary", changes)]
        scenario = Scenario.from_layers(layers, self._models)
        self._models |= scenario.loaded
        keys, outside = scenario.keys, scenario.keys.plant.outside
        trace = repr((keys.trace, keys.model, keys.plant.model))
        setup = prepare(scenario, self._traces.get(trace))
        self._traces[trace] = setup.trace
        if keys.controller not in self._sources:
            self._sources[keys.controller] = controller_sources(scenario)
        # Built here, the code is inherited by every worker, and what cannot be built is refused.
        code = keys.model, keys.plant.model, keys.filter.mode, keys.filter.backend
        if code not in self._built:
            self._built.add(code)
            if keys.filter.mode == "backup":  # Whether it has a home is for each cell to find.
                make_kernel(scenario.model, "backup", keys.filter.solver, keys.filter.backend)
            else:
                scenario.make_filter()
            if not outside:
                make_integrator(setup.scenario)
        use = repr((outside, keys.plant.names, *keys.plant.parameters))
        if outside and use not in self._built:
            self._built.add(use)
            require_loadable(setup.scenario)
        if outside not in self._plant_sources:
            self._plant_sources[outside] = plant_sources(scenario)
        return Cell(values, setup, self._sources[keys.controller], self._plant_sources[outside])
