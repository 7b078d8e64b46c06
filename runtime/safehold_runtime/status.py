"""What a filter call reports. The numbers are the same in C and on the wire."""

from enum import IntEnum

H_TOLERANCE = 1e-9
"""No barrier that reads further below zero counts as safe. A small one has a smaller tolerance."""


class Status(IntEnum):
    OK = 0
    """Every constraint holds, and the input is the exact minimiser."""
    INFEASIBLE = 1
    """No input within limits meets every constraint. The input is the least violating one."""
    INVALID = 2
    """The state or desired input is not finite, or the model is undefined. The fallback applies."""
