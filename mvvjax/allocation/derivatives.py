"""Derivative rules. Each function returns a value that is already known, and says how it moves with the problem."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.newton_system import PAIR_BARRIER, barrier_count, direction, linearise
from mvvjax.allocation.problem import Point, Problem
from mvvjax.allocation.water_filling import fill, matmul


def energy_of(problem: Problem, point: Point) -> jax.Array:
    return problem.mean(point.share * point.power).sum()


@jax.custom_jvp
def optimal_point(problem: Problem, point: Point, smoothing: jax.Array | None) -> Point:
    """`point`, differentiated implicitly through the conditions that it satisfies."""
    return point


@optimal_point.defjvp
def _point_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Point, Point]:
    (problem, _, smoothing), (change, _, smoothing_change) = primals, tangents
    # Through the rule again, so that higher derivatives see the point move.
    point = optimal_point(*primals)
    groups = problem.groups
    filling = fill(groups, point.multipliers, problem.gain, point.power)
    # Tied views have a slack near zero, whose reciprocal would drown the rest of the system in rounding.
    least_slack = math.sqrt(jnp.finfo(point.slack.dtype).eps) * lax.stop_gradient(energy_of(problem, point))
    steadied = point._replace(slack=jnp.maximum(point.slack, least_slack))
    system = linearise(problem, steadied if smoothing is None else point, filling)

    # What the change does while multipliers and shares stand still.
    power, share = groups.spread(point.power), groups.spread(point.share)
    damped = 1 / (1 + power * problem.gain)
    nats_change = power * damped * change.gain
    marginal_change = groups.weighted_total(point.multipliers, damped * damped * change.gain)
    rate_change = matmul(share * filling.nats, change.probability)
    rate_change += problem.mean(share * nats_change)
    still, still_pairs = jnp.zeros_like(point.slack), jnp.zeros_like(point.surplus)
    value_change = groups.weighted_total(point.multipliers, nats_change)
    moved = direction(system, value_change, marginal_change, change.need - rate_change, still, still_pairs)
    if smoothing is None:
        return point, moved

    # The barrier weight is smoothing * energy / count, so it moves too: one more scalar equation.
    safe = system.point
    per_weight = direction(system, still, still, still_pairs, 1 / safe.share, PAIR_BARRIER / safe.multipliers)

    def energy_change(step: Point) -> jax.Array:
        return problem.mean(step.share * point.power + point.share * step.power).sum()

    direct = energy_change(moved) + matmul(point.share * point.power, change.probability).sum()
    pushed = smoothing * direct + smoothing_change * energy_of(problem, point)
    weight_change = pushed / (barrier_count(problem) - smoothing * energy_change(per_weight))
    return point, jax.tree.map(lambda first, second: first + weight_change * second, moved, per_weight)


@jax.custom_jvp
def optimal_energy(problem: Problem, point: Point, energy: jax.Array) -> jax.Array:
    """`energy`, whose derivative is the Lagrangian's at the optimal point. It needs no linear solve."""
    return energy


@optimal_energy.defjvp
def _energy_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    (problem, point, _), change = primals, tangents[0]
    groups = problem.groups
    price = (point.share * fill(groups, point.multipliers, problem.gain, point.power).value).sum(axis=0)
    per_gain = groups.spread(point.share * point.power) / (1 + groups.spread(point.power) * problem.gain)
    saved = problem.mean(matmul(point.multipliers, per_gain * change.gain)) + matmul(price, change.probability)
    return optimal_energy(*primals), matmul(point.multipliers, change.need) - saved


@jax.custom_jvp
def failure_flag(failed: jax.Array, inputs: Any) -> jax.Array:
    """Zero, to add to an output. If `failed`, its derivative in any input is NaN, unless it is weighted by zero.

    The exception lets a caller mask a failed item out of a batch and still get the others' gradient.
    """
    # Made from `failed`, so that vmap batches the value whenever it batches the derivative.
    return 0 * failed.astype(jax.tree.leaves(inputs)[0].dtype)


@failure_flag.defjvp
def _flag_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    failed = primals[0]
    total = sum(jnp.sum(leaf) for leaf in jax.tree.leaves(tangents[1]))

    def spoil(_: Any, weight: jax.Array) -> jax.Array:
        return jnp.where(failed & (weight != 0), jnp.nan, 0).astype(weight.dtype)

    # A "linear solve" is the public way to give JAX a map together with its transpose.
    return failure_flag(*primals), lax.custom_linear_solve(lambda weight: weight, total, spoil, symmetric=True)
