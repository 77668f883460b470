"""The allocation under jit, vmap, scan and differentiation. Results are in the caller's floats."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.compact import Outcome, Settings, solve_within
from mvvjax.allocation.derivatives import energy_of, failure_flag, optimal_energy, optimal_point
from mvvjax.allocation.pairs import Pairs, Size, demand_of, fitted_pairs, nats_per_bps, pairs_of, selection_size
from mvvjax.allocation.precision import call_in, cast, fresh, pack, unpack
from mvvjax.allocation.problem import scaled
from mvvjax.allocation.result import allocation_of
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
    return jnp.stack([((leaf >= 0) & (leaf < jnp.inf)).all() for leaf in jax.tree.leaves(tree)]).all()


def _solve(
    y: Array, link: Link, pairs: Pairs, settings: Settings, warm_start: Array, valid: Array, likely: Size | None
) -> Outcome:
    largest = jnp.finfo(y.dtype).max
    y, link, settings, warm_start = cast((y, link, settings, warm_start), settings.precision)
    valid &= is_amount((y, settings)) & is_valid_link(link) & ((y > 0).sum() == pairs.used.sum())
    # An invalid item asks for nothing, so it ends at once and cannot hold up its batch.
    demand = demand_of(y, link, pairs)
    demand = demand._replace(need=jnp.where(valid, demand.need, 0))
    warm_w = pairs.gather(warm_start) / (link.slot_s * nats_per_bps(link))
    outcome = solve_within(demand, warm_w, settings, len(pairs.column), likely)
    # A float64 answer can be too large for the caller's float32.
    peak_w = (outcome.point.power.max(axis=1) * outcome.boost).max() * outcome.unit_w
    fits = peak_w * jnp.maximum(link.slot_s, 1) < largest
    code = jnp.select([~valid, ~fits], [Status.INVALID_INPUT, Status.OVERFLOW], outcome.code).astype(jnp.int32)
    return pack(outcome._replace(code=code, upper_w=jnp.where(valid & fits, outcome.upper_w, jnp.inf)))


def _attach(y: Array, link: Link, smoothing: Array, pairs: Pairs, packed: Outcome, history: bool) -> Allocation:
    """Rebuilds the finished allocation as a differentiable function of the inputs."""
    outcome, result_dtype = unpack(packed), y.dtype
    # With no pair in use, the point is all zeros and is not a root of anything.
    live = (outcome.code <= Status.FEASIBLE) & (outcome.upper_w > 0)
    inputs = cast((y, link, smoothing), outcome.unit_w.dtype)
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
    return cast(dataclasses.replace(allocation, **values), result_dtype)


@partial(jax.jit, static_argnames=("size", "likely", "history"))
def _allocate(
    y: Array,
    link: Link,
    settings: Settings,
    warm_start: Array,
    valid: Array,
    pairs: Pairs | None,
    size: Size | None,
    likely: Size | None,
    history: bool,
) -> Allocation:
    y = y.astype(jnp.result_type(float))
    link = cast(link, y.dtype)
    if size is not None:
        pairs = pairs_of(lax.stop_gradient(y), size)
    frozen = lax.stop_gradient((y, link, pairs, dataclasses.replace(settings, result_eps=jnp.finfo(y.dtype).eps)))
    solve = partial(_solve, likely=likely)
    packed = call_in(settings.precision, solve, *frozen, lax.stop_gradient(warm_start), valid, iterative=True)
    attach = partial(_attach, history=history)
    return call_in(settings.precision, attach, y, link, settings.smoothing, pairs, packed)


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
    pairs, likely = None, None
    if not is_traced(y):
        pairs, size = fitted_pairs(np.asarray(y), len(link.probabilities)), None
    elif size is None:
        size, likely = Size(y.size, y.shape[1]), selection_size(*y.shape) if y.shape[1] > 2 else None
    warm_start = np.zeros(y.shape) if warm_start is None else warm_start
    return _allocate(
        *fresh((y, link, settings, warm_start)), valid, pairs, size, None if likely == size else likely, history
    )
