"""The safety filter: the input nearest to the desired one that keeps every barrier."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safehold_runtime.cbf.settings import MODES, Settings, require_number
from safehold_runtime.errors import InputError, ModelError, suggest
from safehold_runtime.filter.kernel import Floats, Kernel, as_floats, make_kernel
from safehold_runtime.model.model import Model
from safehold_runtime.status import Status

SOLVERS = ("auto", "quadprog")
_TUNABLE = ("alpha", "epsilon", "rate", "delay", "jitter", "noise", "drops")


class SafetyFilter:
    """Filters a desired input so that a model's barriers stay non-negative.

    >>> import safehold as sh
    >>> acc = sh.SafetyFilter(sh.load_model("acc-paper"), mode="adjusted", epsilon=2.5, alpha=1.0)
    >>> u, status = acc.step([0.0, 10.0, 180.0])
    >>> round(float(u[0]), 6), status
    (253.382939, <Status.OK: 0>)

    Args:
        mode: `off` (limits only), `nominal` (the usual CBF-QP), `adjusted` (the controller of
            Bahati, Ong and Ames) or `hold` (safe for the whole hold).
        alpha: how fast a barrier may be approached, in 1/s.
        epsilon: for `adjusted`: the smaller, the larger the margin.
        rate: for `hold`: calls to `step` per second.
        delay: for `hold`: an input acts no sooner than this many seconds after its sample.
        jitter: for `hold`: and no later than `delay + jitter` after that sample was due.
        noise: for `hold`: bounds on the measurement error, by state.
        drops: for `hold`: inputs in a row that may never arrive.
        parameters: values in place of the model's own.
        solver: `auto` (closed form, then generated active set, then quadprog) or `quadprog`.
        backend: `c`, `python`, or `auto`: C if there is a compiler, or else Python with a warning.

    Where `mode`, `alpha`, `epsilon` or `rate` is left out, the model's default is used.
    """

    __slots__ = (
        "_backend",
        "_kernel",
        "_mode",
        "_model",
        "_parameters",
        "_settings",
        "_solver",
        "step",
    )

    step: Callable[..., tuple[Floats, Status]]
    """step(state, desired=None) -> (input, status). With no desired input, the model's nominal.

    Call it once a period, and apply the input whatever the status: it is always finite and within
    limits. This is the generated function itself, so that a call costs no Python frame.
    """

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
        noise: Mapping[Any, float] | None = None,
        drops: int = 0,
        parameters: Mapping[Any, float] | None = None,
        solver: str = "auto",
        backend: str = "auto",
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"expected a Model, such as load_model('acc-road'); got {model!r}")
        if not model.barriers:
            raise ModelError(f"{model.name} has no barriers, so there is nothing to filter for")
        defaults = {**model.defaults.get("filter", {}), **model.defaults.get("sampling", {})}
        mode = defaults.get("mode", "hold") if mode is None else mode
        alpha = defaults.get("alpha", 1.0) if alpha is None else alpha
        epsilon = defaults.get("epsilon") if epsilon is None else epsilon
        rate = defaults.get("rate") if rate is None else rate
        for name, value, choices in [("mode", mode, MODES), ("solver", solver, SOLVERS)]:
            if value not in choices:
                raise InputError(f"unknown {name} {value!r}; {suggest(str(value), choices)}")
        if mode == "hold" and rate is None:
            raise InputError("mode 'hold' needs a rate: how often per second the input changes")
        if mode == "adjusted" and epsilon is None:
            raise InputError("mode 'adjusted' needs an epsilon: the smaller, the larger the margin")
        self._model, self._mode, self._solver = model, mode, solver
        self._parameters = dict(model.parameters)
        self._settings = Settings(1.0, 1.0, 1.0, 0.0, 0.0, 0.0, (0.0,) * len(model.states), 0)
        given = dict(
            zip(_TUNABLE, (alpha, epsilon, rate, delay, jitter, noise, drops), strict=True)
        )
        settings = self._changed({key: value for key, value in given.items() if value is not None})
        self._backend, self._kernel = make_kernel(model, mode, solver, backend)
        self._apply(model.values(parameters).parameters, settings)
        self.reset()
        self.step = self._kernel.step

    def configure(self, parameters: Mapping[Any, float] | None = None, **settings: Any) -> None:
        """Change parameters, or any of alpha, epsilon, rate, delay, jitter, noise and drops.

        Nothing is rebuilt. After an error the filter is as it was.
        """
        for key in settings.keys() - _TUNABLE:
            raise TypeError(f"configure() got an unknown setting {key!r}; {suggest(key, _TUNABLE)}")
        changes = {str(key): value for key, value in (parameters or {}).items()}
        merged = self._model.values({**self._parameters, **changes}).parameters
        period = self._settings.period
        self._apply(merged, self._changed(settings))
        if self._settings.period != period:
            self.reset()  # The inputs in flight were remembered by the old period.

    def step_many(
        self, states: ArrayLike, desired: ArrayLike | None = None
    ) -> tuple[Floats, NDArray[np.int8]]:
        """What `step` would return for each row of `states`, as an array of inputs and of statuses.

        `desired` has a row for each state, or one for all. The rows are alternatives, not a
        sequence: none is remembered as sent.
        """
        names = self._model.input_names
        rows = as_floats(states, self._model.states, "the states", rows=True)
        inputs, statuses = np.empty((len(rows), len(names))), np.empty(len(rows), np.int8)
        targets = None
        if desired is not None:
            for_all = np.ndim(desired) == 0 or np.shape(desired) == (len(names),)
            targets = as_floats(desired, names, "the desired inputs", rows=not for_all)
            if not for_all and len(targets) != len(rows):
                raise InputError(f"got {len(targets)} desired inputs for {len(rows)} states")
            targets = np.broadcast_to(targets, inputs.shape).copy() if for_all else targets
        self._kernel.decide_many(rows, targets, inputs, statuses)
        return inputs, statuses

    def reset(self, held: ArrayLike | None = None) -> None:
        """Forget the inputs in flight, after a pause. `held` is the one acting now, if known."""
        if (
            held is not None
            and not np.isfinite(as_floats(held, self._model.input_names, "held")).all()
        ):
            raise InputError(f"the held input must be finite; got {held!r}")
        self._kernel.reset(held)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def mode(self) -> str:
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
        if self._solver == "auto" and len(self._model.inputs) == 1:
            return "closed-form"
        return "active-set" if (self._solver, self._backend) == ("auto", "c") else "quadprog"

    def _changed(self, given: dict[str, Any]) -> Settings:
        if "rate" in given:
            given["period"] = 1 / require_number("rate", given.pop("rate"))
        if "noise" in given:
            given["noise"] = noise_vector(self._model, given["noise"])
        settings = replace(self._settings, **given)
        if self._mode == "hold":
            settings.require_memory()
        return settings

    def _apply(self, parameters: Mapping[str, float], settings: Settings) -> None:
        if not self._kernel.configure(list(parameters.values()), settings.fields()):
            self._kernel.configure(list(self._parameters.values()), self._settings.fields())
            raise ModelError(f"the model is undefined with these parameters: {dict(parameters)}")
        self._parameters, self._settings = dict(parameters), settings


def kernel_of(guard: SafetyFilter, rounding: float = 0.0) -> Kernel:
    """The filter's kernel, for the control loop, allowing for a link that rounds by `rounding`."""
    guard._apply(guard._parameters, replace(guard._settings, rounding=rounding))
    guard.reset()
    return guard._kernel


def noise_vector(model: Model, noise: Mapping[Any, float] | None) -> tuple[float, ...]:
    """Bounds by name, in the order of the state."""
    if not isinstance(noise := noise or {}, Mapping):
        raise InputError(f"noise must be a dict of bounds by state; got {noise!r}")
    bounds = {str(key): value for key, value in noise.items()}
    for key in bounds.keys() - model.states:
        raise InputError(f"noise names the unknown state {key!r}; {suggest(key, model.states)}")
    return tuple(
        require_number(f"the noise on {key!r}", bounds.get(key, 0.0), zero_allowed=True)
        for key in model.states
    )
