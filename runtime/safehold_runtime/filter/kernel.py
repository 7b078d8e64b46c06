"""The kernel, which computes a filter's inputs: generated C, or its twin in generated Python."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safehold_runtime.cbf.reference import qp
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.settings import ENCLOSING, Settings
from safehold_runtime.codegen.build import BuildError, choose, load_extension
from safehold_runtime.filter.arrays import Floats, as_floats
from safehold_runtime.filter.requirements import IN_C_ALONE, build_label, require_backup_to_run
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.storage.derived import builder, derived
from safehold_runtime.status import Status

if TYPE_CHECKING:
    from safehold_runtime.cbf.reference.enclosure import Box
    from safehold_runtime.cbf.reference.memory import Snapshot
Step = Callable[..., tuple[Floats, Status]]

_extension_source: Callable[[CompiledModel, str], str]
_extension_source = derived("safehold_runtime.filter.source:kernel_in_c")


class Kernel(Protocol):
    @property
    def step(self) -> Step:
        """step(state, desired=None): `decide` for one period, then `keep`, with NumPy out."""

    def configure(self, parameters: Vector, settings: Settings, /) -> bool:
        """Take the parameters' values and the settings. Return False if they are unusable."""

    def decide(
        self, state: Vector, desired: Vector | None, period: float, /
    ) -> tuple[Vector, int, Vector]:
        """Return the input for a hold of `period`, its status, and the desired input.

        Nothing is remembered. Mode `backup` offers a plan, which comes into force if the next
        call is a `keep` of that input.
        """

    def decide_many(
        self, states: Floats, desired: Floats | None, inputs: Floats, statuses: NDArray[np.int8], /
    ) -> None:
        """`decide` for each row, into `inputs` and `statuses`."""

    def keep(self, u: Vector, /) -> None:
        """Note that `u` is in force for one more period."""

    def include_in_flight(self, u: Vector, /) -> None:
        """Note that `u` may be acting in place of any input in flight."""

    def reset(self, held: ArrayLike | None, /) -> None:
        """Forget the inputs in flight. `held` is the one that acts now, if that is known."""

    def snapshot(self) -> "Snapshot":
        """The inputs in flight, if the mode has any, for `restore` in a kernel configured alike."""

    def restore(self, snapshot: "Snapshot", /) -> None: ...

    def arrive(self, state: Vector, /) -> "Box | None":
        """Mode `hold` only: a box round the true state once the delay is over."""

    def trigger(self, state: Vector, u: Vector, span: float, c: float, /) -> float:
        """Mode `hold` only: the least that the event trigger can be while `u` acts for `span`."""


def make_kernel(model: CompiledModel, mode: str, solver: str, backend: str) -> tuple[str, Kernel]:
    """A new kernel, yet to be configured and reset, and the name of its back end."""

    def to_floats(value: Any, is_state: bool) -> list[float]:
        if is_state:
            return as_floats(value, model.states, "the state").tolist()  # type: ignore[no-any-return]
        return as_floats(value, model.input_names, "the input").tolist()  # type: ignore[no-any-return]

    def in_c() -> Kernel:
        kernel: Kernel = _extension(model, mode).Kernel(
            tuple(Status), to_floats, qp.project_flat, solver == "quadprog"
        )
        return kernel

    def in_python() -> Kernel:
        make = builder("safehold_runtime.filter.python_source:python_kernel")
        kernel: Kernel = make(model, mode, to_floats, by_quadprog=solver == "quadprog")
        return kernel

    if mode != "backup":
        return choose(backend, in_c, in_python)
    require_backup_to_run(model, backend)
    try:
        return choose("c" if backend == "auto" else backend, in_c, in_python)
    except BuildError as error:
        raise BuildError(f"{IN_C_ALONE}, and {error}") from None


def has_one_unknown(model: CompiledModel) -> bool:
    """Whether its QP has a closed form."""
    return len(model.input_names) + len(model.objectives) == 1


@lru_cache(maxsize=64)
def _extension(model: CompiledModel, mode: str) -> Any:
    # A closed form gains next to nothing from -O2, which takes a quarter longer to build.
    is_simple = mode not in ENCLOSING and has_one_unknown(model)
    source = _extension_source(model, mode)
    label = build_label(model) if mode == "backup" else ""
    return load_extension("safehold_filter", source, 1 if is_simple else 2, label=label)
