"""A bound on every selection for compiled code: the least synthesis for each number of views, and a floor under its
transmission. docs/proofs.md has the proof."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.jaxtools.primitive import solve_in
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.arrays import is_traced
from mvvjax.model.link import Link
from mvvjax.selection.path_table import PathTable, cheapest_paths, gaps_of, most_views
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.result import Bound

_WATER_FILLING_STEPS = 10
# Covers the rounding of a sum over many states or users, in units of the floats' epsilon.
_MARGIN = 1e3
_CANCELLING = 16


def compiled_bound(problem: SelectionProblem, precision: str) -> Bound:
    if is_traced(problem):
        return solve_in(precision, _count_bound, problem)
    return jax.tree.map(np.float64, run_in(precision, _count_bound, problem))


def _count_bound(problem: SelectionProblem) -> Bound:
    gaps = gaps_of(problem)
    table = cheapest_paths(problem, gaps, *plain_costs(problem, gaps.loss, gaps.handsets_j))
    return bound_from(problem, table, transmit_floors_j(problem))


def plain_costs(problem: SelectionProblem, loss: jax.Array, handsets_j: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each gap and each view, the costs whose `PathTable` gives the bound."""
    return (loss, 0 * problem.view_cost_j) if problem.is_for_utility else (handsets_j, problem.view_cost_j)


def bound_from(problem: SelectionProblem, table: PathTable, floors_j: jax.Array) -> Bound:
    """One more row stands for any sets that have too many views for the table."""
    margin = 1 - _MARGIN * jnp.finfo(floors_j.dtype).eps
    is_whole = len(table.cost) == min(2 * len(problem.wanted), problem.grid.size)
    cost = jnp.pad(table.cost, ((0, 1), (0, 0)), constant_values=jnp.inf if is_whole else 0)
    if not problem.is_for_utility:
        return Bound((cost * margin + floors_j[:, None]).min())
    server_j = floors_j[:, None] + jnp.arange(cost.shape[1]) * problem.server_synthesis_j * margin
    loss = jnp.where(problem.affords(server_j), cost, jnp.inf).min()
    # If nearly all of a huge utility is lost, what is left is mostly rounding.
    loss *= jnp.where(loss > _CANCELLING * abs(problem.most_utility - loss), margin, 1)
    return Bound(
        jnp.where(floors_j[0] < jnp.inf, jnp.zeros_like(loss), jnp.inf),
        jnp.where(loss < jnp.inf, problem.most_utility - loss, 0),
    )


def transmit_floors_j(problem: SelectionProblem) -> jax.Array:
    """For 1, 2, ... views. No view does better than with the best user of each state, and each user needs one."""
    link = problem.link
    counts = jnp.arange(1, most_views(problem) + 2, dtype=link.gains.dtype)
    gains = jnp.concatenate([link.gains.T, jnp.broadcast_to(link.gains.max(axis=1), (len(counts), len(link.gains)))])
    floors_j = _alone_j(link, gains, jnp.pad(counts, (len(problem.wanted), 0), constant_values=1))
    floors_j = jnp.maximum(floors_j[: -len(counts)].max(), floors_j[-len(counts) :])
    return jnp.where(floors_j > link.most_transmit_j, jnp.inf, floors_j)


def _alone_j(link: Link, gains: jax.Array, views: jax.Array) -> jax.Array:
    """For each row of gains, the dual value of one user who takes that many views. It is valid at any water level."""
    nats, log_snr_per_j = views * link.rate_bps * nats_per_bps(link), jnp.log(gains / (link.noise_w * link.slot_s))

    def refine(_: int, log_level: jax.Array) -> jax.Array:
        """Newton's method on a convex rate."""
        used = log_snr_per_j + log_level[:, None]
        rate, slope = (matmul(part, link.probabilities) for part in (jnp.maximum(used, 0), jnp.heaviside(used, 0)))
        return log_level - (rate - nats) / slope

    first = nats - jnp.log(matmul(gains, link.probabilities) / (link.noise_w * link.slot_s))
    log_level = lax.fori_loop(0, _WATER_FILLING_STEPS, refine, first)
    used, margin = jnp.maximum(log_snr_per_j + log_level[:, None], 0), 1 - _MARGIN * jnp.finfo(nats.dtype).eps
    alone_j = jnp.exp(log_level) * (nats * margin - matmul(used + jnp.expm1(-used), link.probabilities))
    return jnp.where(jnp.isfinite(alone_j), jnp.maximum(alone_j, 0), 0)
