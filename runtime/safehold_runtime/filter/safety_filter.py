"""The safety filter: the input nearest to the desired one that keeps every barrier."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, cast
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safehold_runtime.cbf.backup.laws import Laws, laws_in
from safehold_runtime.cbf.settings import ENCLOSING, KEYWORDS, MODES, Settings, unread
from safehold_runtime.errors import InputError, ModelError, suggest
from safehold_runtime.filter.arrays import Floats, as_floats, as_list, is_one_row
from safehold_runtime.filter.backup.explanation import backup_explanation
from safehold_runtime.filter.backup.homing import aim_of, has_home
from safehold_runtime.filter.backup.kernel import BackupKernel, give_aim
from safehold_runtime.filter.explanation import Explanation, explanation
from safehold_runtime.filter.kernel import Kernel, Step, has_one_unknown, make_kernel
from safehold_runtime.filter.keywords import default_keywords, with_named_noise
from safehold_runtime.filter.lags import lagged_inputs
from safehold_runtime.filter.step_doc import STEP_DOC
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.definition.model import Model, compiled_of, model_of
from safehold_runtime.model.definition.vectors import keyed_by_name
from safehold_runtime.pickles import Portable
from safehold_runtime.status import Status

if TYPE_CHECKING:
    from safehold_runtime.filter.lag_bounds import LagBounds, Reading
    from safehold_runtime.filter.python_kernel import PythonKernel
    from safehold_runtime.filter.step_monitor import StepMonitor

SOLVERS = ("auto", "quadprog")
MONITORING = ("off", "warn", "fallback")
TIMING = ("rate", "delay", "jitter", "noise", "drops")
"""The settings that the monitor reads, in every mode."""
_STORED = ("_mode", "_solver", "_wanted_backend", "_parameters", "_settings")
Later = tuple[Laws, ...] | None
"""The laws that a replay takes in turn, in place of searches. It is None outside a replay."""
_stored_laws = ContextVar[tuple[Laws | None, Later]]("stored_laws", default=(None, None))
Journal = deque[tuple[Mapping[str, float], Settings, Laws | None]]


class SafetyFilter(Portable):
    """Filters a desired input so that a model's barriers stay non-negative.

    >>> import safehold as sh
    >>> acc = sh.SafetyFilter(sh.load_model("acc-paper"), mode="adjusted", epsilon=2.5, alpha=1.0)
    >>> u, status = acc.step([0.0, 10.0, 180.0])
    >>> round(float(u[0]), 6), status
    (253.382939, <Status.OK: 0>)

    Args:
        model: the system, its limits and its barriers.
        mode: `off` (limits only), `nominal` (the usual CBF-QP), `adjusted` (the controller of
            Bahati, Ong and Ames), `hold` (safe for the whole hold) or `backup` (safe for all time,
            because the model's backup could still take over).
        alpha: how fast a barrier may be approached, in 1/s.
        epsilon: for `adjusted`: the smaller, the larger the margin.
        rate: for `hold` and `backup`, as are the next four: calls to `step` per second.
        delay: an input acts no sooner than this many seconds after its sample.
        jitter: and no later than `delay + jitter` after that sample was due.
        noise: bounds on the measurement error, by state or in the order of the states. The barriers
            allow for it. A constraint does not: it holds for the state as measured.
        drops: inputs in a row that may never arrive.
        work: for `backup`: the most periods that one step may enclose.
        parameters: values in place of the model's own.
        monitor: True or `warn` lists in `breaches` each state that the model cannot explain. With
            `fallback`, the fallback then replaces the desired input until `reset`. In every mode
            it reads `rate`, `delay`, `jitter`, `noise` and `drops`.
        solver: `auto` (closed form, then generated active set, then quadprog) or `quadprog`.
        backend: `c`, `python`, or `auto`: C if there is a compiler, or else Python with a warning.

    Where `mode`, `alpha`, `epsilon` or `rate` is left out, the model's default is used. A setting
    that the mode does not read draws a warning. A copy or a pickle is a filter of its own, which
    remembers the same inputs in flight.
    """

    __slots__ = {
        **dict.fromkeys(["_backend", "_kernel", "_mode", "_compiled", "_parameters"]),
        **dict.fromkeys(
            ["_settings", "_solver", "_wanted_backend", "_laws", "_gains", "_later_laws"]
        ),
        **dict.fromkeys(["_lags", "_monitor", "_monitoring", "_has_rate", "_journals"]),
        "step": STEP_DOC,
    }

    step: Callable[..., tuple[Floats, Status]]
    """The kernel's own function, so that a call costs no Python frame."""

    def __init__(
        self,
        model: Model,
        mode: str | None = None,
        *,
        alpha: float | None = None,
        epsilon: float | None = None,
        rate: float | None = None,
        delay: float = 0.0,
        jitter: float = 0.0,
        noise: Mapping[Any, float] | ArrayLike | None = None,
        drops: int = 0,
        work: int | None = None,
        parameters: Mapping[Any, float] | None = None,
        solver: str = "auto",
        backend: str = "auto",
        monitor: bool | str = False,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"expected a Model, such as load_model('acc-road'); got {model!r}")
        compiled = compiled_of(model)
        if not compiled.barriers:
            raise ModelError(f"{model.name} has no barriers, so there is nothing to filter for")
        arguments = locals()
        given = {name: arguments[name] for name in KEYWORDS if arguments[name] is not None}
        given, defaults = with_named_noise(compiled, given), default_keywords(compiled)
        mode = defaults["mode"] if mode is None else mode
        monitor = MONITORING[int(monitor)] if isinstance(monitor, bool | np.bool_) else monitor
        options = ("mode", mode, MODES), ("solver", solver, SOLVERS)
        for name, value, choices in [*options, ("monitor", monitor, MONITORING)]:
            if value not in choices:
                raise InputError(f"unknown {name} {value!r}; {suggest(str(value), choices)}")
        chosen = {name: defaults[name] for name in KEYWORDS if defaults[name] is not None} | given
        for name, setting in KEYWORDS.items():
            if setting.is_required and mode in setting.modes and name not in chosen:
                article = "an" if name[0] in "aeiou" else "a"
                raise InputError(f"mode {mode!r} needs {article} {name}: {setting.meaning}")
        self._monitoring, self._has_rate = monitor, "rate" in chosen
        if monitor != "off" and not self._has_rate:
            raise InputError(f"the monitor needs a rate: {KEYWORDS['rate'].meaning}")
        self._compiled, self._mode, self._solver = compiled, mode, solver
        self._parameters, self._settings = dict(model.parameters), Settings()
        settings = self._changed(chosen)
        self._start(backend, model.values(parameters).parameters, settings, *_stored_laws.get())
        self._warn_of_unread(given)

    def _start(
        self,
        backend: str,
        parameters: Mapping[str, float],
        settings: Settings,
        laws: Laws | None,
        later: Later = None,
    ) -> None:
        self._wanted_backend, self._laws, self._later_laws = backend, laws, later
        self._gains: tuple[float, ...] = ()
        self._journals = WeakValueDictionary[int, Journal]()
        self._backend, self._kernel = make_kernel(self._compiled, self._mode, self._solver, backend)
        self._monitor: StepMonitor | None = None
        if self._monitoring != "off":
            from safehold_runtime.filter import step_monitor

            falls_back = self._monitoring == "fallback"
            self._monitor = step_monitor.StepMonitor(self._compiled, self._backend, falls_back)
        self._lags: LagBounds | None = None
        if self._has_rate and lagged_inputs(self._compiled):
            from safehold_runtime.filter import lag_bounds

            self._lags = lag_bounds.LagBounds(self._compiled, self._mode in ENCLOSING)
        self._apply(parameters, settings)
        self.reset()
        step = self._monitor.around(self._kernel.step) if self._monitor else self._kernel.step
        self.step = self._completing(step, self._lags) if self._lags else step

    def _completing(self, step: Step, lags: "LagBounds") -> Step:
        """`step`, for a state that may leave out the lagged states."""

        def completed_step(state: Any, desired: Any = None) -> tuple[Floats, Status]:
            result = step(allow_for(self, lags.reading(state)), desired)
            send_to_lags(self, result[0].tolist())
            return result

        completed_step.__doc__ = step.__doc__
        return completed_step

    def configure(self, parameters: Mapping[Any, float] | None = None, **settings: Any) -> None:
        """Change parameters, or any of alpha, epsilon, rate, delay, jitter, noise, drops and work.

        Nothing is rebuilt, and the inputs in flight are still allowed for. New timing counts from
        the next `step`, which is due when the old rate says. An error leaves the filter as it was.

        >>> import safehold as sh
        >>> guard = sh.SafetyFilter(sh.load_model("acc-road"))
        >>> guard.configure({"throttle": 1.0}, rate=50)
        >>> guard.step([10.0, 10.0, 80.0], [4125.0])[0]
        array([1650.])
        """
        for key in settings.keys() - KEYWORDS:
            raise TypeError(f"configure() got an unknown setting {key!r}; {suggest(key, KEYWORDS)}")
        settings = with_named_noise(self._compiled, settings)
        changes = keyed_by_name(parameters or {}, "parameters")
        merged = self._compiled.values({**self._parameters, **changes}).parameters
        self._apply(merged, self._changed(settings))
        for journal in self._journals.values() if self._journals else ():
            journal.append((self._parameters, self._settings, self._laws))
        self._warn_of_unread(settings)

    def explain(self, state: ArrayLike, desired: ArrayLike | None = None) -> Explanation:
        """What `step` would return now, and why. Nothing is remembered or changed.

        The result has `input`, `status`, `barriers` (each value at `state`, by name), `active`
        (the names of those that bind the input or cannot be met) and `reason`. In mode `backup`,
        `tube` has a box round each period of the plan, and last the home's.

        >>> import safehold as sh
        >>> why = sh.SafetyFilter(sh.load_model("acc-road")).explain([20.0, 20.0, 16.5], [4125.0])
        >>> why.barriers["headway"], why.active, why.reason
        (4.5, ('braking',), 'the input is held back by braking')
        """
        model = self._compiled
        x, desired = whole_state(self, state), self._unless_falling_back(desired)
        if reading := next_reading(self, state):  # A copy takes the reading's noise as its own.
            copy = self._with_backend(self._backend)
            allow_for(copy, reading)
            copy._settings, copy._lags = replace(copy._settings, noise=reading.noise), None
            copy._has_rate = False
            return copy.explain(x, desired)
        given = None if desired is None else as_floats(desired, model.input_names, "the input")
        u, status, target = self._kernel.decide(
            x, None if given is None else given.tolist(), self._settings.period
        )
        if self._mode == "backup":
            return backup_explanation(model, backup_of(self), x, target, u, Status(status))
        twin = cast("PythonKernel", self._with_backend("python")._kernel)
        return explanation(model, x, target, u, Status(status), twin.working(x, target))

    def step_many(
        self, states: ArrayLike, desired: ArrayLike | None = None
    ) -> tuple[Floats, NDArray[np.int8]]:
        """What `step` would return for each row of `states`, as an array of inputs and of statuses.

        `desired` has a row for each state, or one for all. The rows are alternatives, not a
        sequence: none is remembered as sent.

        >>> import safehold as sh
        >>> guard = sh.SafetyFilter(sh.load_model("acc-road"))
        >>> guard.step_many([[20.0, 20.0, 60.0], [20.0, 0.0, 5.0]], [500.0])
        (array([[   500.],
               [-11550.]]), array([0, 1], dtype=int8))
        """
        names, desired = self._compiled.input_names, self._unless_falling_back(desired)
        rows = as_floats(states, self._compiled.states, "the states", rows=True)
        inputs, statuses = np.empty((len(rows), len(names))), np.empty(len(rows), np.int8)
        targets = None
        if desired is not None:
            for_all = is_one_row(desired, names)
            targets = as_floats(desired, names, "the desired inputs", rows=not for_all)
            if not for_all and len(targets) != len(rows):
                raise InputError(f"got {len(targets)} desired inputs for {len(rows)} states")
            targets = np.broadcast_to(targets, inputs.shape).copy() if for_all else targets
        guard = self
        if self._settings.computed:  # These states are whole, so `step` would drop the plan.
            guard = self._with_backend(self._backend)
            guard._apply(self._parameters, settings_of(self))
        guard._kernel.decide_many(rows, targets, inputs, statuses)
        return inputs, statuses

    def reset(self, held: ArrayLike | None = None) -> None:
        """Forget the inputs in flight, after a pause. `held` is the one acting now, if known.

        The monitor forgets the last state and leaves the fallback. It keeps its `breaches`.

        >>> import safehold as sh
        >>> guard = sh.SafetyFilter(sh.load_model("acc-road"), delay=0.3)
        >>> guard.step([20.0, 20.0, 21.0])[1].name  # Full throttle may be in flight.
        'INFEASIBLE'
        >>> guard.reset(held=[-11550.0])
        >>> guard.step([20.0, 20.0, 21.0])[1].name
        'OK'
        """
        u = None if held is None else as_floats(held, self._compiled.input_names, "held").tolist()
        if u and not np.isfinite(u).all():
            raise InputError(f"the held input must be finite; got {held!r}")
        for part in (self._kernel, self._monitor, self._lags):
            if part:
                part.reset(u)

    @property
    def breaches(self) -> list[dict[str, Any]]:
        """What the monitor has found, as in a summary's `assumptions_broken`: one for each state.

        >>> import safehold as sh
        >>> guard = sh.SafetyFilter(sh.load_model("acc-road"), monitor=True)
        >>> for gap in (80.0, 70.0):  # At equal speeds, the gap cannot close so fast.
        ...     _ = guard.step([20.0, 20.0, gap], [200.1])
        >>> [(b["kind"], b["state"], b["when"], round(b["size"], 1)) for b in guard.breaches]
        [('model', 'gap', 0.05, 10.0)]
        """
        return self._monitor.breaches if self._monitor else []

    @property
    def model(self) -> Model:
        """The model that it filters for."""
        return model_of(self._compiled)

    @property
    def mode(self) -> str:
        """The mode in use, such as "hold"."""
        return self._mode

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values in force. `configure` changes them."""
        return MappingProxyType(self._parameters)

    @property
    def backend(self) -> str:
        """The back end in use: "c" or "python"."""
        return self._backend

    @property
    def solver(self) -> str:
        """The solver that is tried first: "closed-form", "active-set" or "quadprog"."""
        if self._solver == "auto" and has_one_unknown(self._compiled):
            return "closed-form"
        return "active-set" if (self._solver, self._backend) == ("auto", "c") else "quadprog"

    def __getstate__(self) -> dict[str, Any]:
        state = {"_model": self.model, **{name: getattr(self, name) for name in _STORED}}
        state["_settings"] = asdict(self._settings)
        memory = self._kernel.snapshot() if self._mode in ENCLOSING else None
        state["plan"] = backup_of(self).plan() if self._mode == "backup" else None
        state["laws"], state["gains"] = self._laws and self._laws.json(), self._gains
        state |= {"monitoring": self._monitoring, "has_rate": self._has_rate}
        state["parts"] = [part and part.snapshot() for part in (self._monitor, self._lags)]
        return state | {"memory": memory, "more": getattr(self, "__dict__", {})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in [*((name, state[name]) for name in _STORED), *state["more"].items()]:
            setattr(self, name, value)
        model, laws = state["_model"], state.get("laws")
        if self._mode == "backup" and not laws:
            model = with_given_law(model)
        self._compiled = compiled_of(model)
        if isinstance(kept := state["_settings"], dict):  # Release 0.2.0 stored the object itself.
            self._settings = Settings(**kept)
        self._monitoring = state.get("monitoring", "off")
        self._has_rate = state.get("has_rate", False)
        laws = laws and laws_in(laws, self._compiled)
        self._start(self._wanted_backend, self._parameters, self._settings, laws)
        for part, kept in zip((self._monitor, self._lags), state.get("parts", ()), strict=False):
            if part:
                part.restore(kept)
        if state["memory"]:
            self._kernel.restore(state["memory"])
        # A plan is of the very law that it was accepted with, which may have been designed anew.
        is_same_law = (self._laws, self._gains) == (laws, state.get("gains", self._gains))
        if state.get("plan") and is_same_law:
            backup_of(self).restore_plan(state["plan"])

    def _with_backend(self, backend: str) -> Self:
        twin = object.__new__(type(self))
        twin.__setstate__(self.__getstate__() | {"_wanted_backend": backend, "monitoring": "off"})
        return twin

    def _unless_falling_back(self, desired: ArrayLike | None) -> ArrayLike | None:
        """Return `desired`, or after a breach NaN, for which the filter takes the fallback."""
        return [np.nan] * len(self._compiled.input_names) if is_falling_back(self) else desired

    def _warn_of_unread(self, given: Mapping[str, Any]) -> None:
        for name, value in given.items():
            is_nothing = not any(value.values() if isinstance(value, Mapping) else [value])
            is_read = name in TIMING and (self._monitor or self._lags)
            if self._mode not in KEYWORDS[name].modes and not (is_nothing or is_read):
                warnings.warn(unread(name, KEYWORDS[name], self._mode), stacklevel=3)

    def _changed(self, given: dict[str, Any]) -> Settings:
        settings = self._settings.changed(self._compiled.states, given)
        if self._mode in ENCLOSING:
            settings.require_memory()
        return settings

    def _apply(self, parameters: Mapping[str, float], settings: Settings) -> None:
        if self._mode == "backup":
            self._take_later_laws(tuple(parameters.values()), settings)
            aim = aim_of(self._compiled, tuple(parameters.values()), settings, self._laws)
            # A first step that leaves out the lagged states then finds its design cached.
            if self._lags and self._later_laws is None:
                computing = replace(settings, computed=len(lagged_inputs(self._compiled)))
                with suppress(ModelError):
                    aim_of(self._compiled, tuple(parameters.values()), computing, aim.laws)
            # The aim was tried on a kernel of its own, so from here on nothing can fail.
            give_aim(backup_of(self), self._compiled, aim)
            self._laws, self._gains = aim.laws, tuple(aim.gains)
        if not self._kernel.configure(list(parameters.values()), settings):
            self._kernel.configure(list(self._parameters.values()), self._settings)
            raise ModelError(f"the model is undefined with these parameters: {dict(parameters)}")
        self._parameters, self._settings = dict(parameters), settings
        for part in (self._monitor, self._lags):
            if part:
                part.take(self._compiled.values(parameters), settings)

    def _take_later_laws(self, parameters: tuple[float, ...], settings: Settings) -> None:
        """In a replay, go on to the first laws that have a home, as the recorded filter did."""
        while self._laws and self._later_laws is not None:
            if has_home(self._compiled, parameters, settings, self._laws):
                return
            if not self._later_laws:
                raise ModelError("none of the backup laws that the run stored has a home here")
            self._laws, self._later_laws = self._later_laws[0], self._later_laws[1:]

    def _allow_noise(self, noise: tuple[float, ...]) -> None:
        """Use these bounds on the noise in place of the declared ones, until the next `_apply`."""
        if self._mode == "backup":
            backup_of(self).allow_noise(noise)
        elif self._mode == "hold":
            settings = replace(self._settings, noise=noise)
            self._kernel.configure(list(self._parameters.values()), settings)
        if self._monitor:
            self._monitor.allow_noise(noise)


def compiled_in(guard: SafetyFilter) -> CompiledModel:
    """The filter's `CompiledModel`."""
    return guard._compiled


def with_given_law(model: Model) -> Model:
    """The model as releases up to 0.3.0 took it in mode `backup`: its fallback is the default."""
    return model if compiled_of(model).has_backup else model.replace(backup=dict(model.fallback))


@contextmanager
def using_laws(laws: Laws | None, later: Later = None) -> Iterator[None]:
    """A filter that is made meanwhile starts with these laws, and does not seek its own."""
    token = _stored_laws.set((laws, later))
    try:
        yield
    finally:
        _stored_laws.reset(token)


def laws_of(guard: SafetyFilter) -> Laws | None:
    """The laws that were found for the filter, if its model gives no backup."""
    return guard._laws


def backup_of(guard: SafetyFilter) -> BackupKernel:
    """The kernel of a filter in mode `backup`."""
    return cast(BackupKernel, guard._kernel)


def kernel_of(guard: SafetyFilter, rounding: float = 0.0) -> Kernel:
    """The filter's kernel, for the control loop, allowing for a link that rounds by `rounding`."""
    guard._apply(guard._parameters, replace(guard._settings, rounding=rounding))
    guard.reset()
    return guard._kernel


def whole_state(guard: SafetyFilter, state: Any, what: str = "the state") -> list[float]:
    """`state` as the next `step` would take it: with any lagged inputs that it leaves out."""
    reading = next_reading(guard, state, what)
    return reading.state if reading else list(as_list(state, guard._compiled.states, what))


def next_reading(guard: SafetyFilter, state: Any, what: str = "the state") -> "Reading | None":
    """What the next `step` would make of `state`. None if the model has no lags."""
    return guard._lags.reading(state, what) if guard._lags else None


def allow_for(guard: SafetyFilter, reading: "Reading") -> list[float]:
    """Make the filter allow for the reading's error, and return the reading's state.

    A plan rests on whether the lagged states are computed, so a change in that drops the plan.
    """
    if reading.computed != guard._settings.computed:
        try:
            guard._apply(guard._parameters, replace(guard._settings, computed=reading.computed))
        except ModelError as error:
            hint = "measure it and pass the whole state, or use a gentler law"
            what = "under drops or jitter the law cannot count on a computed lagged state"
            raise ModelError(f"{what}, and then {error}; {hint}") from None
    guard._allow_noise(reading.noise)
    return reading.state


def send_to_lags(guard: SafetyFilter, u: list[float]) -> None:
    """Carry the bounds on any lagged states to the next sample, with `u` sent at this one."""
    if lags := guard._lags:
        lags.send(u)
        lags.advance(lags.now + guard._settings.period)


def journal_of(guard: SafetyFilter) -> Journal:
    """Make a queue to which each `configure` adds its parameters, settings and laws, while kept."""
    journal = Journal()
    guard._journals[id(journal)] = journal
    return journal


def is_monitored(guard: SafetyFilter) -> bool:
    return guard._monitor is not None


def is_falling_back(guard: SafetyFilter) -> bool:
    """Whether the monitor has put the fallback in place of the desired input."""
    return bool(guard._monitor and guard._monitor.is_falling_back)


def settings_of(guard: SafetyFilter) -> Settings:
    """The filter's settings as they were declared, with no state counted as computed."""
    settings = guard._settings
    return replace(settings, computed=0) if settings.computed else settings


def solver_of(guard: SafetyFilter) -> str:
    """The solver that was asked for, which may be "auto"."""
    return guard._solver


def nominal_input(guard: SafetyFilter, x: list[float]) -> list[float]:
    """What `step` filters at `x` when it is given no desired input."""
    return list(guard._kernel.decide(x, None, guard._settings.period)[2])
