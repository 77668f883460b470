"""The allocation under jit, vmap, scan and differentiation. Results are in the caller's floats."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.attempts import Attempt, traced_attempts
from mvvjax.allocation.config import SMOOTHED_FROM_STATES, AllocatorConfig
from mvvjax.allocation.derivatives import blurred_point, optimal_energy, optimal_point
from mvvjax.allocation.kernel import KernelResult, Summary
from mvvjax.allocation.pairs import Demand, Layout, PairProblem, pairs_of, warm_levels_w
from mvvjax.allocation.problem import energy_of, scaled
from mvvjax.allocation.sizes import Padding, Size, check_room, size_for
from mvvjax.allocation.tables import allocation_of
from mvvjax.allocation.working_set import run_attempt
from mvvjax.jaxtools.arrays import is_traced
from mvvjax.jaxtools.failures import failure_flag
from mvvjax.jaxtools.floats import pack, unpack
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.primitive import call_in, solve_in
from mvvjax.model.solution import Allocation
from mvvjax.model.status import Status
from mvvjax.radio.link import Link
from mvvjax.shapes import Flag, Floats, PerPair, Scalar, UserByView


def solve(
    demand: Demand,
    link: Link,
    config: AllocatorConfig,
    warm_start: UserByView | None,
    cutoff_w: Scalar,
    valid: Flag,
    most_pairs: int | None,
    most_views: int | None,
    result_precision: str | None,
) -> tuple[Summary, Layout, KernelResult]:
    """The result is packed if the caller's floats would round it."""
    y, states, pairs, usual = demand.y, len(link.probabilities), None, None
    key, advice = "channel.samples", "use fewer channel states or users, or a plain call, which works in pieces"

    def room_for(count: int) -> Size:
        return Size(count, min(count, most_views or y.shape[1])).on(link)

    if not is_traced(y):
        size = size_for(np.asarray(y), states, Padding.TIGHT).on(link)
        pairs = pairs_of(np.asarray(y), size)
    elif most_pairs is None:
        # Room for every entry, and a short cut for a selection, in which a user has at most two.
        size, usual = room_for(y.size), room_for(2 * len(y))
        usual = usual if usual.pairs < size.pairs else None
        key, advice = "max_pairs", "set it to the most entries of y that are positive"
    else:
        size = room_for(most_pairs)
    attempts = tuple(traced_attempts(size, states, config, usual))
    check_room(size, states, key, advice, attempts[0].is_smoothed)
    static = {
        "size": size,
        "attempts": attempts,
        "result_precision": result_precision or current_precision(),
        "packs": current_precision() == "float32",
    }
    arguments = demand, link, pairs, config, warm_start, cutoff_w, valid
    return solve_in(config.precision, _solve, *arguments, **static)


def _solve(
    demand: Demand,
    link: Link,
    pairs: Layout | None,
    config: AllocatorConfig,
    warm_start: UserByView | None,
    cutoff_w: Scalar,
    valid: Flag,
    size: Size,
    attempts: tuple[Attempt, ...],
    result_precision: str,
    packs: bool,
) -> tuple[Summary, Layout, KernelResult]:
    y = demand.y
    pairs = pairs_of(y, size) if pairs is None else pairs
    coarser = max(jnp.finfo(result_precision), jnp.finfo(y.dtype), key=lambda floats: floats.eps)
    config = dataclasses.replace(config, result_eps=jnp.array(coarser.eps, y.dtype))
    valid &= (y > 0).sum() == pairs.pair_count()
    # An invalid item asks for nothing, so it ends at once and cannot hold up its batch.
    pair_problem = pairs.problem(demand, link).only_if(valid)
    result = _in_turn(attempts, pair_problem, warm_levels_w(warm_start, link, pairs), cutoff_w, config, size.views)
    # A float64 answer can be too large for the caller's float32.
    highest_w = (result.point.power.max(axis=1) * result.boost).max() * result.unit_w
    fits = highest_w * jnp.maximum(link.slot_s, 1) < float(coarser.max)
    code = jnp.select([~valid, ~fits], [Status.INVALID_INPUT, Status.OVERFLOW], result.code).astype(jnp.int32)
    result = result._replace(code=code, upper_w=jnp.where(valid & fits, result.upper_w, jnp.inf))
    return result.summary(link.slot_s), pairs, pack(result) if packs else result


def _in_turn(
    attempts: tuple[Attempt, ...],
    pair_problem: PairProblem,
    warm_w: PerPair,
    cutoff_w: Scalar,
    config: AllocatorConfig,
    views: int,
) -> KernelResult:
    def if_due(earlier: KernelResult, attempt: Attempt) -> KernelResult:
        def run(state: tuple[KernelResult, Flag]) -> tuple[KernelResult, Flag]:
            # In a true vmap, an item that is not due is asked for nothing and takes no step.
            asked = pair_problem.only_if(state[1])
            return run_attempt(asked, warm_w, cutoff_w, config, state[0], views, attempt), jnp.array(False)

        # A batch skips a loop that no item needs, and would not skip a `cond`.
        return lax.while_loop(lambda state: state[1], run, (earlier, earlier.ending == attempt.follows))[0]

    first = run_attempt(pair_problem, warm_w, cutoff_w, config, None, views, attempts[0])
    return functools.reduce(if_due, attempts[1:], first)


def with_derivatives(
    demand: Demand, link: Link, config: AllocatorConfig, pairs: Layout, result: KernelResult, history: bool
) -> Allocation:
    return call_in(config.precision, _attach, demand, link, config.smoothing, pairs, result, history=history)


def _attach(
    demand: Demand, link: Link, smoothing: Scalar | None, pairs: Layout, packed: KernelResult, history: bool
) -> Allocation:
    """Rebuilds the finished allocation as a differentiable function of the inputs."""
    result = unpack(packed)
    # With no pair in use, the point is all zeros and is not a root of anything.
    live = (result.code <= Status.FEASIBLE) & (result.upper_w > 0)
    inputs = demand, link, smoothing
    flag = failure_flag(result.code > Status.FEASIBLE, inputs)
    demand, link, smoothing = jax.tree.map(lambda leaf: jnp.where(live, leaf, 1), inputs)

    problem = scaled(pairs.problem(demand, link), len(pairs.column), result.unit_w)
    is_blurred = smoothing is None and len(link.probabilities) >= SMOOTHED_FROM_STATES
    point = blurred_point(problem, result.point) if is_blurred else optimal_point(problem, result.point, smoothing)
    energy = result.upper_w / result.unit_w
    if smoothing is None:
        energy = optimal_energy(problem, point, energy)
    else:
        energy += energy_of(problem, point) - lax.stop_gradient(energy_of(problem, point))
    upper_w = energy * result.unit_w
    moving = result._replace(point=point, upper_w=upper_w, lower_w=upper_w * (result.lower_w / result.upper_w))
    allocation = allocation_of(moving, pairs, link, demand.y.shape, history)

    def settled(name: str, otherwise: Scalar | int) -> Floats:
        return jnp.where(live, getattr(allocation, name), otherwise) + flag

    values = {name: settled(name, 0) for name in ("time_s", "power_w", "multipliers")}
    values["transmit_j"] = settled("transmit_j", result.upper_w)
    values["lower_bound_j"] = settled("lower_bound_j", jnp.where(result.code == Status.INFEASIBLE, jnp.inf, 0))
    return dataclasses.replace(allocation, **values)
