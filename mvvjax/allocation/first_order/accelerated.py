"""Rounds of accelerated projected gradient, by jaxopt. No other module imports it, and this one is loaded lazily."""

import warnings
from typing import Any

import jax

from mvvjax.allocation.first_order.metric import Metric
from mvvjax.allocation.first_order.projected_gradient import ROUND_STEPS, Dual
from mvvjax.shapes import PerPair

with warnings.catch_warnings():
    # jaxopt announces on import that it is unmaintained, which our users can do nothing about.
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt


def ascend(dual: Dual, multipliers: PerPair, metric: Metric, _: jax.Array, state: Any) -> Any:
    """With the gradient and the projection both in the metric, a unit step needs no line search."""

    def loss(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        # Momentum can carry a trial point below zero, where the dual is not defined.
        value, gradient = dual(metric.project(position))
        return -value, -metric.ascent(gradient)

    method = jaxopt.ProjectedGradient(
        loss,
        lambda position, _: metric.project(position),
        value_and_grad=True,
        stepsize=1.0,
        maxiter=ROUND_STEPS,
        tol=0.0,
        acceleration=True,
        implicit_diff=False,
        jit=True,
        unroll=False,
    )
    return method.run(multipliers).params, state
