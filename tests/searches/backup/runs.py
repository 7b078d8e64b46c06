"""Runs in which the desired input, noise, timing, losses and disturbances try to do harm."""

from collections import Counter

import numpy as np

import safehold as sh
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.filter.backup.kernel import Offer
from safehold_runtime.filter.safety_filter import backup_of
from searches.backup.conditions import Conditions, host_filter, laws_for
from searches.backup.models import case
from searches.backup.oracle import plant_of
from searches.backup.single import BOARD, BoardFilter
from searches.backup.starts import edge_of_ok, edge_of_proof

TOLERANCE = 1e-8
SINGLE_TOLERANCE = 1e-4
"""For a constraint in single precision, which is met to the solver's accuracy."""
HARM = ("unsafe", "not OK later", "constraint broken")
AT_A_SWITCH, NEVER = "at a switch", "never"
"""A filter is starved at a tick, or at one of these. With no work, it must keep to its plan."""


class Run:
    """One run. `found` counts what happens once safety is promised, by an OK or by a proof."""

    def __init__(self, name, guard, conditions, chance):
        self.case, self.guard, self.conditions, self.chance = case(name), guard, conditions, chance
        self.plant, self.laws = plant_of(self.case.model), laws_for(name)
        self.on_board = isinstance(guard, BoardFilter)
        self.period = 1 / self.case.rate
        if self.on_board:  # Its clock is as far out as it may be.
            self.period *= 1 + chance.choice([-1, 1]) * BOARD.clock_tolerance
        self.noise = np.array(list(conditions.noise_of(name).values()))
        self.least_angle = chance.choice([-np.pi, 0.0, None, None]) if self.case.wrapped else None
        self.wraps = [x in self.case.wrapped for x in self.case.model.states]
        self.whim = chance.choice([0.0, 0.02, 0.1, 0.3])
        """How often the adversary changes its mind."""
        self.mood = self._new_mood()
        self.t, self.acting, self.due = 0.0, self.plant.fallback, []
        self.found, self.is_proved, self.has_been_ok = Counter(runs=1), False, False
        self.law, self.has_just_switched, self.lap_began = None, False, None

    def from_reading(self, reading, steps, starved):
        self.x = np.maximum(reading - self.mood["error"], self.plant.floors)
        return self._go(steps, starved)

    def from_proved(self, start, steps, starved):
        self.x, self.is_proved = np.array(start, float), True
        self.found.update({"proved": 1, "first law alone": starved == 0})
        return self._go(steps, starved)

    def _new_mood(self):
        chance, plant = self.chance, self.plant
        share = sorted([0, 1, 1, chance.random()][k] for k in chance.integers(4, size=2))
        return {
            "error": self.noise * (2 * chance.integers(2, size=len(self.noise)) - 1),
            "corner": plant.corners[chance.integers(len(plant.corners))],
            "push": plant.pushes[chance.integers(len(plant.pushes))],
            "lateness": [self.conditions.jitter * k for k in share],
        }

    def _change_mood(self):
        if changed := [k for k in self.mood if self.chance.random() < self.whim]:
            new = self._new_mood()
            self.mood |= {k: new[k] for k in changed}

    def _go(self, steps, starved):
        lost, sent, conditions, chance = 0, None, self.conditions, self.chance
        self.guard.reset(self.acting)
        for tick in range(steps):
            if tick:
                self._change_mood()
            if tick == starved or (starved == AT_A_SWITCH and self.has_just_switched):
                self.guard.configure(work=1)
            sampled, acts = self.mood["lateness"]
            self._move_to(tick + sampled)
            if self.found["unsafe"] or not np.isfinite(self.x).all():
                break
            lost = lost + 1 if lost < conditions.drops and chance.random() < 0.5 else 0
            if lost and (tick or self.is_proved) and chance.random() < 0.5:
                self._lose_sample(sent)
                continue
            sent = self._step()
            if not (self.is_proved or self.has_been_ok):
                self.found = Counter({"never OK": 1})
                break
            if not lost:
                latest = max(tick + acts, self.t) + conditions.delay
                self.due.append((max(latest, self.due[-1][0]) if self.due else latest, sent))
        self._move_to(self.t + 1)
        self.guard.configure(work=Settings().work)
        return self.found + Counter()

    def _move_to(self, end):
        due = self.due
        while self.t < end:
            until = min(end, due[0][0]) if due else end
            if until > self.t:
                span = (until - self.t) * self.period
                path = self.plant.path(self.x, self.acting.tolist(), self.mood["corner"], span)
                self.x, self.t = path[-1], until
                is_promised = self.is_proved or self.has_been_ok
                if is_promised and not self.plant.height(path) >= -TOLERANCE:
                    self.found["unsafe"] = 1
            while due and due[0][0] <= self.t:
                self.acting = due.pop(0)[1]

    def _lose_sample(self, sent):
        """Tell the filter as the control loop does, which starts it only at its first sample."""
        self.found["lost samples"] += 1
        if sent is not None:
            (self.guard if self.on_board else backup_of(self.guard)).keep(sent.tolist())

    def _step(self):
        seen, found = self.x + self.mood["error"], self.found
        if (least := self.least_angle) is not None:
            seen = np.where(self.wraps, (seen - least) % (2 * np.pi) + least, seen)
        sent, status = self.guard.step(seen, self.mood["push"])
        found["steps"] += 1
        found["not OK later"] += self.has_been_ok and status != sh.Status.OK
        self.has_been_ok |= status == sh.Status.OK
        for corner in self.plant.corners if self.case.model.constraints else ():
            room = min(self.plant.rooms(seen, sent, corner))
            found["constraint broken"] += room < -(SINGLE_TOLERANCE if self.on_board else 1e-9)
        is_followed, law = self._plan()
        found["followed"] += is_followed
        self._count_switch(is_followed, law)
        self._count_lap(is_followed, law)
        return sent

    def _plan(self):
        if self.on_board:
            return self.guard.plan()
        offer = Offer(*backup_of(self.guard).offered())
        return offer.is_followed, offer.law

    def _count_switch(self, is_followed, law):
        self.found["switches then followed"] += self.has_just_switched and is_followed
        self.has_just_switched, self.law = self.law not in (None, law), law
        if self.has_just_switched:
            under = [k for k in ("delay", "jitter", "drops") if getattr(self.conditions, k)]
            self.found.update(["switches", *(f"switches under {k}" for k in under)])

    def _count_lap(self, is_followed, index):
        """Count each whole turn that the true angle makes while one plan is followed."""
        law = self.laws and self.laws.laws[index]
        if not (is_followed and law and law.turns):
            self.lap_began = None
        elif self.lap_began is None:
            self.lap_began = self.x[law.turning]
        elif abs(turned := self.x[law.turning] - self.lap_began) >= 2 * np.pi:
            self.lap_began += np.copysign(2 * np.pi, turned)
            self.found["laps"] += 1
            self.found["laps backwards"] += bool(turned < 0)
            self.found["laps wrapped"] += self.least_angle is not None


