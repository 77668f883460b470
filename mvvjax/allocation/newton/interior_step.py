"""The first point and the predictor-corrector step of a primal-dual interior-point method on Problem 4.

A lean point has no barrier on power, and so no `power_slacks`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.certificate import Certificate
from mvvjax.allocation.newton.system import PAIR_BARRIER, barrier_count, direction, linearise, relative_to_price
from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.allocation.start import Start
from mvvjax.jaxtools.products import matmul
from mvvjax.radio.limit import PerBound
from mvvjax.radio.streams import Filling
from mvvjax.shapes import Flag, Scalar, SentByState

# The first slack, as a share of the estimated energy.
_COLD_SLACK, _WARM_SLACK = 0.3, 0.01
# The weight of the barrier on power, against the time shares'. Without one the dual is flat wherever a power is zero,
# and steps cycle between states that switch on and off. At low rates that is nearly every state.
_POWER_BARRIER = 0.3
# Under a highest MCS a low rate leaps from no power to its peak, which a light barrier lets block every step.
_CAPPED_POWER_BARRIER = 3.0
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
# Among this many states one is always near a bound. So a lean step heeds the typical state, and holds back the few
# others: their shares go this far to their bounds, and their slacks keep this part. The sure form does not, since a
# rare run then stalls.
_MANY_STATES, _HELD_FRACTION, _HELD_SLACK = 512, 0.9, 0.3
# A state that has gone just the step's fraction is not held back. It may use this part of the rest of the way too.
_HELD_MARGIN = 0.25
# The barrier weight falls by the predictor's fall to this power: Mehrotra's own, where no one state can block the step.
_CENTRING_EXPONENT, _BOLD_CENTRING_EXPONENT = 2, 3


def first_point(problem: ScaledProblem, start: Start, is_lean: bool) -> Iterate:
    multipliers = start.multipliers
    least_slack = jnp.where(start.is_warm, _WARM_SLACK, _COLD_SLACK) * start.energy
    sharp = problem.water_filling(multipliers)
    powers: tuple[jax.Array, PerBound] = sharp.power, ()
    highest = sharp.value.max(axis=0)
    if not is_lean:
        # At a low rate the start's dual value lies far under zero, and a centred slack is of that size.
        least_slack = jnp.maximum(least_slack, problem.mean(highest) - matmul(problem.required_nats, multipliers))
        barrier = _power_barrier(problem) * least_slack / barrier_count(problem)
        powers = problem.centred_power(multipliers, sharp.power, (barrier,) * len(problem.limit.signs))
    slack = highest - sharp.value + least_slack
    share = jnp.where(problem.takes_time, 1 / slack, 0)
    surplus = jnp.where(problem.used, PAIR_BARRIER * least_slack / barrier_count(problem) / multipliers, 0)
    return Iterate(multipliers, surplus, share / share.sum(axis=0), slack, *powers)


def _power_barrier(problem: ScaledProblem) -> float:
    return _CAPPED_POWER_BARRIER if problem.limit.caps_rate else _POWER_BARRIER


def barrier_weight(problem: ScaledProblem, point: Iterate) -> jax.Array:
    products = problem.mean(point.share * point.slack).sum() + matmul(point.multipliers, point.surplus)
    return products / barrier_count(problem)


class _Barrier(NamedTuple):
    """On one bound of the power."""

    sign: int
    distance: jax.Array
    slack: jax.Array


def _barriers(problem: ScaledProblem, point: Iterate) -> list[_Barrier]:
    return list(map(_Barrier, problem.limit.signs, problem.limit.distances(point.power), point.power_slacks))


def _step_lengths(
    point: Iterate,
    barriers: list[_Barrier],
    change: Iterate,
    fraction: jax.Array | float,
    heeded: Callable[[SentByState], jax.Array] = jnp.max,
) -> tuple[jax.Array, jax.Array]:
    """The dual and primal steps that go this fraction of the way to the nearest bound, or to that which is `heeded`."""
    slack_fall, share_fall = -change.slack / point.slack, -change.share / point.share
    for barrier, slack_change in zip(barriers, change.power_slacks, strict=True):
        slack_fall = jnp.maximum(slack_fall, -slack_change / barrier.slack)
        share_fall = jnp.maximum(share_fall, -barrier.sign * change.power / barrier.distance)
    dual = jnp.maximum((-change.multipliers / point.multipliers).max(), heeded(slack_fall))
    primal = jnp.maximum((-change.surplus / point.surplus).max(), heeded(share_fall))
    return fraction / jnp.maximum(dual, fraction), fraction / jnp.maximum(primal, fraction)


def _moved(point: Iterate, change: Iterate, dual: jax.Array, primal: jax.Array) -> Iterate:
    # Without a barrier of its own, the power simply follows the multipliers.
    lengths = Iterate(
        dual, primal, primal, dual, primal if point.power_slacks else dual, (dual,) * len(point.power_slacks)
    )
    return jax.tree.map(lambda part, length, by: part + length * by, point, lengths, change)


def _in_a_typical_state(problem: ScaledProblem, fall: SentByState) -> jax.Array:
    """The 4-norm, by the states' probabilities."""
    return jnp.sqrt(jnp.sqrt(problem.mean(jnp.maximum(fall.max(axis=0, keepdims=True), 0) ** 4)[0]))


