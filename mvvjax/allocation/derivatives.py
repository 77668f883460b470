"""Derivative rules. Each function returns a value that is already known, and says how it moves with the problem."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.newton import interior_point
from mvvjax.allocation.newton.goal import GOOD_ENOUGH_GAP, Goal
from mvvjax.allocation.newton.system import PAIR_BARRIER, barrier_count, direction, linearise
from mvvjax.allocation.problem import Iterate, ScaledProblem, energy_of
from mvvjax.allocation.start import Start, starting_point
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.trees import choose
from mvvjax.radio import capacity
from mvvjax.shapes import Scalar

# Near ties lie closer together the more states there are, so this is tighter than an allocation's own gap.
_SHARP_GAP, _MOST_SHARPENING_STEPS = 1e-11, 60


@jax.custom_jvp
def optimal_point(problem: ScaledProblem, point: Iterate, smoothing: jax.Array | None) -> Iterate:
    """`point`, differentiated implicitly through the conditions that it satisfies."""
    return point


@optimal_point.defjvp
def _point_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Iterate, Iterate]:
    (problem, _, smoothing), (change, _, smoothing_change) = primals, tangents
    # Through the rule again, so that higher derivatives see the point move.
    point = optimal_point(*primals)
    groups = problem.groups
    filling = problem.fill(point.multipliers, point.power)
    # Tied views have a slack near zero, whose reciprocal would drown the rest of the system in rounding.
    least_slack = math.sqrt(jnp.finfo(point.slack.dtype).eps) * lax.stop_gradient(energy_of(problem, point))
    steadied = point._replace(slack=jnp.maximum(point.slack, least_slack))
    system = linearise(problem, steadied if smoothing is None else point, filling)

    # What the change does while multipliers and shares stand still.
    share = groups.spread(point.share)
    nats_change, slope_change = capacity.changes_with_gain(groups.spread(point.power), problem.gain, change.gain)
    rate_change = matmul(share * filling.nats, change.probability) + problem.mean(share * nats_change)
    by_limit = problem.limit.changes_with(change.limit, point.power, filling.marginal, point.power_slacks)
    dearer = _on_air_change(problem, change.on_air)
    value_change = groups.weighted_total(point.multipliers, nats_change) + by_limit[0] - dearer
    marginal_change = groups.weighted_total(point.multipliers, slope_change) + by_limit[1]
    still, still_pairs = jnp.zeros_like(point.slack), jnp.zeros_like(point.surplus)
    slacks = (still,) * len(point.power_slacks)
    moved = direction(system, value_change, marginal_change, change.required_nats - rate_change, still, still_pairs)
    if smoothing is None:
        return point, moved._replace(power_slacks=slacks)

    # The barrier weight is smoothing * energy / count, so it moves too: one more scalar equation.
    safe, awake = system.point, problem.awake(point.share)
    per_weight = direction(system, still, None, still_pairs, 1 / safe.share, PAIR_BARRIER / safe.multipliers)

    def energy_change(step: Iterate) -> jax.Array:
        return problem.mean(problem.energy(problem.awake(step.share), point.power) + awake * step.power).sum()

    direct = energy_change(moved) + problem.mean(awake * dearer).sum()
    direct += matmul(problem.energy(awake, point.power), change.probability).sum()
    pushed = smoothing * direct + smoothing_change * energy_of(problem, point)
    weight_change = pushed / (barrier_count(problem) - smoothing * energy_change(per_weight))
    moved = jax.tree.map(lambda first, second: first + weight_change * second, moved, per_weight)
    return point, moved._replace(power_slacks=slacks)


def _on_air_change(problem: ScaledProblem, change: Scalar | None) -> jax.Array | float:
    """Of each view's cost for a whole slot."""
    return 0.0 if change is None else jnp.where(problem.sent, change, 0)


@jax.custom_jvp
def blurred_point(problem: ScaledProblem, point: Iterate) -> Iterate:
    """`optimal_point` for the smoothed method, whose point does not show which states are tied.

    Those few states decide the derivative, so it is taken where the interior-point method ends.
    """
    return point


@blurred_point.defjvp
def _blurred_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Iterate, Iterate]:
    sharp = _sharpened(*lax.stop_gradient(primals))
    return blurred_point(*primals), _point_rule((primals[0], sharp, None), (tangents[0], None, None))[1]


@jax.jit
def _sharpened(problem: ScaledProblem, point: Iterate) -> Iterate:
    start, log_unit = starting_point(problem, point.multipliers)
    unit = jnp.exp(log_unit)
    start = Start(start.multipliers * unit, start.energy * unit, start.time_price * unit, start.is_warm)
    goal = Goal(*(jnp.array(value, point.share.dtype) for value in (_SHARP_GAP, jnp.inf, jnp.inf)))
    run = interior_point.solve(problem, start, goal, None, _MOST_SHARPENING_STEPS)
    is_solved = goal._replace(tolerance=goal.tolerance + GOOD_ENOUGH_GAP).is_met(
        problem, run.point.multipliers, run.certificate
    )
    return choose(is_solved, run.point, point)


@jax.custom_jvp
def optimal_energy(problem: ScaledProblem, point: Iterate, energy: Scalar) -> jax.Array:
    """`energy`, whose derivative is the Lagrangian's at the optimal point. It needs no linear solve."""
    return energy


@optimal_energy.defjvp
def _energy_rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    (problem, point, _), change = primals, tangents[0]
    groups, filling = problem.groups, problem.fill(point.multipliers, point.power)
    price = (point.share * filling.value).sum(axis=0)
    nats_change = capacity.changes_with_gain(groups.spread(point.power), problem.gain, change.gain)[0]
    saved = problem.mean(matmul(point.multipliers, groups.spread(point.share) * nats_change))
    by_limit = problem.limit.changes_with(change.limit, point.power, filling.marginal, point.power_slacks)[0]
    saved += matmul(price, change.probability)
    saved += problem.mean(point.share * (by_limit - _on_air_change(problem, change.on_air))).sum()
    return optimal_energy(*primals), matmul(point.multipliers, change.required_nats) - saved
