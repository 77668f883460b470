"""One attempt at an allocation, on as many pairs as it has room for.

In a large group most users get their rate for nothing. So it is enough to solve for the weakest and check the others.
"""

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.attempts import Attempt
from mvvjax.allocation.certificate import enough_boost
from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import Ending, KernelResult, solve_pair_problem, status_at
from mvvjax.allocation.pairs import PairProblem
from mvvjax.allocation.problem import Iterate, scaled
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.trees import choose
from mvvjax.model.status import Status
from mvvjax.shapes import PerPair, Scalar

# A need that is 1% lower is worth about this many percent of gain.
_GAIN_PER_NEED = 6
# Covers the rounding of a time, a power and their product to the caller's floats.
_ROUNDINGS = 4


def run_attempt(
    pair_problem: PairProblem,
    warm_w: PerPair,
    cutoff_w: Scalar,
    config: AllocatorConfig,
    earlier: KernelResult | None,
    views: int,
    attempt: Attempt,
) -> KernelResult:
    """The result for all the pairs. A part's lower bound holds for the whole."""
    # To the interior-point method, a start that starves the new pairs is worse than a cold one.
    if earlier is not None and attempt.follows == Ending.TOO_SMALL and attempt.is_smoothed:
        warm_w = jnp.where(earlier.point.multipliers.any(), earlier.point.multipliers * earlier.unit_w, warm_w)
    if attempt.size[:2] == (len(pair_problem.view), views):
        result = solve_pair_problem(pair_problem, warm_w, cutoff_w, config, views, attempt.form)
    else:
        result = _solve_part(pair_problem, warm_w, cutoff_w, config, earlier, views, attempt)
    if earlier is None:
        return result
    result = result._replace(steps=earlier.steps + result.steps)
    if attempt.follows == Ending.TOO_SMALL:
        return result
    is_better = (result.gap < earlier.gap) | (result.lower_w >= cutoff_w)
    return choose(is_better, result, earlier)._replace(ending=result.ending, steps=result.steps)


def _solve_part(
    pair_problem: PairProblem,
    warm_w: PerPair,
    cutoff_w: Scalar,
    config: AllocatorConfig,
    earlier: KernelResult | None,
    views: int,
    attempt: Attempt,
) -> KernelResult:
    (pairs, few_views, _, has_sleep), used = attempt.size, pair_problem.required_nats > 0
    room = few_views - has_sleep
    has_room = ~(used & (pair_problem.view >= room)).any()
    places: jax.Array | slice = slice(pairs)
    if attempt.leaves_out:
        places = jnp.argsort(jnp.where(used, _ease(pair_problem, earlier, views), jnp.inf))[:pairs]
    else:
        has_room &= ~used[pairs:].any()
    part = pair_problem._replace(
        required_nats=jnp.where(has_room, pair_problem.required_nats[places], 0),
        view=jnp.where(has_room, pair_problem.view[places], 0),
        user=pair_problem.user[places],
    )
    result = solve_pair_problem(part, warm_w[places], cutoff_w, config, few_views, attempt.form)

    def widened(per_view: jax.Array, padding: float = 0) -> jax.Array:
        """Any sleep stays last."""
        more = jnp.full((views - few_views, *per_view.shape[1:]), padding, per_view.dtype)
        return jnp.concatenate([per_view[:room], more, per_view[room:]])

    multipliers, surplus, share, slack, power, power_slacks = result.point
    point = Iterate(
        jnp.zeros_like(warm_w).at[places].set(multipliers),
        jnp.zeros_like(warm_w).at[places].set(surplus),
        widened(share),
        widened(slack, 1),
        widened(power),
        tuple(map(widened, power_slacks)),
    )
    result = result._replace(
        code=jnp.where(has_room, result.code, Status.NOT_CONVERGED),
        ending=jnp.where(has_room, result.ending, Ending.TOO_SMALL),
        upper_w=jnp.where(has_room, result.upper_w, jnp.inf),
        point=point,
        boost=widened(result.boost),
    )
    if not attempt.leaves_out:
        return result
    is_left_out, is_found = used.at[places].set(False), result.code <= Status.FEASIBLE
    unchecked = result._replace(
        code=jnp.where(is_found & is_left_out.any(), Status.NOT_CONVERGED, result.code),
        upper_w=jnp.where(is_left_out.any(), jnp.inf, result.upper_w),
    )
    return lax.cond(
        is_found & is_left_out.any() & (result.lower_w < cutoff_w),
        lambda: _checked(pair_problem, result, is_left_out, config, views),
        lambda: unchecked,
    )


def _ease(pair_problem: PairProblem, earlier: KernelResult | None, views: int) -> jax.Array:
    """Lowest for the pairs that are most likely to bind."""
    required_nats = pair_problem.required_nats
    root_gain = matmul(jnp.sqrt(pair_problem.gain_per_w), pair_problem.probability)[pair_problem.user]
    strength = jnp.fmax(2 * jnp.log(root_gain), -1e4) - _GAIN_PER_NEED * jnp.log(required_nats)
    ease = pair_problem.groups(views).likely_slack(strength)
    if earlier is None:
        return ease
    return jnp.where(earlier.point.multipliers.any(), earlier.point.surplus / required_nats, ease)


def _checked(
    pair_problem: PairProblem, result: KernelResult, is_left_out: jax.Array, config: AllocatorConfig, views: int
) -> KernelResult:
    """Raises the power until the others have their rates too. If that costs too much, the part was too small."""
    problem, point = scaled(pair_problem, views, result.unit_w), result.point
    limit, power = problem.limit, point.power * result.boost[:, None]
    filling = problem.fill(point.multipliers, power)
    raisable = problem.awake(point.share) * limit.raisable(point.power) * result.boost[:, None]
    rate = problem.mean(problem.groups.spread(point.share) * filling.nats)
    response = problem.mean(problem.groups.spread(raisable) * filling.slope)
    margined = problem.requiring(problem.required_nats * (1 + _ROUNDINGS * config.result_eps))
    boost = jnp.maximum(enough_boost(margined, jnp.where(is_left_out, rate, jnp.inf), response), 1)
    upper_w = result.upper_w + matmul(problem.mean(raisable), boost - 1) * result.unit_w
    is_valid = (boost <= limit.most_boost).all()
    boosted, boost = limit.boosted(point.power, boost)
    upper_w = jnp.where(is_valid & jnp.isfinite(upper_w * (power.max(axis=1) * boost).max()), upper_w, jnp.inf)
    # The derivatives divide by the multipliers.
    least_multiplier = problem.rounding**2 * problem.groups.spread(problem.groups.total(point.multipliers))
    point = point._replace(
        power=boosted,
        multipliers=jnp.where(is_left_out, least_multiplier, point.multipliers),
        surplus=jnp.where(is_left_out, rate - problem.required_nats, point.surplus),
    )
    whole = result._replace(point=point, upper_w=upper_w, boost=jnp.where(upper_w < jnp.inf, result.boost * boost, 0))
    is_too_dear = (whole.gap > jnp.asarray(config.tolerance)) | (result.upper_w <= config.threshold_w) & (
        upper_w > config.threshold_w
    )
    is_too_small = (upper_w > result.upper_w) & is_too_dear
    is_too_small &= (result.ending == Ending.SETTLED) | (whole.gap > 2 * result.gap)
    return whole._replace(code=status_at(whole.gap), ending=jnp.where(is_too_small, Ending.TOO_SMALL, result.ending))
