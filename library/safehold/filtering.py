"""The public `SafetyFilter`: the runtime's, which here also knows of scenarios."""

import os
from collections.abc import Mapping
from typing import Any, Self

from safehold_runtime.filter import safety_filter
from safehold_runtime.model.definition.model import Model


class SafetyFilter(safety_filter.SafetyFilter):
    __doc__ = safety_filter.SafetyFilter.__doc__
    __slots__ = ()

    @classmethod
    def from_scenario(
        cls, scenario: Model | str | os.PathLike[str], changes: Mapping[str, Any] | None = None
    ) -> Self:
        """The filter that `simulate` would use, with the scenario's delay, jitter and noise.

        It is periodic, and filters the desired input that `step` is given, or else the model's.
        It has a monitor if `filter.monitor` asks for one.

        >>> import safehold as sh
        >>> guard = sh.SafetyFilter.from_scenario("acc-road", {"uncertainty.noise.gap": 0.2})
        >>> guard.step([20.0, 20.0, 40.0], [1000.0])
        (array([1000.]), <Status.OK: 0>)
        """
        # Not at the top: a program that only filters should not wait for scenarios to load.
        from safehold.scenarios import periodic_filter_arguments, resolve_scenario

        resolved = resolve_scenario(scenario, changes)
        with safety_filter.using_laws(resolved.laws):
            return cls(**periodic_filter_arguments(resolved))
