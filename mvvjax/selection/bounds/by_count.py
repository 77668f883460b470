"""A bound on every selection for compiled code: the least synthesis for each number of views, and a floor under its
transmission. docs/proofs.md has the proof."""

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.arrays import is_traced
from mvvjax.jaxtools.primitive import solve_in
from mvvjax.jaxtools.products import matmul, quotient
from mvvjax.jaxtools.programs import run_in
from mvvjax.radio import capacity
from mvvjax.radio.link import Link
from mvvjax.selection.bounds.time_prices import ByUserAndRate, costs_alone
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.menus.line import Menus
from mvvjax.selection.menus.path_table import Gaps, PathCosts, PathTable, cheapest_paths, gaps_of, table_rows
from mvvjax.selection.problem import SelectionProblem
from mvvjax.shapes import PerView, Scalar

_WATER_FILLING_STEPS, _BISECTIONS = 10, 16
# Covers the rounding of a sum over many states or users, in units of the floats' epsilon.
_MARGIN = 1e3
_CANCELLING = 16


def compiled_bound(problem: SelectionProblem, precision: str) -> Bound:
    if is_traced(problem):
        return solve_in(precision, _count_bound, problem)
    return run_in(precision, _count_bound, problem).on_host()


def _count_bound(problem: SelectionProblem) -> Bound:
    gaps = gaps_of(problem.menus)
    costs = plain_costs(problem.menus, gaps)
    table = cheapest_paths(problem.menus, gaps, costs, problem.most_useful_views)
    return bound_from(problem, costs, table, transmit_floors_j(problem))


def plain_costs(menus: Menus, gaps: Gaps) -> PathCosts:
    """Those whose `PathTable` gives the bound."""
    if menus.is_for_utility:
        return gaps.loss
    return gaps.users_j._replace(per_view=gaps.users_j.per_view + menus.view_cost_j)


def bound_from(problem: SelectionProblem, costs: PathCosts, table: PathTable, floors_j: jax.Array) -> Bound:
    """One more row stands for any sets that have too many views for the table, and one for sending nothing."""
    margin = 1 - _MARGIN * jnp.finfo(floors_j.dtype).eps
    is_whole = len(table.cost) == problem.most_useful_views
    cost = jnp.pad(table.cost, ((0, 1), (0, 0)), constant_values=jnp.inf if is_whole else 0)
    cost = jnp.pad(cost, ((0, 1), (0, 0)), constant_values=costs.per_end[0, -1])
    is_refuted, floors_j = (floors_j[0] == jnp.inf) & problem.menus.must_serve.any(), jnp.pad(floors_j, (0, 1))
    if not problem.is_for_utility:
        energy_j = (cost * margin + floors_j[:, None]).min()
        return Bound(energy_j, None, energy_j == jnp.inf)
    server_j = floors_j[:, None] + jnp.arange(cost.shape[1]) * problem.menus.server_synthesis_j * margin
    loss = jnp.where(problem.affords(server_j), cost, jnp.inf).min()
    # If nearly all of a huge utility is lost, what is left is mostly rounding.
    loss *= jnp.where(loss > _CANCELLING * abs(problem.menus.most_utility - loss), margin, 1)
    utility = jnp.where(loss < jnp.inf, problem.menus.most_utility - loss, 0)
    return Bound(jnp.zeros_like(loss), utility, is_refuted)


def by_payments_j(menus: Menus, alone_j: ByUserAndRate, all_time_j: Scalar) -> Scalar:
    """From each user's cost alone at a price of time. Dearest first, each pays for the views that it could use, until
    one of its ways has no cost left."""
    alone_j = jnp.where(menus.is_present[:, None], alone_j, jnp.inf)
    windows, order = menus.windows(), jnp.argsort(-alone_j[:, 0])
    unserved_j = menus.unserved_j if menus.may_leave_out else jnp.full(len(order), jnp.inf, alone_j.dtype)

    def pay(left_j: PerView, user: tuple[jax.Array, ...]) -> tuple[PerView, Scalar]:
        own_j, synthesis_j, left_out_j, *sides = user
        left_j = jnp.minimum(left_j, own_j + menus.view_cost_j)
        own, left, right = (jnp.where(side, left_j, jnp.inf).min() for side in sides)
        paid_j = jnp.minimum(jnp.minimum(own, left_out_j), synthesis_j + left + right)
        share = quotient(jnp.maximum(paid_j - synthesis_j, 0), left + right)
        return left_j - jnp.select(sides, [paid_j, share * left, share * right], 0), paid_j

    users = [jnp.asarray(part)[order] for part in (alone_j, menus.user_cost_j, unserved_j, *windows)]
    paid_j = lax.scan(pay, jnp.full(menus.grid.size, jnp.inf, alone_j.dtype), tuple(users))[1].sum()
    margin = _MARGIN * jnp.finfo(paid_j.dtype).eps
    return jnp.where(paid_j < jnp.inf, paid_j * (1 - margin) - all_time_j * (1 + margin), 0)


def transmit_floors_j(problem: SelectionProblem) -> jax.Array:
    """For 1, 2, ... views. No view does better than with the best user of each state, and a served user needs one."""
    link = problem.link
    counts = jnp.arange(1, table_rows(problem.menus, problem.most_useful_views) + 2, dtype=link.gains.dtype)
    gains = jnp.concatenate([link.gains.T, jnp.broadcast_to(link.gains.max(axis=1), (len(counts), len(link.gains)))])
    views = jnp.pad(counts, (len(problem.menus.wanted), 0), constant_values=1)
    nats = views * link.required_nats(problem.menus.least_rate_bps)
    floors_j = _alone_j(link, gains, nats) if link.is_ideal else _alone_on_any_radio_j(link, gains, nats)
    users_j = jnp.where(problem.menus.must_serve, floors_j[: -len(counts)], 0)
    floors_j = jnp.maximum(users_j.max(), floors_j[-len(counts) :])
    return jnp.where(floors_j > link.most_transmit_j, jnp.inf, floors_j)


def _alone_on_any_radio_j(link: Link, gains: jax.Array, nats: jax.Array) -> jax.Array:
    best = gains.max()
    alone = costs_alone(link, gains / best, link.noise_w / best, jnp.zeros(1, nats.dtype), nats, _BISECTIONS)
    return alone.cost[:, 0] * link.noise_j / best


def _alone_j(link: Link, gains: jax.Array, nats: jax.Array) -> jax.Array:
    """For each row of gains, the least energy of one user who takes these nats."""
    log_snr_per_j = jnp.log(gains / link.noise_j)

    def refine(_: int, log_level: jax.Array) -> jax.Array:
        """Newton's method on a convex rate."""
        used = capacity.nats_at_level(log_level[:, None], log_snr_per_j)
        rate, slope = (matmul(part, link.probabilities) for part in (used, jnp.sign(used)))
        return log_level - (rate - nats) / slope

    first = nats - jnp.log(matmul(gains, link.probabilities) / link.noise_j)
    log_level, margin = lax.fori_loop(0, _WATER_FILLING_STEPS, refine, first), 1 - _MARGIN * jnp.finfo(nats.dtype).eps
    alone_j = capacity.least_energy_alone(log_level, log_snr_per_j.T, link.probabilities[:, None], nats * margin)
    return jnp.where(jnp.isfinite(alone_j), jnp.maximum(alone_j, 0), 0)
