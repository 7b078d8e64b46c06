"""A kernel in mode `backup`, and the choices that it is given beside its settings."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

import numpy as np

from safehold_runtime.cbf.backup.aim import Aim
from safehold_runtime.cbf.backup.causes import Cause, Finding, in_words
from safehold_runtime.cbf.backup.laws import Laws, tables
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.errors import InputError
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.kernel import Kernel, make_kernel
from safehold_runtime.model.compiled import CompiledModel
from safehold_runtime.model.definition.values import Values

if TYPE_CHECKING:
    from safehold_runtime.cbf.reference.enclosure import Box


class BackupKernel(Kernel, Protocol):
    def aim(self, start: Vector, gains: Vector, /) -> None:
        """Set the home's start and a designed law's gains. Call this before `configure`."""

    def take_laws(self, laws: bytes, stations: bytes, forks: bytes, /) -> None:
        """For a model with no backup, this stands for `aim`. New laws drop the plan."""

    def allow_noise(self, noise: Vector, /) -> None:
        """Take new bounds, but keep the home and the plan. The caller answers for the plan: what
        the law reads must stay within the bounds under which it was accepted."""

    def at_rest(self) -> tuple[Finding, float, Vector, int, int, float]:
        """The fields of `Rest`."""

    def pace(self) -> float:
        """The alpha at which the law in use lets a barrier be approached, where noise allows."""

    def linearised(self, start: Vector, /) -> tuple[Vector, Vector, Vector, Vector]:
        """The equilibrium from `start`: its state, input and rates, and their slopes row by row."""

    def expansion(self, state: Vector, u: Vector, /) -> bytes:
        """A row of doubles for each state: its rate, and the slopes of that."""

    def barriers(self, state: Vector, /) -> Vector: ...

    def barrier_slopes(self, state: Vector, /) -> bytes:
        """A row of doubles for each barrier: its value, and its slopes."""

    def coast(self, state: Vector, periods: int, /) -> Vector | None:
        """Where the first law's input leads with no feedback. None if the motion blows up."""

    def take_over(self, state: Vector, work: int, /) -> tuple[Finding, int]:
        """What is wrong with the first law's taking over at this sample, and the work used."""

    def offered(self) -> tuple[bool, bool, Finding, bytes, int, int, bool, int]:
        """The fields of `Offer`."""

    def offered_tube(self, state: Vector, /) -> tuple[Finding, bytes]:
        """The tube of the last `decide`, which was for `state`. `as_tube` reads it."""

    def prove(self, starts: "Box", held: Vector, work: int, /) -> tuple[Finding, bytes]:
        """Whether the law alone is safe for ever from every start, and its tube."""

    def plan(self) -> bytes: ...

    def restore_plan(self, plan: bytes, /) -> None: ...

    def plans_with(self, state: Vector, u: Vector, work: int, /) -> list[bytes]:
        """For an audit: a plan for each law under which the tube of `u` is accepted."""

    def follow(self, plan: bytes, state: Vector, sent: Vector, /) -> tuple[Vector, bytes] | None:
        """The law's input under `plan`, and that plan once `sent` is sent for it. None if the plan
        does not allow the state. Like `repeat`, this overwrites the kernel's own plan."""

    def repeat(self, plan: bytes, u: Vector, /) -> bytes | None:
        """That plan after a period with no sample and `u` in force, if it is still accepted."""


class Rest(NamedTuple):
    """What `configure` found where the law came to rest."""

    finding: Finding
    decay: float
    """This share of the slowest motion is left after a lap."""
    radii: Vector
    """The least home's radius in each state, or infinity if the law does not bring that back."""
    rows: int
    pieces: int
    """A period is cut into this many pieces."""
    largest: float
    """The home was seen to be invariant up to this multiple of the least."""


class Offer(NamedTuple):
    """How the last `decide` came to its input."""

    is_followed: bool
    """Whether the input is the law's, because no new plan was accepted."""
    had_plan: bool
    refusal: Finding
    """Why the last input that was refused was not accepted."""
    held_back_by: bytes
    """A byte for each barrier, which is 1 if it held the input back."""
    periods: int
    """The plan takes this many periods from the next sample to the home."""
    work: int
    is_made: bool
    """This is False if the state was unusable or the law undefined."""
    law: int
    """The index of the law that takes over, or has."""


def as_tube(model: CompiledModel, data: bytes) -> Floats:
    """A box round each period's motion, and last the home's: by period, state and side."""
    return np.frombuffer(data).reshape(-1, len(model.states), 2).copy()


def new_kernel(model: CompiledModel) -> BackupKernel:
    return cast(BackupKernel, make_kernel(model, "backup", "auto", "auto")[1])


def give_laws(kernel: BackupKernel, model: CompiledModel, laws: Laws) -> None:
    every = tables(laws, len(model.states), len(model.input_names))
    try:
        kernel.take_laws(*(table.tobytes() for table in every))
    except ValueError as error:
        raise InputError(f"these are no backup laws of {model.name}: {error}") from None


def give_aim(kernel: BackupKernel, model: CompiledModel, aim: Aim) -> None:
    """Call this before `configure`."""
    if aim.laws:
        give_laws(kernel, model, aim.laws)
    else:
        kernel.aim(aim.start, aim.gains)


_ESCAPES = (Cause.DRIFTS, Cause.LEAVES)


def no_home(model: CompiledModel, finding: Finding) -> str:
    state = model.states[finding[1] % len(model.states)]
    if model.regulated and state not in model.regulated and finding[0] in _ESCAPES:
        return (
            f"the backup has no home: {state} escapes, because the equilibrium leaves it "
            f"unregulated; give it a place to rest, such as {state}: latch({state})"
        )
    return (
        f"the backup has no home: {in_words(model, finding)}. Or leave `backup` out, and Safehold "
        "looks for laws of its own"
    )


def trial_starts(values: Values) -> Iterator[tuple[float, ...]]:
    """States near zero, near the region's middle, and then all over it.

    None is special, as zero is: there, axes may seem apart that elsewhere are not. They depend on
    nothing that a run folder lacks, so that a replay has the same home.
    """
    sides = [
        (max(lo, floor), hi) for (lo, hi), floor in zip(values.region, values.floors, strict=True)
    ]

    def scattered(k: int, size: float = 1.0) -> list[float]:
        shares = ((0.5 + k * math.sqrt(2 + i * 1.37)) % 1 for i in range(len(sides)))
        return [_within(*side, share, size) for side, share in zip(sides, shares, strict=True)]

    zero = [min(max(0.0, lo), hi) for lo, hi in sides]
    for base, share in [(zero, 0.03), (scattered(0), 0.03), (zero, 1e-4)]:
        yield tuple(a + share * (b - a) for a, b in zip(base, scattered(1), strict=True))
    yield from (tuple(scattered(k, 10.0 ** (k // 4))) for k in range(2, 14))


def _within(lo: float, hi: float, share: float, size: float) -> float:
    if math.isfinite(hi - lo):
        return lo + share * (hi - lo)
    if math.isinf(lo) and math.isinf(hi):
        return (3 * share - 1) * size
    return lo + share * size if math.isfinite(lo) else hi - share * size
