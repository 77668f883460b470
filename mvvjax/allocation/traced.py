"""The allocation under jit, vmap, scan and differentiation. Results are in the caller's floats."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.compact import Outcome, Settings, solve_within
from mvvjax.allocation.derivatives import energy_of, failure_flag, optimal_energy, optimal_point
from mvvjax.allocation.pairs import (
    Pairs,
    Size,
    check_room,
    demand_of,
    fitted_pairs,
    nats_per_bps,
    pairs_of,
    selection_size,
)
from mvvjax.allocation.problem import scaled
from mvvjax.allocation.result import allocation_of
from mvvjax.jaxtools.floats import pack, unpack
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.primitive import call_in, solve_in
from mvvjax.model.arrays import Array, is_traced
from mvvjax.model.link import Link
from mvvjax.model.solution import Allocation
from mvvjax.model.status import Status

# Wide enough for finite differences in one probability.
PROBABILITY_TOLERANCE = 2e-3


def is_valid_link(link: Link) -> jax.Array:
    scalars = jnp.stack([link.rate_bps, link.bandwidth_hz, link.slot_s, link.noise_w])
    sums_to_one = jnp.abs(link.probabilities.sum() - 1) <= PROBABILITY_TOLERANCE
    return is_amount(link) & (scalars > 0).all() & sums_to_one


def is_amount(tree: Any) -> jax.Array:
    return all_of((leaf >= 0) & (leaf < jnp.inf) for leaf in jax.tree.leaves(tree))


def all_of(conditions: Iterable[Array]) -> jax.Array:
    return functools.reduce(jnp.logical_and, map(jnp.all, conditions))


def _solve(
    y: Array,
    link: Link,
    pairs: Pairs | None,
    settings: Settings,
    warm_start: Array,
    valid: Array,
    size: Size,
    likely: Size | None,
    result_precision: str,
) -> tuple[Outcome, Pairs]:
    pairs = pairs_of(y, size) if pairs is None else pairs
    coarser = max(jnp.finfo(result_precision), jnp.finfo(y.dtype), key=lambda floats: floats.eps)
    settings = dataclasses.replace(settings, result_eps=jnp.array(coarser.eps, y.dtype))
    amounts = y, settings.tolerance, settings.smoothing, settings.step_sizes
    valid &= is_amount(amounts) & is_valid_link(link) & ((y > 0).sum() == pairs.used.sum())
    # An invalid item asks for nothing, so it ends at once and cannot hold up its batch.
    demand = demand_of(y, link, pairs)
    demand = demand._replace(need=jnp.where(valid, demand.need, 0))
    warm_w = pairs.gather(warm_start) / (link.slot_s * nats_per_bps(link))
    outcome = solve_within(demand, warm_w, settings, len(pairs.column), likely)
    # A float64 answer can be too large for the caller's float32.
    peak_w = (outcome.point.power.max(axis=1) * outcome.boost).max() * outcome.unit_w
    fits = peak_w * jnp.maximum(link.slot_s, 1) < float(coarser.max)
    code = jnp.select([~valid, ~fits], [Status.INVALID_INPUT, Status.OVERFLOW], outcome.code).astype(jnp.int32)
    return pack(outcome._replace(code=code, upper_w=jnp.where(valid & fits, outcome.upper_w, jnp.inf))), pairs


def _attach(y: Array, link: Link, smoothing: Array, pairs: Pairs, packed: Outcome, history: bool) -> Allocation:
    """Rebuilds the finished allocation as a differentiable function of the inputs."""
    outcome = unpack(packed)
    # With no pair in use, the point is all zeros and is not a root of anything.
    live = (outcome.code <= Status.FEASIBLE) & (outcome.upper_w > 0)
    inputs = y, link, smoothing
    flag = failure_flag(outcome.code > Status.FEASIBLE, inputs)
    y, link, smoothing = jax.tree.map(lambda leaf: jnp.where(live, leaf, 1), inputs)

    problem = scaled(demand_of(y, link, pairs), len(pairs.column), outcome.unit_w)
    point = optimal_point(problem, outcome.point, smoothing)
    energy = outcome.upper_w / outcome.unit_w
    if smoothing is None:
        energy = optimal_energy(problem, point, energy)
    else:
        energy += energy_of(problem, point) - lax.stop_gradient(energy_of(problem, point))
    upper_w = energy * outcome.unit_w
    moving = outcome._replace(point=point, upper_w=upper_w, lower_w=upper_w * (outcome.lower_w / outcome.upper_w))
    allocation = allocation_of(moving, pairs, link, y.shape, history)

    def settled(name: str, otherwise: Array) -> Array:
        return jnp.where(live, getattr(allocation, name), otherwise) + flag

    values = {name: settled(name, 0) for name in ("time_s", "power_w", "multipliers")}
    values["transmit_j"] = settled("transmit_j", outcome.upper_w)
    values["lower_bound_j"] = settled("lower_bound_j", jnp.where(outcome.code == Status.INFEASIBLE, jnp.inf, 0))
    return dataclasses.replace(allocation, **values)


def allocate_traced(
    y: Array,
    link: Link,
    settings: Settings,
    warm_start: Array,
    history: bool,
    size: Size | None = None,
    valid: Array = True,
) -> Allocation:
    """`size` is the room for a traced y. Without one, there is room for every entry, and a short cut for few."""
    pairs, likely, states = None, None, len(link.probabilities)
    key, advice = "channel.samples", "use fewer channel states or users, or a plain call, which works in pieces"
    if not is_traced(y):
        pairs = fitted_pairs(np.asarray(y), states)
        size = Size(len(pairs.user), len(pairs.column))
    elif size is None:
        size, likely = Size(y.size, y.shape[1]), selection_size(*y.shape) if y.shape[1] > 2 else None
        key, advice = "max_pairs", "set it to the most entries of y that are positive"
    check_room(size, states, key, advice)
    warm_start = np.zeros(y.shape) if warm_start is None else warm_start
    static = {"size": size, "likely": None if likely == size else likely, "result_precision": current_precision()}
    packed, pairs = solve_in(settings.precision, _solve, y, link, pairs, settings, warm_start, valid, **static)
    return call_in(settings.precision, _attach, y, link, settings.smoothing, pairs, packed, history=history)
