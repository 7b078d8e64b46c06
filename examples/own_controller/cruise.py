"""A PI cruise control for `acc-road` that knows nothing of the car ahead."""

MASS, SET_SPEED = 1650.0, 30.0
integral, last_t = 0.0, 0.0


def cruise(t, x):
    """The force in newtons, from the time and the state (v, v_lead, gap)."""
    global integral, last_t
    error = SET_SPEED - x[0]
    integral = min(max(integral + error * (t - last_t), -10.0), 10.0)
    last_t = t
    return MASS * (0.4 * error + 0.05 * integral)


def crashing(t, x):
    """The same, with a bug that strikes for a second. Meanwhile the model's fallback brakes."""
    if 2.0 <= t < 3.0:
        raise RuntimeError("the planner has no route")
    return cruise(t, x)
