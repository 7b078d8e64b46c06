"""Search for an unsafe run that Safehold vouches for, and show that the search can find one.

    python bench/soundness.py [--runs 40] [--seed 0] [MODEL ...]

It needs the test extra and a C compiler. The exit status is 0 only if no run that was vouched for
is unsafe, and each halved margin gives one that is.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import soundness_search as search
from zoo import ZOO


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(ZOO)}")
    parser.add_argument("--runs", type=int, default=40, help="for each scenario")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.models) - ZOO.keys():
        parser.error(f"no such model: {', '.join(sorted(unknown))}")
    found = search.Findings()
    spoiled = {name: search.Findings() for name in search.HALVINGS}
    for name in options.models or ZOO:
        chance = np.random.default_rng([options.seed, list(ZOO).index(name)])
        search.search_model(name, found, chance, options.runs, time_limit=20.0)
        scenario = search.harsh(name, chance)
        search.search_hold(scenario, found, chance, options.runs // 4, single=True)
        for halving, findings in spoiled.items():
            search.HALVINGS[halving](name, findings, chance, options.runs // 8)
        runs, unsafe = found.counts["vouched"], len(found.violations)
        print(f"{name:<16}{runs:>7} runs so far, {unsafe} unsafe", flush=True)

    print(", ".join(f"{count} {kind}" for kind, count in found.counts.items()))
    print(f"least h: {found.closest:.3g}")
    for least, what in sorted(found.violations, key=lambda entry: entry[0])[:20]:
        print(f"UNSAFE, h = {least:.3g}: {what}")
    for halving, findings in spoiled.items():
        models = len({what[0] for _, what in findings.violations})
        runs, unsafe = findings.counts["vouched"], len(findings.violations)
        print(f"with half {halving}: {unsafe} of {runs} runs unsafe, on {models} models")
    return bool(found.violations) or not all(f.violations for f in spoiled.values())


if __name__ == "__main__":
    sys.exit(main())
