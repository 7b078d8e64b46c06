"""The public `SafetyFilter`: the runtime's, which here also knows of scenarios."""

from safehold_runtime.filter import safety_filter


class SafetyFilter(safety_filter.SafetyFilter):
    __doc__ = safety_filter.SafetyFilter.__doc__
    __slots__ = ()
