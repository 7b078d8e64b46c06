"""The user's model from which the folders beside this one were made."""

import sympy as sp

import safehold as sh

gap, v_lead, v, u, a_lead, lag = sp.symbols("gap v_lead v u a_lead lag")
common = {"inputs": {u: (0, 10)}, "disturbances": {a_lead: (-2, 2)}, "floors": {v_lead: 0}}
model = sh.Model(
    name="follow",
    dynamics={gap: v_lead - u, v_lead: a_lead},
    barriers={"apart": gap - 1},
    region={gap: (0, 50), v_lead: (0, 10)},
    nominal={u: 6},
    defaults={"initial": {"gap": 3, "v_lead": 4}, "duration": 1, "sampling": {"rate": 10}},
    **common,
)
lagging = sh.Model(
    name="lagging",
    dynamics={gap: v_lead - v, v_lead: a_lead, v: (u - v) / lag},
    barriers=None,
    parameters={lag: 0.05},
    defaults={"initial": {"v": 4}},
    **common,
)
