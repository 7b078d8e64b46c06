"""Apply each mutant to a copy of the checkout, and see whether a test fails."""

import argparse
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mutants import AREAS
from mutants.mutant import Mutant
from mutants.sandbox import Sandbox

CHECKOUT = Path(__file__).parents[2]


def verdict(sandbox: Sandbox, mutant: Mutant, other_tests: Sequence[str]) -> tuple[str, str]:
    """One of killed, harmless, SURVIVED and ERROR, and why. Its own tests pass unmutated."""
    with sandbox.mutated(mutant):
        result = sandbox.run(mutant.tests)
        if asks_others := result.outcome == "passed" and other_tests and not mutant.harmless:
            result = sandbox.run(other_tests)
    if result.outcome == "error":
        return "ERROR", result.detail
    if result.outcome == "passed":
        return ("harmless", mutant.harmless) if mutant.harmless else ("SURVIVED", "")
    if mutant.harmless:
        return "ERROR", f"it is listed as harmless, but {result.detail} fails"
    if asks_others and sandbox.run([result.detail]).outcome != "passed":
        return "ERROR", f"{result.detail} does not pass unmutated"
    return "killed", result.detail


def main() -> int:
    parser = argparse.ArgumentParser(prog="mutants", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"mutants, or areas: {', '.join(AREAS)}")
    parser.add_argument("--narrow", action="store_true", help="try only a mutant's own tests")
    parser.add_argument("--verbose", action="store_true", help="print what pytest said of each")
    arguments = parser.parse_args()
    names, started = set(arguments.names or AREAS), time.monotonic()
    every = [(name, mutant) for name, area in AREAS.items() for mutant in area.MUTANTS]
    if unknown := names - {*AREAS, *(mutant.name for _, mutant in every)}:
        parser.error(f"no such mutant or area: {', '.join(sorted(unknown))}")
    chosen = [(area, mutant) for area, mutant in every if names & {area, mutant.name}]
    for _, mutant in chosen:
        mutant.sources(CHECKOUT)

    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory(prefix="safehold-mutants-") as folder:
        sandbox = Sandbox(CHECKOUT, Path(folder).resolve())
        named = sorted({test for _, mutant in chosen for test in mutant.tests})
        if (result := sandbox.run(named)).outcome != "passed":
            print(f"{sandbox.output()}\nThe tests do not pass unmutated: {result.detail}")
            return 2
        for area, mutant in chosen:
            word, why = verdict(sandbox, mutant, () if arguments.narrow else AREAS[area].TESTS)
            tally[word] += 1
            print(f"{word:8}  {mutant.name:42}  {why}".rstrip(), flush=True)
            if arguments.verbose:
                print(sandbox.output())
    print(
        f"{len(chosen)} mutants in {time.monotonic() - started:.0f} s: {tally['killed']} killed, "
        f"{tally['harmless']} harmless, {tally['SURVIVED']} survived, {tally['ERROR']} errors"
    )
    return 1 if tally["SURVIVED"] or tally["ERROR"] else 0


if __name__ == "__main__":
    sys.exit(main())
