"""The first point and the predictor-corrector step of a primal-dual interior-point method on Problem 4.

A lean point has no barrier on power, and so no `power_slack`.
"""

from typing import Any

import jax
import jax.numpy as jnp

from mvvjax.allocation.certificate import Certificate
from mvvjax.allocation.newton.system import PAIR_BARRIER, barrier_count, direction, linearise, relative_to_price
from mvvjax.allocation.peak import headroom, power_between_barriers
from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.allocation.start import Start
from mvvjax.allocation.water_filling import Filling, barrier_power, best_power, one_term
from mvvjax.jaxtools.products import matmul
from mvvjax.model.shapes import Flag, Scalar

# The first slack, as a share of the estimated energy.
_COLD_SLACK, _WARM_SLACK = 0.3, 0.01
# The weight of the barrier on power, against the time shares'. Without one the dual is flat wherever a power is zero,
# and steps cycle between states that switch on and off. At low rates that is nearly every state.
_POWER_BARRIER = 0.3
# A smoothed point keeps its other barriers, while this one falls by this factor at each step.
_POWER_BARRIER_FADE = 0.01
# A step shortens by this share of a pair's shortfall, so that a starved pair's multiplier does not overshoot.
_SHORTFALL_DAMPING = 0.1
# The barrier weight falls at most to this share at a step, and a step goes this far towards the nearest bound.
_FASTEST_FALL, _STEP_FRACTIONS = 1e-3, (0.98, 0.9995)
# A cautious step keeps further from both.
_CAUTIOUS_FALL, _CAUTIOUS_FRACTION = 0.2, 0.8
# A lean step may take this share of a view's mean power. With none left, its multipliers would have no curvature.
_MOST_POWER_LOSS = 0.9
# The corrector's second-order term is scaled by the predictor's step length to this power.
_TRUST_EXPONENT = 0.3

# The power, and the slacks of its two bounds.
_Powers = tuple[Any, Any, Any]


def first_point(problem: ScaledProblem, start: Start, is_lean: bool) -> Iterate:
    multipliers = start.multipliers
    least_slack = jnp.where(start.is_warm, _WARM_SLACK, _COLD_SLACK) * start.energy
    sharp = problem.water_filling(multipliers)
    powers: _Powers = sharp.power, None, None
    highest = sharp.value.max(axis=0)
    if not is_lean:
        # At a low rate the start's dual value lies far under zero, and a centred slack is of that size.
        least_slack = jnp.maximum(least_slack, problem.mean(highest) - matmul(problem.required_nats, multipliers))
        barrier = _POWER_BARRIER * least_slack / barrier_count(problem)
        powers = _powers_at(problem, multipliers, sharp.power, barrier, barrier)
    slack = highest - sharp.value + least_slack
    share = jnp.where(problem.sent, 1 / slack, 0)
    surplus = jnp.where(problem.used, PAIR_BARRIER * least_slack / barrier_count(problem) / multipliers, 0)
    return Iterate(multipliers, surplus, share / share.sum(axis=0), slack, *powers)


def _powers_at(
    problem: ScaledProblem, multipliers: jax.Array, guess: jax.Array, barrier: jax.Array, peak_barrier: Any
) -> _Powers:
    if problem.peak is None:
        power = barrier_power(problem.groups, multipliers, problem.gain, guess, barrier)
        return power, barrier / power, None
    level, floor = one_term(problem.groups, multipliers, problem.gain, guess)
    return power_between_barriers(level, floor, barrier, peak_barrier, problem.peak)


def barrier_weight(problem: ScaledProblem, point: Iterate) -> jax.Array:
    products = problem.mean(point.share * point.slack).sum() + matmul(point.multipliers, point.surplus)
    return products / barrier_count(problem)


def _step_lengths(
    point: Iterate, change: Iterate, fraction: jax.Array | float, peak: Scalar | None
) -> tuple[jax.Array, jax.Array]:
    """The dual and primal steps that go this fraction of the way to the nearest bound."""
    fall = jax.tree.map(lambda by, part: -by / part, change, point)
    if point.power_slack is not None:
        fall = fall._replace(slack=jnp.maximum(fall.slack, fall.power_slack), share=jnp.maximum(fall.share, fall.power))
    if peak is not None:
        towards_peak = change.power / headroom(point.power, peak)
        fall = fall._replace(
            slack=jnp.maximum(fall.slack, fall.peak_slack), share=jnp.maximum(fall.share, towards_peak)
        )
    dual, primal = (
        jnp.maximum(fall.multipliers.max(), fall.slack.max()),
        jnp.maximum(fall.surplus.max(), fall.share.max()),
    )
    return fraction / jnp.maximum(dual, fraction), fraction / jnp.maximum(primal, fraction)


