"""The numbers that tune a filter, and the timing that `hold` allows for."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from safehold_runtime import limits
from safehold_runtime.errors import InputError

MODES = ("off", "nominal", "adjusted", "hold")


@dataclass(frozen=True)
class Settings:
    """The fields are those of the generated C struct.

    Samples are due every `period`. Each input starts to act no sooner than `delay` after its
    sample was taken, and no later than `delay + jitter` after that sample was due. Up to `drops`
    inputs in a row may never arrive. Each state is measured to within its `noise`. States and
    inputs may also be rounded by the fraction `rounding` on their way.
    """

    alpha: float
    epsilon: float
    period: float
    delay: float
    jitter: float
    rounding: float
    noise: tuple[float, ...]
    drops: int

    def __post_init__(self) -> None:
        # As Python floats: a NumPy float32 would drag generated Python down to its precision.
        for name in ("alpha", "epsilon", "delay", "jitter", "rounding"):
            may_be_zero = name not in ("alpha", "epsilon")
            number = require_number(name, getattr(self, name), zero_allowed=may_be_zero)
            object.__setattr__(self, name, number)
        for bound in self.noise:
            require_number("noise", bound, zero_allowed=True)
        if isinstance(self.drops, bool) or not isinstance(self.drops, Integral) or self.drops < 0:
            raise InputError(f"drops must be a whole number, 0 or more; got {self.drops!r}")
        object.__setattr__(self, "drops", int(self.drops))

    def fields(self) -> tuple[object, ...]:
        """The values in order, as a kernel takes them."""
        return tuple(vars(self).values())

    @property
    def delayed(self) -> int:
        """The number of periods that the delay spans."""
        return math.ceil(self.delay / self.period)

    @property
    def blurred(self) -> int:
        """The number of periods that the jitter spans."""
        return math.ceil(self.jitter / self.period)

    @property
    def in_flight(self) -> int:
        """How many earlier inputs may yet act, and one more for rounding on a board."""
        return self.delayed + self.blurred + self.drops + 1

    @property
    def longest_hold(self) -> float:
        return self.period * (self.drops + 1) + self.jitter

    def require_memory(self) -> None:
        if (self.delay + self.jitter) / self.period + self.drops > limits.IN_FLIGHT - 3:
            raise InputError(
                f"delay, jitter and drops span more than {limits.IN_FLIGHT - 3} periods, "
                "which is the most that a filter remembers; lower the rate"
            )


def require_number(name: str, value: object, *, zero_allowed: bool = False) -> float:
    """`value`, if it is a finite number above zero."""
    if isinstance(value, float | Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (zero_allowed and number == 0)):
            return number
    wanted = "0 or more" if zero_allowed else "above 0"
    raise InputError(f"{name} must be a finite number, {wanted}; got {value!r}")
