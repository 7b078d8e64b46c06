"""Search for a run that is safe under the usual CBF-QP, and unsafe in mode `hold`.

    python bench/usual_qp.py [--runs 40] [--first 0] [MODEL ...]

Each run varies a model's rate, start and limits by a seed of its own. It needs a C compiler. The
exit status is 0 only if the search finds nothing.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from searches.usual_qp.models import NAMES
from searches.usual_qp.runs import variation, verdicts

OUTCOMES = {
    (True, True): "both safe",
    (False, True): "hold alone",
    (False, False): "neither",
    (True, False): "nominal alone",
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--runs", type=int, default=40, help="for each model")
    parser.add_argument("--first", type=int, default=0, help="the first run's seed")
    options = parser.parse_args()
    if unknown := set(options.models) - set(NAMES):
        parser.error(f"no such model: {', '.join(sorted(unknown))}")
    print(f"{'':<14}" + "".join(f"{words:>15}" for words in OUTCOMES.values()))
    total: Counter[tuple[bool, bool]] = Counter()
    for name in options.models or NAMES:
        counts: Counter[tuple[bool, bool]] = Counter()
        for seed in range(options.first, options.first + options.runs):
            outcome = verdicts(name, changes := variation(name, seed))
            counts[outcome] += 1
            if outcome == (True, False):
                print(f"FOUND in {name} with seed {seed}: {changes}")
        _print_row(name, counts)
        total += counts
    _print_row("all", total)
    return bool(total[True, False])


def _print_row(name: str, counts: Counter[tuple[bool, bool]]) -> None:
    print(f"{name:<14}" + "".join(f"{counts[outcome]:>15}" for outcome in OUTCOMES), flush=True)


if __name__ == "__main__":
    sys.exit(main())
