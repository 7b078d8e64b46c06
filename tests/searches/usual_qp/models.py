"""Models with a controller that presses on their barriers. Each is built when it is first used."""

import runpy
import warnings
from functools import cache, partial
from pathlib import Path

import sympy as sp
from sympy import cos, sin

import safehold as sh

_PUBLISHED = Path(__file__).parents[3] / "examples" / "published"


def _defaults(rate, alpha, duration, initial):
    timing = {"duration": duration, "sampling": {"rate": rate}}
    return timing | {"filter": {"alpha": alpha}, "initial": initial}


def _arm(links, start, goal, barriers, rate):
    """Rods in a vertical plane, each with a length, a mass and a torque. The last is light, so the
    mass matrix is badly conditioned. Under the fallback, zero torque, the arm falls.
    """
    q, w, u = (sp.Matrix(sp.symbols(f"{letter}:{len(links)}")) for letter in "qwu")
    inertia, height, joint, ends = sp.zeros(len(links)), 0, sp.zeros(2, 1), []
    for i, (length, mass, _) in enumerate(links):
        pitch = sp.Matrix([sum(q[: i + 1])])
        rod = length * sp.Matrix([cos(pitch[0]), sin(pitch[0])])
        slides, spins = (joint + rod / 2).jacobian(q), pitch.jacobian(q)
        inertia += mass * (slides.T * slides + length**2 / 12 * spins.T * spins)
        height += mass * (joint + rod / 2)[1]
        ends.append(joint := joint + rod)
    energy = sp.Matrix([w.dot(inertia * w) / 2 - 9.81 * height])
    bias = (inertia * w).jacobian(q) * w - energy.jacobian(q).T
    pull = [
        sp.Max(-12, sp.Min(12, 30 * (to - a) - 10 * b)) for to, a, b in zip(goal, q, w, strict=True)
    ]
    return sh.Model(
        dynamics=dict(zip([*q, *w], [*w, *inertia.LUsolve(u - bias)], strict=True)),
        inputs={torque: (-most, most) for torque, (*_, most) in zip(u, links, strict=True)},
        barriers=barriers(ends, w),
        nominal=list(inertia * sp.Matrix(pull) + bias),
        defaults=_defaults(rate, 6, 2, dict(zip([*q, *w], [*start, *[0] * len(w)], strict=True))),
    )


def _over_a_table(ends, speeds):
    limits = [1.8 + sign * speed for speed in speeds for sign in (1, -1)]
    return {"table": [end[1] + 0.05 for end in ends], "speed": limits}


def _beside_a_ball(ends, _):
    return {"ball": (ends[-1][0] - 0.7) ** 2 + (ends[-1][1] - 0.1) ** 2 - 0.15**2}


def _motor():
    """A limit on the size of a current, where the controller asks for far more."""
    d, q, speed, v_d, v_q = sp.symbols("d q speed v_d v_q")
    ohms, henries, flux = 0.3, 5e-4, 0.04
    return sh.Model(
        dynamics={
            d: (v_d - ohms * d) / henries + 3 * speed * q,
            q: (v_q - ohms * q - flux * speed) / henries - 3 * speed * d,
            speed: 300 * q - speed,
        },
        inputs={v_d: (-16, 16), v_q: (-16, 16)},
        barriers={"current": 15**2 - d**2 - q**2},
        nominal={v_d: -d, v_q: 200 - speed},
        region={d: (-16, 16), q: (-16, 16), speed: (-250, 250)},
        defaults=_defaults(10_000, 1000, 0.05, {d: 0, q: 0, speed: 0}),
    )


def _leaning():
    """A pendulum that is led out of an ellipse, at whose tip the torque's gain vanishes."""
    angle, spin, u = sp.symbols("angle spin u")
    return sh.Model(
        dynamics={angle: spin, spin: 15 * sin(angle) + u},
        inputs={u: (-40, 40)},
        barriers={"lean": 0.3**2 - angle**2 - spin**2 / 8},
        nominal={u: 20 * (0.6 - angle) - 15 * sin(angle) - 9 * spin},
        region={angle: (-0.4, 0.4), spin: (-1, 1)},
        defaults=_defaults(100, 8, 3, {angle: 0, spin: 0}),
    )


def _published(name):
    return runpy.run_path(str(_PUBLISHED / f"{name}.py"))["model"]


_LINKS = [(0.45, 5, 120), (0.3, 2, 45), (0.12, 0.5, 8)]
_BUILDERS = {
    "arm": partial(_arm, _LINKS, (1.3, -0.9, 0.2), (-0.5, -0.8, 0.9), _over_a_table, 200),
    "arm-and-ball": partial(_arm, _LINKS[:2], (1.4, -0.3), (-0.6, 0.7), _beside_a_ball, 200),
    "motor": _motor,
    "leaning": _leaning,
    **{path.stem: partial(_published, path.stem) for path in sorted(_PUBLISHED.glob("*.py"))},
}
NAMES = list(_BUILDERS)


@cache
def model_named(name):
    """Its parameter `strength` scales each limit's distance from the fallback."""
    strength = sp.Symbol("strength")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some inputs act on a barrier")
        model = _BUILDERS[name]()
        limits = {
            u: tuple(rest + strength * (end - rest) if end.is_finite else end for end in ends)
            for (u, ends), rest in zip(model.inputs.items(), model.fallback.values(), strict=True)
        }
        parameters = {**model.parameters, strength: 1}
        return model.replace(inputs=limits, fallback=dict(model.fallback), parameters=parameters)
