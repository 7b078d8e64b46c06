"""What the search knows of a model: its structure, its scales, and a sample of its safe states."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from safehold_runtime.cbf.backup.functions import backup_functions, cyclic_states, relevant_states
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.errors import ModelError
from safehold_runtime.filter.arrays import Floats
from safehold_runtime.filter.backup.kernel import new_kernel, trial_starts
from safehold_runtime.filter.backup.lqr import discretise, reach_scale
from safehold_runtime.model.definition.model import Model, compiled_of

_STEPS = np.geomspace(1e-6, 1e6, 121)


class Ground:
    def __init__(self, model: Model, parameters: tuple[float, ...], settings: Settings) -> None:
        self.model, self.parameters, self.settings = compiled_of(model), parameters, settings
        self.values = self.model.values(dict(zip(model.parameters, parameters, strict=True)))
        self.chance = np.random.default_rng(0)
        self.n, self.m = len(model.states), len(model.inputs)
        self.functions = backup_functions(model)
        self.relevant, self.cyclic = relevant_states(model), cyclic_states(model)
        self.angles = self.functions.angles
        self.limits, self.floors = np.array(self.values.limits), np.array(self.values.floors)
        self.fallback = np.array(self.values.fallback)
        self.kernel = new_kernel(self.model)
        self.kernel.configure(parameters, settings)  # With no laws, this only finds its constants.
        widths = np.diff(self.limits).ravel() / 2
        self.input_scale: Floats = np.where(
            (widths > 0) & (widths < np.inf), widths, np.maximum(abs(self.fallback), 1)
        )
        self.middle_input: Floats = np.clip(self.fallback, *self.limits.T)
        self.middle_input[widths < np.inf] = self.limits[widths < np.inf].mean(axis=1)
        self.box = self._box()
        """The states of interest: the region, with a guess at each side that it leaves open."""
        self.scale: Floats = np.where(np.ptp(self.box, axis=1) > 0, np.ptp(self.box, axis=1) / 2, 1)

    def motion(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        """The rates with each disturbance in its middle, and their slopes by state and input."""
        found = np.frombuffer(self.kernel.expansion(x.tolist(), u.tolist())).reshape(self.n, -1)
        return found[:, 0], found[:, 1 : 1 + self.n + self.m]

    def distances(self, x: Floats) -> tuple[Floats, Floats]:
        """Each barrier's distance to first order, in `scale`, and the way in which that grows."""
        found = np.frombuffer(self.kernel.barrier_slopes(x.tolist())).reshape(-1, self.n + 1)
        slopes = np.nan_to_num(found[:, 1:] * self.scale)
        steepness = np.maximum(np.sqrt((slopes**2).sum(axis=1)), 1e-150)
        return np.nan_to_num(found[:, 0], nan=-1.0) / steepness, slopes / steepness[:, None]

    def drawn(self, count: int) -> Floats:
        """States from all over the box, as rows."""
        return self.chance.uniform(self.box[:, 0], self.box[:, 1], (count, self.n))

    def scaled_slopes(self, x: Floats, u: Floats, kept: Sequence[int]) -> Floats:
        """The slopes of those states' rates by themselves and by the inputs, in their scales."""
        scale = np.concatenate([self.scale, self.input_scale])
        slopes = self.motion(x, u)[1] * scale / self.scale[:, None]
        return slopes[np.ix_(kept, [*kept, *range(self.n, self.n + self.m)])]

    def is_safe(self, x: Floats) -> bool:
        return all(h > 0 for h in self.kernel.barriers(x.tolist()))

    def room(self, x: Floats, way: Floats) -> float:
        """How many times `way` the state can go from x and stay safe."""
        last = 0.0
        for step in _STEPS:
            if not self.is_safe(x + step * way):
                for _ in range(8):
                    half = (last + step) / 2
                    last, step = (half, step) if self.is_safe(x + half * way) else (last, half)
                return float(last)
            last = step
        return np.inf

    def at_distance(self, x: Floats, distance: float, barrier: int | None = None) -> Floats | None:
        """A safe state near x: that far from `barrier`, if one is named. None if none is found."""
        for tries in range(24):
            distances, ways = self.distances(x)
            nearest = int(distances.argmin())
            b = barrier if barrier is not None and tries < 16 else nearest
            if abs(distances[b] - distance) < distance / 4 or b != barrier:
                if self.is_safe(x):
                    return x
                b = nearest
            step = np.clip(distance - distances[b], -1, 1)
            x = np.clip(x + step * ways[b] * self.scale, *self.box.T)
        return None

    @cached_property
    def centre(self) -> Floats:
        """A safe state that is well clear of the barriers."""
        middle = self.box.mean(axis=1)
        starts = [middle, *self.drawn(63)]
        found = (self.at_distance(x, depth) for x in starts for depth in (0.1, 1e-3))
        if not (safe := [x for x in found if x is not None]):
            raise ModelError(
                f"no safe state of {self.model.name} was found in its region. Check the signs of "
                "the barriers, which are safe above zero, and give a region round the safe states"
            )
        return max(safe, key=lambda x: min(self.distances(x)[0].min(), 0.5))

    def samples(self, count: int) -> Floats:
        """Safe states. Half are near a barrier, where laws differ most in what they allow."""
        found, barriers = [self.centre], len(self.model.barriers)
        for k, x in enumerate(self.drawn(4 * count)):
            if k % 4 >= 2:  # With many states, hardly any that is drawn evenly can be saved.
                x = np.where(self.chance.random(self.n) < 0.3, x, self._towards_centre(x))
            barrier = int(self.chance.integers(barriers)) if k % 2 else None
            safe = self.at_distance(x, 10 ** self.chance.uniform(-2.7, -0.7), barrier)
            found += [] if safe is None else [safe]
            if len(found) == count:
                break
        return np.array(found)

    def _towards_centre(self, x: Floats) -> Floats:
        return self.centre + self.chance.random() ** 2 * (x - self.centre)

    def _box(self) -> Floats:
        box = np.array(self.values.region)
        box[:, 0] = np.maximum(box[:, 0], self.floors)
        for i in self.angles:
            if not np.ptp(box[i]) <= 2 * np.pi:
                box[i] = -np.pi, np.pi
        if np.isfinite(box).all():
            return box
        starts = np.array([np.clip(0, *box.T), *trial_starts(self.values)])
        base = next(filter(self.is_safe, starts), None)
        if base is None:
            self.box, self.scale = box, np.ones(self.n)
            found = (self.at_distance(x * 10.0**k, 0.5) for k in range(6) for x in starts)
            base = next((x for x in found if x is not None), starts[0])
        for i, side in np.argwhere(np.isinf(box)):
            sign = 2 * side - 1
            box[i, side] = base[i] + sign * self.room(base, sign * np.eye(self.n)[i])
        distances = abs(box - base[:, None])
        known = np.where(np.isfinite(distances), distances, 0).max(axis=1)
        slopes = np.nan_to_num(self.motion(base, self.middle_input)[1])
        a, b = slopes[:, : self.n], slopes[:, self.n :] * self.input_scale
        scale = reach_scale(
            np.where(known > 0, known, np.inf), *discretise(a, b, self.settings.period)
        )
        return np.where(np.isfinite(box), box, base[:, None] + np.outer(scale, [-1, 1]))
