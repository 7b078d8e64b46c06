"""One-minute `acc-road` runs with noise and delay, as one would script them.

    python road_by_hand.py RUNS [--one-step] [--no-noise]

Each tick is one quadprog call for the usual CBF-QP, and one `solve_ivp` call with its defaults.
With --one-step, `solve_ivp` is told to try the whole hold at once. Either way it does less than
Safehold: the filter makes no allowance for the delay, and h is looked at only where a hold ends.
"""

import json
import sys
from collections import deque

import numpy as np
import quadprog
from scipy.integrate import solve_ivp

MASS, ALPHA, PERIOD, TICKS, DELAY_TICKS = 1650.0, 5.0, 0.05, 1200, 6
NOISE = 0.0 if "--no-noise" in sys.argv else 0.2
LEAD_TIMES = [0, 3, 8, 10, 16, 22, 28, 38, 42, 46, 54, 60]
LEAD_SPEEDS = [20, 20, 0, 0, 15, 15, 27, 27, 6, 6, 22, 22]
LEAD = np.diff(np.interp(np.arange(TICKS + 1) * PERIOD, LEAD_TIMES, LEAD_SPEEDS)) / PERIOD
IDENTITY = np.eye(1)


def drag(v):
    return (0.1 + 5 * v + 0.25 * v * v) / MASS


def dynamics(t, x, a, a_lead):
    v, v_lead, _ = x
    net = a - drag(v)
    return [net if v > 0 else max(net, 0.0), a_lead, v_lead - v]


def barriers(v, v_lead, gap):
    headway = gap - 2 - 0.5 * v
    return headway, headway - v * v / 14 + v_lead * v_lead / 16


def control(v, v_lead, gap):
    """The force over the mass."""
    wanted = min(0.5 * (30 - v), 0.23 * (gap - 6 - 1.45 * v) + 0.8 * (v_lead - v), 2.0)
    (headway, braking), slope = barriers(v, v_lead, gap), 0.5 + v / 7
    bounds = [
        -ALPHA * headway - (v_lead - v) - 0.5 * drag(v),
        -ALPHA * braking + v - slope * drag(v),
        -7.0,
        -2.5,
    ]
    desired, rows = np.array([max(wanted, -3.5) + drag(v)]), np.array([[-0.5, -slope, 1.0, -1.0]])
    try:
        return float(quadprog.solve_qp(IDENTITY, desired, rows, np.array(bounds))[0][0])
    except ValueError:
        return -7.0


def run(seed, **options):
    errors = np.random.default_rng(seed).uniform(-NOISE, NOISE, TICKS).tolist()
    (v, v_lead, gap), in_flight, least = (20.0, 20.0, 35.0), deque([-7.0] * DELAY_TICKS), np.inf
    for error, a_lead in zip(errors, LEAD.tolist(), strict=True):
        in_flight.append(control(v, v_lead, gap + error))
        held = in_flight.popleft(), a_lead
        motion = solve_ivp(dynamics, (0, PERIOD), (v, v_lead, gap), args=held, **options)
        v, v_lead, gap = motion.y[:, -1].tolist()
        least = min(least, *barriers(v, v_lead, gap))
    return {"min_h": least, "v": v, "gap": gap}


if __name__ == "__main__":
    options = {"first_step": PERIOD} if "--one-step" in sys.argv else {}
    print(json.dumps([run(seed, **options) for seed in range(int(sys.argv[1]))]))
