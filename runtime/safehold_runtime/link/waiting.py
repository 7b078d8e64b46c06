"""Wait for a descriptor, spinning first where an answer is about to come."""

from select import select
from time import monotonic

_SPIN_S = 150e-6
_LONGEST_REST = 256


class Waiter:
    """A core that sleeps wakes late and with cold caches, which can triple the cost of a tick.

    Spinning is of no use on a slow link, or if the peer needs this very core. So each spin in vain
    doubles the number of waits before the next try.
    """

    def __init__(self) -> None:
        self.expects_answer = False
        """Set on sending. Only the wait that follows may spin."""
        self._rest = self._resting = 0

    def wait(self, descriptors: list[int], timeout: float) -> list[int]:
        """Those that are readable. Only select takes a timeout finer than a millisecond."""
        if self.expects_answer:
            self.expects_answer = False
            if self._resting:
                self._resting -= 1
            else:
                spin = min(timeout, _SPIN_S)
                give_up, timeout = monotonic() + spin, timeout - spin
                while monotonic() < give_up:
                    if ready := select(descriptors, (), (), 0)[0]:
                        self._rest = 0
                        return ready
                self._resting, self._rest = self._rest, min(2 * self._rest + 1, _LONGEST_REST)
        return select(descriptors, (), (), timeout)[0]