def _held_back(problem: ScaledProblem, point: Iterate, moved: Iterate, fraction: jax.Array) -> Iterate:
    """In each state that went further than this `fraction` of the way to a bound. Slacks must follow the multipliers,
    so they are kept positive by a higher price of that state's time."""
    share_fall, slack_fall = (
        jnp.where(problem.takes_time, 1 - new / old, 0).max(axis=0, keepdims=True)
        for new, old in ((moved.share, point.share), (moved.slack, point.slack))
    )
    too_far = fraction + _HELD_MARGIN * (1 - fraction)
    shortened = point.share + _HELD_FRACTION / share_fall * (moved.share - point.share)
    lacking = jnp.where(problem.takes_time, _HELD_SLACK * point.slack - moved.slack, 0).max(axis=0, keepdims=True)
    return moved._replace(
        share=jnp.where(share_fall > too_far, shortened, moved.share),
        slack=moved.slack + jnp.where(slack_fall > too_far, jnp.maximum(lacking, 0), 0),
    )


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
    if problem.on_air is not None:
        time_price += problem.on_air
    inertia = jnp.finfo(shortfall.dtype).eps ** 0.5 * jnp.minimum(time_price, proof.spent.sum())
    system = linearise(problem, point, filling, _SHORTFALL_DAMPING * jnp.maximum(shortfall, 0), inertia)
    safe = system.point
    value = relative_to_price(system, filling.value + point.slack)
    weight = barrier_weight(problem, point)
    barriers = _barriers(problem, point)
    is_bold = not barriers and point.share.shape[1] >= _MANY_STATES
    exponent = _BOLD_CENTRING_EXPONENT if is_bold else _CENTRING_EXPONENT

    def towards(for_time: Any, for_rate: Any, for_bounds: list[Any]) -> Iterate:
        """The step that would make the products of variable and slack equal to these."""
        aims = list(zip(barriers, for_bounds, strict=True))
        pushes = (each.sign * aim / each.distance for each, aim in aims)
        marginal = sum(pushes, filling.marginal - 1) if aims else None
        slack_change, surplus_change = for_time / safe.share - point.slack, for_rate / safe.multipliers - point.surplus
        change = direction(system, value, marginal, shortfall + point.surplus, slack_change, surplus_change)
        if not aims:
            return change
        is_live = problem.takes_time
        power = jnp.where(is_live, change.power, 0)
        slacks = ((aim - each.sign * each.slack * power) / each.distance - each.slack for each, aim in aims)
        return change._replace(power=power, power_slacks=tuple(jnp.where(is_live, each, 0) for each in slacks))

    guess = towards(0.0, 0.0, [0.0] * len(barriers))
    dual, primal = _step_lengths(safe, barriers, guess, 1.0)
    affine_step = jnp.minimum(dual, primal)
    shrink = (barrier_weight(problem, _moved(point, guess, dual, primal)) / weight) ** exponent
    target = weight * jnp.clip(shrink, jnp.where(cautious, _CAUTIOUS_FALL, _FASTEST_FALL), 1)
    # The second-order term would bias a point that is meant to stay.
    is_falling = target > least_weight
    trust, target = jnp.where(is_falling, affine_step**_TRUST_EXPONENT, 0), jnp.maximum(target, least_weight)

    def for_bound(barrier: _Barrier, slack_change: jax.Array) -> jax.Array:
        faded = _POWER_BARRIER_FADE * barrier.distance * barrier.slack
        aim = jnp.where(is_falling, _power_barrier(problem) * target, faded)
        return aim - trust * barrier.sign * guess.power * slack_change

    for_bounds = list(map(for_bound, barriers, guess.power_slacks))
    for_rate = PAIR_BARRIER * target - trust * guess.multipliers * guess.surplus
    change = towards(target - trust * guess.share * guess.slack, for_rate, for_bounds)

    fraction = jnp.where(cautious, _CAUTIOUS_FRACTION, jnp.clip(affine_step, *_STEP_FRACTIONS))
    heeded = functools.partial(_in_a_typical_state, problem) if is_bold else jnp.max
    dual, primal = _step_lengths(safe, barriers, change, fraction, heeded)
    if not barriers:
        loss = jnp.where(proof.spent > 0, -problem.mean(point.share * change.power) / proof.spent, 0).max()
        dual = jnp.minimum(dual, _MOST_POWER_LOSS / jnp.maximum(loss, _MOST_POWER_LOSS))
    size = jnp.maximum(jnp.abs(change.multipliers / safe.multipliers).max(), jnp.abs(change.share / safe.share).max())
    moved = _moved(point, change, dual, primal)
    return _settled(problem, _held_back(problem, point, moved, fraction) if is_bold else moved), size


def _settled(problem: ScaledProblem, point: Iterate) -> Iterate:
    """The rates are far from linear in the power, so it is solved again for the new multipliers."""
    point = point._replace(share=point.share / point.share.sum(axis=0))
    if not point.power_slacks:
        return point._replace(power=problem.best_power(point.multipliers, jnp.maximum(point.power, 0), 1))
    weights = tuple(each.distance * each.slack for each in _barriers(problem, point))
    power, power_slacks = problem.centred_power(point.multipliers, point.power, weights)
    return point._replace(power=power, power_slacks=power_slacks)
