"""Rounds of accelerated projected gradient, by jaxopt. No other module imports it, and this one is loaded lazily."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp

from mvvjax.allocation.projected_gradient import ROUND_STEPS, Dual

with warnings.catch_warnings():
    # jaxopt announces on import that it is unmaintained, which our users can do nothing about.
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt


def ascend(dual: Dual, multipliers: jax.Array, curvature: jax.Array, _: jax.Array, state: Any) -> Any:
    # In these coordinates the curvature is at most 1, so a unit step needs no line search.
    scale = jnp.sqrt(curvature)

    def loss(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        # Momentum can carry a trial point below zero, where the dual is not defined.
        value, gradient = dual(jnp.maximum(position, 0) / scale)
        return -value, -gradient / scale

    method = jaxopt.ProjectedGradient(
        loss,
        jaxopt.projection.projection_non_negative,
        value_and_grad=True,
        stepsize=1.0,
        maxiter=ROUND_STEPS,
        tol=0.0,
        acceleration=True,
        implicit_diff=False,
        jit=True,
        unroll=False,
    )
    return method.run(multipliers * scale).params / scale, state
