"""A traced y has room for every entry. Most are binary selections, which a far smaller system solves."""

import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import KernelResult, solve_pair_problem
from mvvjax.allocation.pairs import PairProblem
from mvvjax.allocation.problem import Iterate
from mvvjax.allocation.shapes import PerPair
from mvvjax.allocation.sizes import Size


def solve_within(
    pair_problem: PairProblem, warm_w: PerPair, config: AllocatorConfig, views: int, expected_size: Size | None
) -> KernelResult:
    """Solves at the `expected_size` if the used pairs fit it, which is quicker, and pads the result."""
    no_cutoff = jnp.array(jnp.inf, pair_problem.required_nats.dtype)

    if expected_size is None:
        return solve_pair_problem(pair_problem, warm_w, no_cutoff, config, views)
    (pairs, few_views), used = expected_size, pair_problem.required_nats > 0
    fits = ~used[pairs:].any() & ~(used & (pair_problem.view >= few_views)).any()

    # A true vmap runs both branches, so the one that is not meant is asked for nothing and takes no step.
    def in_full() -> KernelResult:
        return solve_pair_problem(
            pair_problem._replace(required_nats=pair_problem.required_nats * ~fits), warm_w, no_cutoff, config, views
        )

    def in_part() -> KernelResult:
        part = PairProblem(
            pair_problem.gain_per_w[:pairs],
            pair_problem.probability,
            pair_problem.required_nats[:pairs] * fits,
            pair_problem.view[:pairs],
        )
        result = solve_pair_problem(part, warm_w[:pairs], no_cutoff, config, few_views)
        more_pairs, more_views = (0, len(pair_problem.required_nats) - pairs), ((0, views - few_views), (0, 0))
        multipliers, surplus, share, slack, power, power_slack = result.point
        point = Iterate(
            jnp.pad(multipliers, more_pairs),
            jnp.pad(surplus, more_pairs),
            jnp.pad(share, more_views),
            jnp.pad(slack, more_views, constant_values=1),
            jnp.pad(power, more_views),
            jnp.pad(power_slack, more_views),
        )
        return result._replace(point=point, boost=jnp.pad(result.boost, more_views[0]))

    return lax.cond(fits, in_part, in_full)
