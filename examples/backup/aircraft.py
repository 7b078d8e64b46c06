"""A fixed-wing aircraft cannot stop, and is sent to a waypoint beyond its fence.

There is no `backup` here. Safehold finds orbits for a home, and the aircraft stays inside.

    safehold simulate examples/backup/aircraft.py
"""

import sympy as sp

import safehold as sh

x, y, heading, bank, roll = sp.symbols("x y heading bank roll")
SPEED = 18
to_left = (50 - y) * sp.cos(heading) - (400 - x) * sp.sin(heading)
off_course = to_left / sp.sqrt((400 - x) ** 2 + (50 - y) ** 2 + 1)

model = sh.Model(
    name="aircraft",
    dynamics={
        x: SPEED * sp.cos(heading),
        y: SPEED * sp.sin(heading),
        heading: 9.81 / SPEED * sp.tan(bank),
        bank: roll,
    },
    inputs={roll: (-1, 1)},
    barriers={"fence": 250**2 - x**2 - y**2, "bank": [0.8 + bank, 0.8 - bank]},
    nominal={roll: 2 * (0.7 * off_course - bank)},
    region={x: (-250, 250), y: (-250, 250), bank: (-0.8, 0.8)},
    units={x: "m", y: "m", heading: "rad", bank: "rad", roll: "rad/s"},
    defaults={
        "duration": 40,
        "initial": {x: 0, y: 0, heading: 0, bank: 0},
        "filter": {"mode": "backup"},
        "sampling": {"rate": 5},
    },
)
