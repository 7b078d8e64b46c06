"""The columns of plant.csv and samples.csv."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from safehold_runtime.model.model import Model

SAMPLE_FIGURES = ("trigger", "solve_us", "lateness_us", "round_trip_us")
SAMPLE_COUNTS = ("tick", "held_tick", "tripped", "updated", "ticks", "status")


@dataclass(frozen=True)
class PlantColumns:
    """After `t` come the states, inputs, barriers and disturbances: each a name and its column."""

    states: dict[str, str]
    inputs: dict[str, str]
    barriers: dict[str, str]
    disturbances: dict[str, str]

    @classmethod
    def of(cls, model: Model, plant_model: Model) -> "PlantColumns":
        taken = {"t"}
        states = _claim(plant_model.states, "", "x_", taken)
        inputs = _claim(model.input_names, "", "u_", taken)
        disturbances = _claim((d.name for d in plant_model.disturbances), "", "d_", taken)
        barriers = _claim({**model.barriers, **plant_model.barriers}, "", "h_", taken)
        return cls(states, inputs, barriers, disturbances)

    @property
    def header(self) -> list[str]:
        return _header(self.states, self.inputs, self.barriers, self.disturbances)


@dataclass(frozen=True)
class SampleColumns:
    """After `t`: the states received, then the inputs as desired, sent, and held by the plant."""

    states: dict[str, str]
    desired: dict[str, str]
    inputs: dict[str, str]
    held: dict[str, str]

    @classmethod
    def of(cls, model: Model) -> "SampleColumns":
        taken = {"t", *SAMPLE_FIGURES, *SAMPLE_COUNTS}
        states = _claim(model.states, "", "x_", taken)
        inputs = _claim(model.input_names, "", "u_", taken)
        desired = _claim(model.input_names, "desired_", "u_", taken)
        return cls(states, desired, inputs, _claim(model.input_names, "held_", "u_", taken))

    @property
    def header(self) -> list[str]:
        named = _header(self.states, self.desired, self.inputs, self.held)
        return [*named, *SAMPLE_FIGURES, *SAMPLE_COUNTS]


def _claim(names: Iterable[str], prefix: str, escape: str, taken: set[str]) -> dict[str, str]:
    """A column for each name. One that is taken, as by a barrier named as a state, is escaped."""
    columns = {}
    for name in names:
        column = prefix + name
        while column in taken:
            column = escape + column
        taken.add(column)
        columns[name] = column
    return columns


def _header(*groups: dict[str, str]) -> list[str]:
    names: Sequence[str] = [column for group in groups for column in group.values()]
    return ["t", *names]
