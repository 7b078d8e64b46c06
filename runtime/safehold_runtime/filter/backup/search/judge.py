"""Judge one law by the filter's own tubes, so that the declared noise, timing and limits all count.

The effort is counted in periods of tubes and not in seconds, so that a slower machine finds the
same laws. Its unit is about a microsecond on a desktop.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from safehold_runtime.cbf.backup.causes import Finding
from safehold_runtime.cbf.backup.laws import Law, Laws
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.kernel import Rest, give_laws
from safehold_runtime.filter.backup.search.ground import Ground


class Judge:
    def __init__(self, ground: Ground) -> None:
        self._ground, self._kernel = ground, ground.kernel
        self.effort = 0.0
        self.piece_effort = 0.5 + ground.functions.operations / 150
        """That of the model's own functions, for one piece of a period."""
        self._period_effort = self.piece_effort
        self.findings = Counter[Finding]()
        """What was wrong with each law's home, under all the declared noise."""
        self.refusals = Counter[Finding]()
        """What was wrong with each tube."""

    def take(self, law: Law, noise_share: float = 1.0) -> bool:
        """Make this the law to be judged. Tell whether it has a home with that share of noise."""
        ground, settings = self._ground, self._ground.settings
        give_laws(self._kernel, ground.model, Laws(1, (law,)))
        noise = tuple(noise_share * bound for bound in settings.noise)
        is_usable = self._kernel.configure(ground.parameters, replace(settings, noise=noise))
        self._kernel.reset(ground.fallback.tolist())
        rest = Rest(*self._kernel.at_rest())
        self._period_effort = (self.piece_effort + rest.rows**2 * ground.n / 700) * rest.pieces
        self.effort += self._period_effort * (300 + 40 * len(law.stations)) + rest.rows**3 / 2
        self.findings[rest.finding] += noise_share == 1
        return is_usable

    def merits(self, states: Iterable[Floats]) -> Floats:
        """For each state, 0 if the law does not save it. Otherwise 1, less some for a long tube."""
        work, wasted, found = self._ground.settings.work * 3 // 4, 0, []
        for x in states:
            if wasted > 3 * work:  # It does not settle, and so is of little use.
                found.append(0.0)
                continue
            (cause, index), used = self._kernel.take_over(x.tolist(), work)
            self.refusals[cause, index] += bool(cause)
            found.append(0.0 if cause else 1 - 0.2 * np.log(used) / np.log(work))
            self.effort += 5 + self._period_effort * used
            wasted = wasted + used if cause else wasted // 2
        return np.array(found)

    def is_proved(self, x: Floats) -> bool:
        """Whether a proof from this start would succeed. It allows for more than a step does."""
        ground, box = self._ground, [(value, value) for value in x.tolist()]
        return not self._kernel.prove(box, ground.fallback.tolist(), ground.settings.work)[0][0]

    def rest_from(self, x: Floats) -> Floats | None:
        """Where the law's input leads with no feedback, if it stays safe for long."""
        for periods in (2**k for k in range(12)):
            self.effort += self._period_effort * periods
            ended = self._kernel.coast(x.tolist(), periods)
            if not (ended and self._ground.is_safe(x := np.array(ended))):
                return None
        return np.where(abs(x) < 1e-9 * self._ground.scale, 0.0, x)
