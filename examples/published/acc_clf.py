"""Cruise control as a CLF-CBF-QP: a soft objective seeks 24 m/s, and a barrier keeps the gap.

After Ames, Grizzle and Tabuada (CDC 2014), with the parameters of HybridRobotics/CBF-CLF-Helper.
"""

import sympy as sp

import safehold as sh

v, z, u = sp.symbols("v z u")
mass, grip, lead_speed = 1650, 0.3 * 9.81, 14
drag = 0.1 + 5 * v + 0.25 * v**2

model = sh.Model(
    name="acc_clf",
    dynamics={v: (u - drag) / mass, z: lead_speed - v},
    inputs={u: (-mass * grip, mass * grip)},
    barriers={"gap": sh.Barrier(z - 1.8 * v - (lead_speed - v) ** 2 / (2 * grip), alpha=5)},
    objectives={"speed": sh.Objective((v - 24) ** 2, rate=5, penalty=0.02)},
    weights={u: 2 / mass**2},
    nominal={u: drag},
    region={v: (0, 30), z: (0, 200)},
    units={v: "m/s", z: "m", u: "N", "gap": "m"},
    defaults={"duration": 20, "initial": {"v": 20, "z": 100}, "sampling": {"rate": 50}},
)
