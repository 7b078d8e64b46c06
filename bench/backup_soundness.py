"""Search for a run in mode `backup` that is OK or proved, and later unsafe; then put faults in."""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from searches.backup.faults import FAULTS, SINGLE_FAULTS
from searches.backup.models import NAMES, ORBITING, SWITCHING
from searches.backup.runs import HARM, search
from searches.backup.single import BoardFilter

_GROUPS = {
    "switching": SWITCHING,
    "orbits": ORBITING,
    "others": [name for name in NAMES if name not in SWITCHING + ORBITING],
}
_SHARES = {"quadrotor": 0.05, "segway": 0.15, "cartpole": 0.15, "damped": 0.3, "curved": 0.3}
_SHARES |= dict.fromkeys(ORBITING, 0.3)
"""Of the runs that each other model gets. These take longer."""


def _searched(name: str, runs: int, seed: int, is_single: bool) -> Counter[str]:
    """A third of the runs start from a proof, except on a board, which has none."""
    chance = np.random.default_rng([seed, NAMES.index(name)])
    if is_single:
        return Counter(search(name, chance, runs, make=BoardFilter))
    proved = runs // 3
    return Counter(
        search(name, chance, runs - proved) + search(name, chance, proved, of_proofs=True)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--single", action="store_true", help="the filter that a board gets")
    parser.add_argument("models", nargs="*", default=NAMES, help=f"or of {', '.join(_GROUPS)}")
    given = parser.parse_args()
    names = [name for word in given.models for name in _GROUPS.get(word, [word])]
    shares = {name: _SHARES.get(name, 1.0) for name in names}
    total = Counter[str]()
    for name, share in shares.items():
        runs = int(given.runs * share / sum(shares.values())) + 1
        total += (found := _searched(name, runs, given.seed, given.single))
        print(f"{name:10}{dict(sorted(found.items()))}", flush=True)
    print(f"{'in all':10}{dict(sorted(total.items()))}")
    is_keen = True
    for fault, (faulty, tried_on) in (SINGLE_FAULTS if given.single else FAULTS).items():
        if chosen := [name for name in tried_on if name in names]:
            chances, found = {name: np.random.default_rng(given.seed) for name in chosen}, Counter()
            for _ in range(6):  # A fault that seldom does harm gets more runs.
                if not found["unsafe"]:
                    found = sum((faulty(name, chances[name], 100) for name in chosen), found)
            print(f"{fault}: {found['unsafe']} of {found['runs']} runs were unsafe", flush=True)
            is_keen = is_keen and found["unsafe"] > 0
    return int(any(total[kind] for kind in HARM) or not is_keen)


if __name__ == "__main__":
    sys.exit(main())
