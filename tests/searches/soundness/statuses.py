"""The search against status OK in mode `hold`."""

from dataclasses import replace

import numpy as np

import safehold as sh
from searches.soundness.guards import Board, Candidates, Host, Sampler, scenario_in
from searches.soundness.oracle import Adversary, Conditions, maths_of
from searches.soundness.units import Units
from searches.zoo import NARROW, ZOO

GUARDS = ("c", "float32", "event", "c", "python", "c", "float32", "self", "c", "candidates")
_STEPS = 14


def features(name):
    """The variations that come with the model."""
    model = ZOO[name]
    has = {
        "narrow feature": name in NARROW,
        "weights": model.weights,
        "objectives": model.objectives,
        "constraints": model.constraints,
        "own alpha": model.alphas,
        "degree 3": max(model.relative_degree.values()) > 2,
        "Piecewise": any("Piecewise" in str(h) for h in model.barriers.values()),
    }
    return [feature for feature, is_there in has.items() if is_there]


def search_statuses(name, findings, chance, runs, guards=GUARDS):
    """Each run draws its conditions and variations. Ten in a row share their units."""
    natural, backend = Units.of(name), "c" if "c" in guards else "python"
    for i in range(runs):
        if i % 10 == 0:
            units = natural if i % 30 == 10 else Units.of(name, chance)
        kind, conditions = guards[i % len(guards)], Conditions.draw(chance)
        has_rule = kind in ("event", "self")
        conditions = replace(conditions, drops=0) if kind == "self" else conditions
        if kind == "float32":
            guard = scout = Board(name, units)
        elif kind == "candidates":
            guard = scout = Candidates(name, units)
        else:
            guard = scout = Host(name, units, backend)
        if has_rule:
            keys = {"sampling.kind": kind, "filter.backend": backend}
            guard = Sampler(scenario_in(name, units, conditions, **keys), units)
        elif kind not in ("float32", "candidates", backend):
            guard = Host(name, units, kind)
        for each in {scout} if has_rule else {scout, guard}:
            each.configure(conditions)
        chosen = {
            "units": units is not natural,
            "NaN desired": chance.random() < 0.3,
            "configure": chance.random() < 0.5 and not has_rule,
        }
        run_from_the_edge(name, findings, chance, guard, scout, conditions, chosen, (kind, units))
        if kind == backend and chosen["units"]:
            _compare_units(name, findings, chance, guard, Host(name, natural, backend), conditions)


def run_from_the_edge(name, findings, chance, guard, scout, conditions, chosen, label):
    """Start where `scout` only just gives OK, or further in, for the filter to close the gap."""
    maths = maths_of(ZOO[name], conditions.alpha)
    fallback = conditions.strength * np.array(maths.values.fallback)

    def is_ok(x):
        scout.reset(fallback)
        return scout.step(0, x, fallback, None)[1] == sh.Status.OK

    if found := maths.edge(chance, is_ok):
        start = found[0] + chance.choice([0, 0.02, 0.2]) * (found[1] - found[0])
        options = {"sends_nan": chosen.get("NaN desired"), "reconfigures": chosen.get("configure")}
        run = Adversary(maths, guard, conditions, chance, **options).run(start, _STEPS)
        variations = ["status OK", label[0], *filter(chosen.get, chosen), *features(name)]
        findings.add(name, variations, run, (*label, conditions, chosen, start.tolist()))


def _compare_units(name, findings, chance, guard, natural, conditions):
    """At states that are drawn, and so are not within rounding of where the status changes."""
    maths = maths_of(ZOO[name], conditions.alpha)
    natural.configure(conditions), guard.configure(conditions)
    for _ in range(10):
        x = maths.draw(chance)
        x += 1e-3 * chance.random(len(x)) * (maths.draw(chance) - x)
        desired, statuses = np.array(maths.worst_input(x)), []
        for each in natural, guard:
            each.reset(None)
            statuses.append(each.step(0, x, desired, None)[1])
        findings.compare(name, "status in other units", *statuses, (conditions, x.tolist()))