def _moved(point: Iterate, change: Iterate, dual: jax.Array, primal: jax.Array) -> Iterate:
    # Without a barrier of its own, the power simply follows the multipliers.
    for_power, for_slack = (dual, None) if point.power_slack is None else (primal, dual)
    lengths = Iterate(dual, primal, primal, dual, for_power, for_slack, None if point.peak_slack is None else dual)
    return jax.tree.map(lambda part, length, by: part + length * by, point, lengths, change)


def step(
    problem: ScaledProblem,
    point: Iterate,
    filling: Filling,
    proof: Certificate,
    least_weight: Scalar,
    cautious: Flag,
    aimed_nats: jax.Array,
) -> tuple[Iterate, jax.Array]:
    """The next point, and the largest relative change of a multiplier or a share that the full step asked for."""
    shortfall = aimed_nats - proof.rate
    time_price = jnp.abs(problem.mean(point.share * filling.value).sum())
    inertia = jnp.finfo(shortfall.dtype).eps ** 0.5 * jnp.minimum(time_price, proof.spent.sum())
    system = linearise(problem, point, filling, _SHORTFALL_DAMPING * jnp.maximum(shortfall, 0), inertia)
    safe = system.point
    value = relative_to_price(system, filling.value + point.slack)
    weight = barrier_weight(problem, point)

    under_peak = None if problem.peak is None else headroom(point.power, problem.peak)

    def towards(for_time: Any, for_rate: Any, for_power: Any, for_peak: Any) -> Iterate:
        """The step that would make the products of variable and slack equal to these."""
        marginal = None if point.power_slack is None else filling.marginal - 1 + for_power / point.power
        if under_peak is not None:
            marginal -= for_peak / under_peak
        slack_change, surplus_change = for_time / safe.share - point.slack, for_rate / safe.multipliers - point.surplus
        change = direction(system, value, marginal, shortfall + point.surplus, slack_change, surplus_change)
        if point.power_slack is None:
            return change
        power = jnp.where(problem.sent, change.power, 0)
        power_slack = (for_power - point.power_slack * power) / point.power - point.power_slack
        if under_peak is not None:
            peak_slack = (for_peak + point.peak_slack * power) / under_peak - point.peak_slack
            change = change._replace(peak_slack=jnp.where(problem.sent, peak_slack, 0))
        return change._replace(power=power, power_slack=jnp.where(problem.sent, power_slack, 0))

    guess = towards(0.0, 0.0, 0.0, 0.0)
    dual, primal = _step_lengths(safe, guess, 1.0, problem.peak)
    affine_step = jnp.minimum(dual, primal)
    shrink = (barrier_weight(problem, _moved(point, guess, dual, primal)) / weight) ** 2
    target = weight * jnp.clip(shrink, jnp.where(cautious, _CAUTIOUS_FALL, _FASTEST_FALL), 1)
    # The second-order term would bias a point that is meant to stay.
    is_falling = target > least_weight
    trust, target = jnp.where(is_falling, affine_step**_TRUST_EXPONENT, 0), jnp.maximum(target, least_weight)

    def for_bound(distance: Any, slack: Any, nearing: Any, slack_change: Any) -> Any:
        if slack is None:
            return 0.0
        aim = jnp.where(is_falling, _POWER_BARRIER * target, _POWER_BARRIER_FADE * distance * slack)
        return aim + trust * nearing * slack_change

    for_power = for_bound(point.power, point.power_slack, -guess.power, guess.power_slack)
    for_peak = for_bound(under_peak, point.peak_slack, guess.power, guess.peak_slack)
    for_rate = PAIR_BARRIER * target - trust * guess.multipliers * guess.surplus
    change = towards(target - trust * guess.share * guess.slack, for_rate, for_power, for_peak)

    fraction = jnp.where(cautious, _CAUTIOUS_FRACTION, jnp.clip(affine_step, *_STEP_FRACTIONS))
    dual, primal = _step_lengths(safe, change, fraction, problem.peak)
    if point.power_slack is None:
        loss = jnp.where(proof.spent > 0, -problem.mean(point.share * change.power) / proof.spent, 0).max()
        dual = jnp.minimum(dual, _MOST_POWER_LOSS / jnp.maximum(loss, _MOST_POWER_LOSS))
    size = jnp.maximum(jnp.abs(change.multipliers / safe.multipliers).max(), jnp.abs(change.share / safe.share).max())
    return _settled(problem, _moved(point, change, dual, primal)), size


def _settled(problem: ScaledProblem, point: Iterate) -> Iterate:
    """The rates are far from linear in the power, so it is solved again for the new multipliers."""
    point, water = point._replace(share=point.share / point.share.sum(axis=0)), (problem.groups, point.multipliers)
    if point.power_slack is None:
        return point._replace(power=best_power(*water, problem.gain, jnp.maximum(point.power, 0), 1))
    peak_barrier = None if problem.peak is None else headroom(point.power, problem.peak) * point.peak_slack
    power, power_slack, peak_slack = _powers_at(
        problem, point.multipliers, point.power, point.power * point.power_slack, peak_barrier
    )
    return point._replace(power=power, power_slack=power_slack, peak_slack=peak_slack)
