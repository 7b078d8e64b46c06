"""cbfpy and cbfjax at the fastest settings found that solve the problem exactly.

Each has one `jax.jit` round the nominal controller and the filter. compare.py sets the environment.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from parts.problems import Array, Problem

Filter = Callable[[Array], Array]
jax.config.update("jax_cpu_enable_async_dispatch", False)


def with_cbfpy(problem: Problem) -> Filter:
    """The defaults solve a relaxed QP. With these penalties the relaxation never pays."""
    from cbfpy import CBF, CBFConfig

    states, inputs = problem.g.shape
    limits = problem.limit and np.full(inputs, problem.limit)
    methods = {
        "f": lambda self, x: jnp.array(problem.f(x)),
        "g": lambda self, x: jnp.asarray(problem.g),
        f"h_{problem.relative_degree}": lambda self, x: problem.h(x),
        "alpha": lambda self, h: problem.alpha * h,
        "alpha_2": lambda self, h: problem.alpha * h,
    }
    config = type("Config", (CBFConfig,), methods)(
        states,
        inputs,
        u_min=None if limits is None else -limits,
        u_max=limits,
        cbf_relaxation_penalty=1e9,
        control_relaxation_penalty=1e10,
        solver_tol=1e-6,
        backend="elastiqp",
    )
    cbf = CBF.from_config(config)
    return _compiled(problem, lambda x: cbf.safety_filter(x, jnp.array(problem.desired(x))))


def with_cbfjax(problem: Problem) -> Filter:
    """The closed form for one row without limits, and otherwise qpax, its fastest QP solver."""
    from cbfjax.barriers import Barrier, MultiBarriers
    from cbfjax.dynamics import AffineInControlDynamics
    from cbfjax.safe_controls import MinIntervCFSafeControl, MinIntervInputConstQPSafeControl

    class Dynamics(AffineInControlDynamics):
        def _f(self, x: Array) -> Array:
            return jnp.array(problem.f(x))

        def _g(self, x: Array) -> Array:
            return jnp.asarray(problem.g)

    states, inputs = problem.g.shape
    dynamics = Dynamics(state_dim=states, action_dim=inputs)
    shared = {
        "action_dim": inputs,
        "alpha": lambda h: problem.alpha * h,
        "dynamics": dynamics,
        "desired_control": lambda x: jnp.array(problem.desired(x)),
    }
    if problem.limit is None:
        barrier = Barrier(lambda x: problem.h(x)[0], dynamics)
        control = MinIntervCFSafeControl(barrier=barrier, **shared)
    else:
        # One vector of barriers, which is faster than an object for each.
        def psi(x: Array) -> Array:
            h, rate = jax.jvp(problem.h, (x,), (dynamics.f(x),))
            return rate + problem.alpha * h

        control = MinIntervInputConstQPSafeControl(
            barrier=MultiBarriers(dynamics=dynamics, hocbf_funcs=[psi], multidim_indices=[0]),
            control_low=[-problem.limit] * inputs,
            control_high=[problem.limit] * inputs,
            **shared,
        )
    return _compiled(problem, lambda x: control.optimal_control(x, None)[0])


def _compiled(problem: Problem, solve: Filter) -> Filter:
    jitted = jax.jit(lambda x: solve(x) + problem.push(x))
    return lambda x: np.asarray(jitted(x))
