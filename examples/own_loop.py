"""Safehold as a filter inside your own loop, around your own controller and your own plant."""

import sympy as sp

import safehold as sh

RATE, WALL = 50, 10.0

p, v, u = sp.symbols("p v u")
cart = sh.Model(
    dynamics={p: v, v: u},
    inputs={u: (-4, 4)},
    barriers={"wall": WALL - p, "speed": 2 - v},
)


def controller(position, speed):
    """Anything at all: a PID, a planner, a learned policy. This one aims behind the wall."""
    return 2.0 * (12.0 - position) - 1.5 * speed


def drive(mode):
    """The furthest that the cart gets in 15 s."""
    guard = sh.SafetyFilter(cart, mode=mode, rate=RATE, alpha=1.5)
    position = speed = furthest = 0.0
    for _ in range(15 * RATE):
        (applied,), status = guard.step([position, speed], [controller(position, speed)])
        if status != sh.Status.OK:  # The input is still the best there is: apply it, and tell.
            print(f"{status.name} at {position:.3f} m")
        # Your actuator and sensor go here.
        position += speed / RATE + applied / RATE**2 / 2
        speed += applied / RATE
        furthest = max(furthest, position)
    return furthest


if __name__ == "__main__":
    for mode in ("off", "hold"):
        print(f"{mode}: reached {drive(mode):.4f} m; the wall is at {WALL:g} m")
