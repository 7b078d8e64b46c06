"""Lane keeping with a bound on lateral acceleration, against a driver who steers off the road.

After Ames, Xu, Grizzle and Tabuada (TAC 2017). Their barrier, 0.9 - sign(y') y - y'^2 / (2 grip),
jumps where y' changes sign, so each side of the lane is its own continuous barrier here.
"""

import sympy as sp

import safehold as sh

y, nu, psi, r, u, road = sp.symbols("y nu psi r u road")
mass, inertia, speed, grip = 1650, 2315.3, 27.7, 0.3 * 9.81
to_front, to_rear = 1.11, 1.59
front = 133_000 * (u - (nu + to_front * r) / speed)
rear = -98_800 * (nu - to_rear * r) / speed
drift = nu + speed * psi
lateral = (front + rear) / mass - speed * road


def room(side: int) -> sp.Expr:
    """To that edge of the lane, once any drift towards it has been stopped."""
    return 0.9 - side * y - sp.Piecewise((drift**2 / (2 * grip), side * drift > 0), (0, True))


model = sh.Model(
    name="lane",
    dynamics={
        y: drift,
        nu: (front + rear) / mass - speed * r,
        psi: r - road,
        r: (to_front * front - to_rear * rear) / inertia,
    },
    inputs=[u],
    disturbances={road: (-0.02, 0.02)},
    barriers={"left": room(1), "right": room(-1)},
    constraints={"grip": [lateral <= grip, lateral >= -grip]},
    nominal={u: 0.02 * (1.5 - y) - 0.4 * psi},
    region={y: (-1, 1), nu: (-1, 1), psi: (-0.05, 0.05), r: (-0.3, 0.3)},
    units={y: "m", nu: "m/s", psi: "rad", r: "rad/s", u: "rad"},
    defaults={
        "duration": 15,
        "initial": {"y": 0, "nu": 0, "psi": 0, "r": 0},
        "filter": {"alpha": 1},
        "sampling": {"rate": 100},
    },
)
