"""The timing and the noise of a run, and the filter that is told of them."""

from dataclasses import dataclass
from functools import cache

import safehold as sh
from safehold_runtime.filter.safety_filter import laws_of, using_laws
from searches.backup.models import case


@dataclass(frozen=True)
class Conditions:
    """What the filter is told, and what the adversary may do. Times are in periods."""

    delay: float = 0.0
    jitter: float = 0.0
    drops: int = 0
    noise: float = 1.0
    """A factor on the model's own."""

    @classmethod
    def draw(cls, name, chance):
        most = cls.harshest(name)
        return cls(
            min(chance.choice([0, 0, 0.4, 1, 2]), most.delay),
            chance.choice([0, 0, most.jitter / 3, most.jitter]),
            int(chance.choice([0, 0, 0, min(most.drops, 1), most.drops])),
            chance.choice([0, 0.3, 1, 1]),
        )

    @classmethod
    def harshest(cls, name):
        jitter = case(name).jitter
        return cls(case(name).delay, jitter, case(name).drops if jitter else 0)

    def noise_of(self, name):
        model, _, noise, *_ = case(name)
        by_state = noise if isinstance(noise, dict) else dict.fromkeys(model.states, noise)
        return {x: self.noise * by_state.get(x, 0.0) for x in model.states}

    def uncertainty_of(self, name):
        rate = case(name).rate
        timing = {"delay": self.delay / rate, "jitter": self.jitter / rate, "drops": self.drops}
        return {"noise": self.noise_of(name), **timing}

    def filter_for(self, name):
        return host_filter(name, self)


def _new_filter(name, conditions):
    model, rate, *_ = case(name)
    return sh.SafetyFilter(model, "backup", rate=rate, **conditions.uncertainty_of(name))


@cache
def laws_for(name):
    """The case's own laws, or those that are found under its harshest conditions, or None."""
    if case(name).laws or case(name).model.backup:
        return case(name).laws
    return laws_of(_new_filter(name, Conditions.harshest(name)))


def host_filter(name, conditions):
    """It seeks no laws, so those with no home are an error, as a given backup with none is."""
    with using_laws(laws_for(name), later=()):
        return _new_filter(name, conditions)
