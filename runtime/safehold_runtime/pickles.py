"""Pickles that do not depend on where a class lives. This module and `restore` must never move.

A public object pickles as a call of `restore`, with a version, its class's bare name and its data.
Releases 0.1.0 and 0.2.0 wrote the paths of modules instead, and `_OldModules` stands in for those
that are gone. So when a class moves, only its entry in `_HOMES` changes.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, SupportsIndex

FORMAT = 1
_MARK = "<safehold object>"

_HOMES = {
    name: place.partition(":")[0]
    for place in """
        safehold.filtering:SafetyFilter
        safehold.firmware:Firmware
        safehold.fitting.fit:Fit
        safehold.results:Run,_Trajectory
        safehold.running.in_memory:RunInMemory
        safehold.running.minima:Minimum
        safehold.sweeping.campaign:Campaign,Cell
        safehold.sweeping.grid:Axis,Findings,Tally
        safehold.sweeping.result:Sweep
        safehold_firmware.backup_fit:BackupFit,Deadline
        safehold_firmware.board:Tools
        safehold_firmware.boards.any_chip:AnyChip
        safehold_firmware.boards.posix:Posix
        safehold_firmware.boards.stm32f405:Stm32f405
        safehold_firmware.boards.uno:Arduino
        safehold_firmware.plan:Plan
        safehold_plant.setup:Setup
        safehold_plant.traces.trace:Trace
        safehold_runtime.cbf.backup.aim:Aim
        safehold_runtime.cbf.backup.laws:Fork,Law,Laws,Station
        safehold_runtime.cbf.settings:Settings
        safehold_runtime.errors:InputError,LinkError,ModelError,SafeholdError
        safehold_runtime.filter.explanation:Explanation
        safehold_runtime.model.symbolic.expressions:latch
        safehold_runtime.model.definition.parts:Barrier,Objective
        safehold_runtime.model.definition.values:Values
        safehold_runtime.model.storage.data:restored_model
        safehold_runtime.proof.certificate:Certificate
        safehold_runtime.proof.trials:Counterexample
        safehold_runtime.record.reading:StoredRun
        safehold_runtime.record.rows:RecordedArrays
        safehold_runtime.scenario.layers:Layer
        safehold_runtime.scenario.merged:Scenario
        safehold_runtime.scenario.schema:Keys,Faults,Filter,LatencyBudget,Link,PlantKeys,Sampling
        safehold_runtime.scenario.schema:TraceKeys,Uncertainty,CommandTopic,RosKeys,StateTopic
        safehold_runtime.status:Status
    """.split()  # noqa: SIM905
    for name in place.partition(":")[2].split(",")
}
"""The module of each name that a pickle may hold."""

_RENAMED = {"restore": "restored_model", "_restore": "restored_model"}
"""Today's name for each that a pickle may hold and that has changed."""

_OLD_MODULES = {
    "safehold": "errors model model_data status"  # These four are those of 0.1.0.
    " filtering firmware fitting.function results running.in_memory running.minima"
    " sweeping.campaign sweeping.grid sweeping.result",
    "safehold_firmware": "backup_fit board boards.any_chip boards.posix boards.stm32f405"
    " boards.uno plan",
    "safehold_plant": "setup traces.trace",
    "safehold_runtime": "cbf.settings errors filter.explanation filter.safety_filter"
    " model.expressions model.model model.parts model.values proof.certificate proof.trials"
    " record.reading record.rows scenario.layers scenario.merged scenario.schema status",
}
"""By package, the modules that the pickles of 0.1.0 and 0.2.0 name. This never changes."""


class Portable:
    """A public class. Its attributes, and those of any parts in `_HOMES`, pickle as plain data."""

    __slots__ = ()

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if not _is_ours(type(self)):  # A user's subclass is found by its own module.
            return super().__reduce_ex__(protocol)
        return restore, (FORMAT, *_packed(self))


def call_of(name: str, *arguments: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns for an object that the class or function `name` makes."""
    return restore, (FORMAT, name, arguments, None)


def restore(version: int, name: str, arguments: Any, state: Any) -> Any:
    """Call `name` with the `arguments`; or, if there is a `state`, give a blank instance that."""
    if version > FORMAT:
        raise _named("InputError")(f"this pickle has format {version}; upgrade Safehold to read it")
    kind, arguments = _named(name), _unpacked(arguments)
    if state is None:
        return kind(**arguments) if isinstance(arguments, dict) else kind(*arguments)
    made = kind.__new__(kind)
    (made.__setstate__ if hasattr(made, "__setstate__") else vars(made).update)(_unpacked(state))
    return made


def _named(name: str) -> Any:
    name = _RENAMED.get(name, name)
    if name not in _HOMES:
        raise AttributeError(f"this Safehold has no {name!r} to unpickle")
    return getattr(import_module(_HOMES[name]), name)


def _is_ours(kind: type) -> bool:
    return kind.__name__ in _HOMES and issubclass(_named(kind.__name__), kind)


def _packed(value: Any) -> tuple[str, Any, Any]:
    """The last three arguments of `restore`. Fields go by name, so that more may be added."""
    name = type(value).__name__
    if fields := getattr(value, "__struct_fields__", None) or getattr(value, "_fields", None):
        return name, {field: _plain(getattr(value, field)) for field in fields}, None
    if isinstance(value, dict):
        return name, _plain(dict(value)), None
    return name, (), _plain(value.__getstate__())


def _plain(value: Any) -> Any:
    kind: Any = type(value)
    if kind is dict:
        return {key: _plain(entry) for key, entry in value.items()}
    if kind is list or kind is tuple:
        return kind(map(_plain, value))
    if kind.__reduce_ex__ is object.__reduce_ex__ and _is_ours(kind):
        return (_MARK, *_packed(value))
    return value


def _unpacked(value: Any) -> Any:
    kind: Any = type(value)
    if kind is dict:
        return {key: _unpacked(entry) for key, entry in value.items()}
    if kind is tuple and value and isinstance(value[0], str) and value[0] == _MARK:
        return restore(FORMAT, *value[1:])
    return kind(map(_unpacked, value)) if kind is list or kind is tuple else value


class _OldModules:
    """An importer of last resort, whose modules look each name up in `_HOMES`."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        if any(f"{old}.".startswith(f"{rest}.") for old in _OLD_MODULES.get(package, "").split()):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _named


sys.meta_path.append(_OldModules())
