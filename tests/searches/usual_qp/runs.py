"""One variation of a model, in both modes. The emulator judges each run, between samples too."""

import numpy as np

import safehold as sh
from searches.usual_qp.models import NAMES, model_named


def variation(name, seed):
    """A quarter to twice the rate, half to four times the limits, and a start nearby."""
    model, chance = model_named(name), np.random.default_rng([seed, NAMES.index(name)])
    start = {str(x): value for x, value in model.defaults["initial"].items()}
    for x, (lo, hi) in zip(model.states, model.values().region, strict=True):
        reach = 0.05 * (hi - lo) if hi - lo < 1e6 else 0.25
        start[x] = float(np.clip(start[x] + chance.uniform(-reach, reach), lo, hi))
    return {
        "initial": start,
        "sampling.rate": model.defaults["sampling"]["rate"] * 2 ** chance.uniform(-2, 1),
        "parameters.strength": 2 ** chance.uniform(-1, 2),
    }


def verdicts(name, changes):
    """Whether the run is safe in mode `nominal`, and whether it is in mode `hold`."""
    runs = (
        sh.simulate(model_named(name), changes | {"filter.mode": mode}, record=False)
        for mode in ("nominal", "hold")
    )
    return tuple(run.summary["safe"] for run in runs)
