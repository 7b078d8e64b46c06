"""`acc-paper` under the usual CBF-QP, as one would script it: a `solve_ivp` call for each hold.

    python solve_ivp_per_hold.py RATE DURATION

It has every advantage that keeps the answer: a closed-form filter, one step a hold, and h looked
at only where a step ends.
"""

import json
import sys
import time

from scipy.integrate import solve_ivp


def resistance(v: float) -> float:
    return 0.1 + 5 * v + 0.25 * v * v


def dynamics(t: float, x: list[float], u: float) -> list[float]:
    return [x[1], (u - resistance(x[1])) / 1650, 13.89 - x[1]]


def main(rate: float, duration: float) -> None:
    began = time.perf_counter()
    (p, v, gap), least, period = (0.0, 10.0, 180.0), 0.0, 1 / rate
    for _ in range(round(duration * rate)):
        most = 1650 * (13.89 - v + gap - 1.8 * v * v) / (3.6 * v)
        u = resistance(v) + min(-5 * 1650 * (v - 22), most)
        motion = solve_ivp(dynamics, (0, period), (p, v, gap), args=(u,), first_step=period)
        p, v, gap = motion.y[:, -1].tolist()
        least = min(least, gap - 1.8 * v * v)
    print(json.dumps({"min_h": least, "v": v, "seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    main(float(sys.argv[1]), float(sys.argv[2]))
