"""`acc-road` with a force that follows its command through a first-order lag."""

import sympy as sp

import safehold as sh

v, v_lead, gap, force, u, a_lead, m, lag = sp.symbols("v v_lead gap force u a_lead m lag")

model = sh.Model(
    name="lagging-car",
    dynamics={
        v: (force - (0.1 + 5 * v + 0.25 * v**2)) / m,
        v_lead: a_lead,
        gap: v_lead - v,
        force: (u - force) / lag,  # a state that the filter knows nothing of
    },
    inputs={u: (-7 * m, 2.5 * m)},
    disturbances={a_lead: (-8, 4)},
    barriers=None,  # It is only a plant. The verdict is on the filter's barriers.
    fallback={u: -7 * m},
    floors={v: 0, v_lead: 0},
    parameters={m: 1650, lag: 0.6},
    units={v: "m/s", v_lead: "m/s", gap: "m", force: "N", u: "N"},
    defaults={"initial": {"force": 0.0}},
)