def _runs_from_ok(name, guard, conditions, chance):
    start, steps = edge_of_ok(guard, plant_of(case(name).model), chance), case(name).steps
    if start is not None:
        moments = [1, 20, NEVER, *[AT_A_SWITCH] * (laws_for(name) is not None)]
        starved = moments[chance.integers(len(moments))]
        yield Run(name, guard, conditions, chance).from_reading(start, steps, starved)


def _runs_from_proof(name, guard, conditions, chance):
    """A proof costs more than a run, so several start from its box's corners."""
    box, steps = edge_of_proof(guard, plant_of(case(name).model), chance), case(name).steps
    for starved in () if box is None else (0, 0, chance.choice([1, 20])):
        start = [chance.choice(ends) for ends in box]
        yield Run(name, guard, conditions, chance).from_proved(start, steps, starved)


def search(name, chance, runs, make=host_filter, of_proofs=False):
    """`make(name, conditions)` gives the filter: the host's, a `BoardFilter` or a faulty one."""
    found, some_runs = Counter(), _runs_from_proof if of_proofs else _runs_from_ok
    for _ in range(runs):
        conditions = Conditions.draw(name, chance)
        try:
            guard = make(name, conditions)
        except sh.ModelError:
            found["no home"] += 1
            guard = make(name, conditions := Conditions(noise=conditions.noise))
        for _ in range(4 if of_proofs else 10):
            has_start = False
            for counts in some_runs(name, guard, conditions, chance):
                found, has_start = found + counts, True
                if found["runs"] == runs:
                    return found
            if not has_start:
                found["no start"] += 1
                break
    return found
