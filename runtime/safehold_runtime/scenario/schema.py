"""The keys of a scenario file, with their types, ranges and defaults. SI units throughout."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, defstruct, field

from safehold_runtime import limits
from safehold_runtime.cbf.settings import TABLE

FORMAT = 1
_LARGE = 1e300

Finite = Annotated[float, Meta(ge=-_LARGE, le=_LARGE)]
Positive = Annotated[float, Meta(gt=0, le=_LARGE)]
Size = Annotated[float, Meta(ge=0, le=_LARGE)]
Lag = Annotated[float, Meta(ge=0, le=600)]
Chance = Annotated[float, Meta(ge=0, le=1)]
Spans = list[tuple[Size, Annotated[float, Meta(ge=0)]]]


class KeyTable(Struct, frozen=True, forbid_unknown_fields=True):
    pass


def _settings(table: str) -> Any:
    """A base class with a key for each of the filter's settings that belongs in `table`."""
    keys = []
    for name, setting in TABLE.items():
        least: dict[str, Any] = {"ge" if setting.may_be_zero else "gt": 0}
        kind: Any = Annotated[int if setting.is_whole else float, Meta(le=setting.most, **least)]
        default: Any = setting.default
        if setting.is_by_state:
            kind, default = dict[str, kind], {}
        elif setting.is_unset_until_given:
            kind, default = kind | None, None
        keys += [(name, kind, default)] * (setting.table == table)
    return defstruct("Settings", keys, bases=(KeyTable,), frozen=True)


class Filter(_settings("filter"), frozen=True):  # type: ignore[misc, call-arg]
    mode: Literal["off", "nominal", "adjusted", "hold", "backup"] = "hold"
    desired: list[Finite] | None = None
    solver: Literal["auto", "quadprog"] = "auto"
    backend: Literal["auto", "c", "python"] = "auto"
    monitor: Literal["off", "warn", "fallback"] | bool | None = None

    def has_monitor(self, *, by_default: bool) -> bool:
        return by_default if self.monitor is None else self.monitor not in (False, "off")


class Sampling(KeyTable, frozen=True):
    kind: Literal["periodic", "event", "self"] = "periodic"
    rate: Annotated[float, Meta(ge=0.002, le=limits.RATE_HZ)] = 100.0
    c: Positive = 9.18
    max_hold: Annotated[float, Meta(gt=0)] | None = None


class TraceKeys(KeyTable, frozen=True):
    points: list[tuple[Finite, Finite]] = []
    file: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    column: str | int | None = None
    unit: str | None = None
    where: str | dict[str, Any] | None = None
    state: str | None = None


class Uncertainty(_settings("uncertainty"), frozen=True):  # type: ignore[misc, call-arg]
    """What the filter allows for."""


class Faults(KeyTable, frozen=True):
    """What the emulator does."""

    delay: Lag = 0.0
    jitter: Lag = 0.0
    noise: dict[str, Size] = {}
    extreme: bool = False
    frozen: dict[str, Spans] = {}
    nan: dict[str, Spans] = {}
    drop: Chance = 0.0
    corrupt: Chance = 0.0
    duplicate: Chance = 0.0
    reorder: Chance = 0.0
    stray: Chance = 0.0
    boot_text: bool = False
    batch: Lag = 0.0
    outages: Spans = []

    @property
    def on_link(self) -> bool:
        chances = (self.drop, self.corrupt, self.duplicate, self.reorder, self.stray)
        return any((*chances, self.boot_text, self.batch, self.outages))


class PlantKeys(KeyTable, frozen=True):
    """How the emulated plant differs from the filter's model, or what stands in its place."""

    model: str | None = None
    python: str | None = None
    fmu: str | None = None
    names: dict[str, str] | None = None
    step: Annotated[float, Meta(ge=1e-7, le=_LARGE)] | None = None
    timeout: Annotated[float, Meta(gt=0, le=limits.DURATION_S)] | None = None
    parameters: dict[str, Finite] = {}
    disturbances: dict[str, Finite | Literal["random"]] = {}

    @property
    def outside(self) -> str | None:
        """What names the plant, if it is not a model."""
        return self.python or self.fmu or None


class Link(KeyTable, frozen=True):
    watchdog: Annotated[float, Meta(ge=1e-6, le=2000)] | None = None
    timeout: Annotated[float, Meta(gt=0, le=limits.DURATION_S)] | None = None


class _Topic(KeyTable, frozen=True):
    type: str = "std_msgs/msg/Float64MultiArray"
    fields: dict[str, str] = {}
    timeout: Annotated[float, Meta(gt=0, le=2000)] | None = None


class StateTopic(_Topic, frozen=True):
    topic: str = "state"
    stamped: bool = False


class CommandTopic(_Topic, frozen=True):
    topic: str = "desired"
    keep: list[str] = []


class RosKeys(KeyTable, frozen=True):
    state: StateTopic = field(default_factory=StateTopic)
    command: CommandTopic = field(default_factory=CommandTopic)
    output: str = "command"
    status: str = "~/status"


class LatencyBudget(KeyTable, frozen=True):
    """Limits on the 99th percentiles."""

    solve_us: Positive = 50.0
    lateness_us: Positive = 500.0
    round_trip_us: Positive = 1000.0
    codec_us: Positive | None = None
    end_to_end_us: Positive | None = None


class Keys(KeyTable, frozen=True):
    model: str
    format: int = FORMAT
    controller: str | None = None
    duration: Annotated[float, Meta(gt=0, le=limits.DURATION_S)] | None = None
    seed: Annotated[int, Meta(ge=0)] = 0
    initial: dict[str, Finite] = {}
    starts: dict[str, tuple[Finite, Finite]] | None = None
    parameters: dict[str, Finite] = {}
    filter: Filter = field(default_factory=Filter)
    sampling: Sampling = field(default_factory=Sampling)
    trace: TraceKeys = field(default_factory=TraceKeys)
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    faults: Faults = field(default_factory=Faults)
    plant: PlantKeys = field(default_factory=PlantKeys)
    link: Link = field(default_factory=Link)
    budget: LatencyBudget = field(default_factory=LatencyBudget)
    ros: RosKeys | None = None
