"""For the audit of mode `backup`: the accepted plans that a recorded filter may have had."""

from collections.abc import Callable

from safehold_runtime import limits
from safehold_runtime.cbf.reference.qp import Vector
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.filter.backup.kernel import BackupKernel

_KEPT = 4 * limits.LAWS
"""This many of the oldest plans are kept, and as many of the newest. More can agree with the record
only while their laws give the same input, as at a limit."""


class Plans:
    """A record does not say which plan was in force, so this keeps each that agrees with it.

    It stands for the kernel's memory, so that every plan hears of lost samples and of resets.
    """

    def __init__(self, kernel: BackupKernel) -> None:
        self._kernel, self._plans = kernel, list[bytes]()
        self._offers: list[bytes] | None = None

    def allow(self, x: Vector, u: Vector, work: int, is_u: Callable[[Vector], bool]) -> bool:
        """Whether `u` is the law's input under an accepted plan, or has an accepted tube itself."""
        followed = filter(None, (self._kernel.follow(plan, x, u) for plan in self._plans))
        offers = [plan for law_input, plan in followed if is_u(law_input)]
        offers += self._kernel.plans_with(x, u, max(work, Settings().work))
        del offers[_KEPT:-_KEPT]
        self._offers = offers
        return bool(offers)

    def keep(self, u: Vector) -> None:
        offers, self._offers = self._offers, None
        if offers is None:
            offers = list(filter(None, (self._kernel.repeat(plan, u) for plan in self._plans)))
        self._plans = offers
        self._kernel.keep(u)

    def forget(self) -> None:
        self._plans = []

    def include_in_flight(self, u: Vector) -> None:
        self.forget()
        self._kernel.include_in_flight(u)

    def reset(self, held: Vector | None) -> None:
        self.forget()
        self._kernel.reset(held)
