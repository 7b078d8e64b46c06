"""A robot in the plane, steered by its velocity, and a person who walks across its path.

A model has no clock, so the obstacle's position is a state and its velocity a bounded disturbance.
The filter needs no forecast: it keeps clear whichever way the person turns.
"""

import sympy as sp

import safehold as sh

x, y, person_x, person_y = sp.symbols("x y person_x person_y")
vx, vy, walk_x, walk_y = sp.symbols("vx vy walk_x walk_y")
goal_x, goal_y, radius = sp.symbols("goal_x goal_y radius")

model = sh.Model(
    name="moving-obstacle",
    dynamics={x: vx, y: vy, person_x: walk_x, person_y: walk_y},
    inputs={vx: (-1.5, 1.5), vy: (-1.5, 1.5)},
    disturbances={walk_x: (-0.6, 0.6), walk_y: (-0.6, 0.6)},
    barriers={"clearance": (x - person_x) ** 2 + (y - person_y) ** 2 - radius**2},
    nominal={vx: sp.tanh(goal_x - x), vy: sp.tanh(goal_y - y)},
    parameters={goal_x: 8, goal_y: 0, radius: 0.8},
    units={
        **dict.fromkeys([x, y, person_x, person_y], "m"),
        **dict.fromkeys([vx, vy, walk_x, walk_y], "m/s"),
        "clearance": "m^2",
    },
)
