"""The highest rate held with under 0.1% of deadlines missed, with the record and the plant."""

from statistics import median

from parts.common import QUICK, require, table
from safehold.benchmarking.rates import MOST_MISSED, try_rate
from safehold_plant.setup import Setup, prepare
from safehold_runtime.link.link_types import parse_address
from safehold_runtime.scenario import load_scenario

RATES_HZ = (1000, 2000, 5000, 10_000, 20_000)
AIM_HZ = 10_000


def share_missed(setup: Setup, kind: str, rate: float) -> float:
    trial = try_rate(setup, parse_address(kind), rate, 1.5)
    require("error" not in trial, f"{kind} at {rate} Hz: {trial.get('error')}")
    return trial["missed"] / trial["deadlines"]


def row(setup: Setup, kind: str) -> list[str]:
    """The rate aimed for gets the median of three runs, and each other rate one run."""
    runs = {rate: 3 if rate == AIM_HZ and not QUICK else 1 for rate in RATES_HZ}
    shares = {
        rate: median(share_missed(setup, kind, rate) for _ in range(count))
        for rate, count in runs.items()
    }
    highest = max((rate for rate, share in shares.items() if share < MOST_MISSED), default=0)
    return [
        f"`{kind}`",
        *(f"{share:.3%}" for share in shares.values()),
        f"{highest / 1000:g} kHz" if highest else "none of these",
        f"{AIM_HZ / 1000:g} kHz: {'met' if highest >= AIM_HZ else '**missed**'}",
    ]


if __name__ == "__main__":
    acc = prepare(load_scenario("acc-paper"))
    table(
        "Deadlines missed, by rate",
        ["Link", *(f"{rate / 1000:g} kHz" for rate in RATES_HZ), "Highest held", "Aim"],
        [row(acc, kind) for kind in ("tcp", "udp", "pty")],
    )
