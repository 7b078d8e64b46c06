"""A truck with a lagging drive follows a lead that brakes to a stop. `distance` has degree 3.

The gains and barriers are those of molnartamasg/safe-connected-cruise-control. The lag, the limits
and the lead are not.
"""

import sympy as sp

import safehold as sh

D, v, a, v_lead, u, a_lead = sp.symbols("D v a v_lead u a_lead")

model = sh.Model(
    name="truck",
    dynamics={D: v_lead - v, v: a, a: (u - a) / 0.6, v_lead: a_lead},
    inputs={u: (-8, 2)},
    disturbances={a_lead: (-5, 2)},
    floors={v_lead: 0},
    barriers={"headway": 0.6 * (D - 1) - v, "distance": D - 1},
    nominal={u: 0.4 * (sp.Min(0.6 * (D - 5), 15) - v) + 0.3 * (sp.Min(v_lead, 15) - v)},
    fallback={u: -8},
    region={D: (0, 100), v: (-2, 16), a: (-8, 2), v_lead: (0, 16)},
    units={D: "m", v: "m/s", a: "m/s^2", v_lead: "m/s", u: "m/s^2"},
    defaults={
        "duration": 25,
        "initial": {"D": 30, "v": 15, "a": 0, "v_lead": 15},
        "filter": {"alpha": 1},
        "sampling": {"rate": 10},
        "trace": {"points": [[0, 15], [3, 15], [6, 0], [10, 0], [17.5, 15]]},
    },
)
