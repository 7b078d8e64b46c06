"""An inverted pendulum on a motor, which must stay within `limit` of upright."""

import sympy as sp

import safehold as sh

angle, spin, torque = sp.symbols("angle spin torque")
mass, length, friction, limit, target = sp.symbols("mass length friction limit target")
inertia = mass * length**2
gravity = mass * 9.81 * length * sp.sin(angle)

model = sh.Model(
    name="pendulum",
    dynamics={angle: spin, spin: (gravity - friction * spin + torque) / inertia},
    inputs={torque: (-15, 15)},
    # One smooth barrier for each side. limit - abs(angle) has a kink, and would be refused.
    barriers={"left": limit + angle, "right": limit - angle},
    region={angle: (-0.5, 0.5), spin: (-2.5, 2.5)},
    # It cancels gravity and swings to a target that lies beyond the limit.
    nominal={torque: inertia * (16 * (target - angle) - 4 * spin) - gravity},
    parameters={mass: 1, length: 1, friction: 0.01, limit: 0.4, target: 0.6},
    units={angle: "rad", spin: "rad/s", torque: "N m", "left": "rad", "right": "rad"},
)
