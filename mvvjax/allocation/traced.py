"""The allocation under jit, vmap, scan and differentiation. Results are in the caller's floats."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation.attempts import SMOOTHED_FROM_STATES, Attempt, traced_attempts
from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.derivatives import blurred_point, optimal_energy, optimal_point
from mvvjax.allocation.kernel import KernelResult
from mvvjax.allocation.pairs import PairProblem, Pairs, fitted_pairs, nats_per_bps, pair_problem_of, pairs_of
from mvvjax.allocation.problem import energy_of, scaled
from mvvjax.allocation.result import allocation_of
from mvvjax.allocation.shapes import PerPair
from mvvjax.allocation.sizes import Size, check_room, selection_size
from mvvjax.allocation.working_set import run_attempt
from mvvjax.jaxtools.failures import failure_flag
from mvvjax.jaxtools.floats import pack, unpack
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.primitive import call_in, solve_in
from mvvjax.model.arrays import is_traced
from mvvjax.model.link import Link
from mvvjax.model.shapes import Flag, Floats, Scalar, UserByView
from mvvjax.model.solution import Allocation
from mvvjax.model.status import Status

_NO_CUTOFF = np.float64(np.inf)
PLAIN_CALL_ADVICE = "use fewer channel states or users, or a plain call, which works in pieces"


def solve_in_turn(
    pair_problem: PairProblem,
    warm_w: PerPair,
    cutoff_w: Scalar,
    config: AllocatorConfig,
    views: int,
    expected_size: Size | None = None,
) -> KernelResult:
    """For compiled code. It solves at the `expected_size` if the used pairs fit it, which is quicker."""

    def if_due(earlier: KernelResult, attempt: Attempt) -> KernelResult:
        is_due = earlier.ending == attempt.follows
        # A true vmap runs both branches, so an attempt that is not due is asked for nothing and takes no step.
        asked = pair_problem._replace(required_nats=jnp.where(is_due, pair_problem.required_nats, 0))
        return lax.cond(
            is_due, lambda: run_attempt(asked, warm_w, cutoff_w, config, earlier, views, attempt), lambda: earlier
        )

    size, states = Size(len(pair_problem.view), views), len(pair_problem.probability)
    first, *later = traced_attempts(size, states, config, expected_size)
    return functools.reduce(if_due, later, run_attempt(pair_problem, warm_w, cutoff_w, config, None, views, first))


def check_traced_room(size: Size, states: int, config: AllocatorConfig, key: str, advice: str) -> None:
    check_room(size, states, key, advice, traced_attempts(size, states, config)[0].is_smoothed)


def solve_selection(
    y: UserByView,
    link: Link,
    pairs: Pairs | None,
    config: AllocatorConfig,
    warm_start: UserByView | None,
    valid: Flag,
    cutoff_j: Scalar,
    size: Size,
    expected_size: Size | None,
    result_precision: str,
) -> tuple[KernelResult, Pairs]:
    """For compiled code. The result still holds when it is rounded to `result_precision`."""
    pairs = pairs_of(y, size) if pairs is None else pairs
    coarser = max(jnp.finfo(result_precision), jnp.finfo(y.dtype), key=lambda floats: floats.eps)
    config = dataclasses.replace(config, result_eps=jnp.array(coarser.eps, y.dtype))
    valid &= (y > 0).sum() == pairs.used.sum()
    # An invalid item asks for nothing, so it ends at once and cannot hold up its batch.
    pair_problem = pair_problem_of(y, link, pairs)
    pair_problem = pair_problem._replace(required_nats=jnp.where(valid, pair_problem.required_nats, 0))
    warm_w = pairs.gather(warm_start) / (link.slot_s * nats_per_bps(link))
    result = solve_in_turn(pair_problem, warm_w, cutoff_j / link.slot_s, config, len(pairs.column), expected_size)
    # A float64 answer can be too large for the caller's float32.
    peak_w = (result.point.power.max(axis=1) * result.boost).max() * result.unit_w
    fits = peak_w * jnp.maximum(link.slot_s, 1) < float(coarser.max)
    code = jnp.select([~valid, ~fits], [Status.INVALID_INPUT, Status.OVERFLOW], result.code).astype(jnp.int32)
    return result._replace(code=code, upper_w=jnp.where(valid & fits, result.upper_w, jnp.inf)), pairs


def _solve_and_pack(*arguments: Any, **static: Any) -> tuple[Pairs, KernelResult]:
    result, pairs = solve_selection(*arguments, **static)
    return pairs, pack(result)


def with_derivatives(
    y: UserByView, link: Link, config: AllocatorConfig, pairs: Pairs, packed: KernelResult, history: bool
) -> Allocation:
    """From what `solve_selection` gave, once its result has been through `pack`."""
    return call_in(config.precision, _attach, y, link, config.smoothing, pairs, packed, history=history)


def _attach(
    y: UserByView, link: Link, smoothing: Scalar | None, pairs: Pairs, packed: KernelResult, history: bool
) -> Allocation:
    """Rebuilds the finished allocation as a differentiable function of the inputs."""
    result = unpack(packed)
    # With no pair in use, the point is all zeros and is not a root of anything.
    live = (result.code <= Status.FEASIBLE) & (result.upper_w > 0)
    inputs = y, link, smoothing
    flag = failure_flag(result.code > Status.FEASIBLE, inputs)
    y, link, smoothing = jax.tree.map(lambda leaf: jnp.where(live, leaf, 1), inputs)

    problem = scaled(pair_problem_of(y, link, pairs), len(pairs.column), result.unit_w)
    is_blurred = smoothing is None and len(link.probabilities) >= SMOOTHED_FROM_STATES
    point = blurred_point(problem, result.point) if is_blurred else optimal_point(problem, result.point, smoothing)
    energy = result.upper_w / result.unit_w
    if smoothing is None:
        energy = optimal_energy(problem, point, energy)
    else:
        energy += energy_of(problem, point) - lax.stop_gradient(energy_of(problem, point))
    upper_w = energy * result.unit_w
    moving = result._replace(point=point, upper_w=upper_w, lower_w=upper_w * (result.lower_w / result.upper_w))
    allocation = allocation_of(moving, pairs, link, y.shape, history)

    def settled(name: str, otherwise: Scalar | int) -> Floats:
        return jnp.where(live, getattr(allocation, name), otherwise) + flag

    values = {name: settled(name, 0) for name in ("time_s", "power_w", "multipliers")}
    values["transmit_j"] = settled("transmit_j", result.upper_w)
    values["lower_bound_j"] = settled("lower_bound_j", jnp.where(result.code == Status.INFEASIBLE, jnp.inf, 0))
    return dataclasses.replace(allocation, **values)


def allocate_traced(
    y: UserByView,
    link: Link,
    config: AllocatorConfig,
    warm_start: UserByView | None,
    history: bool,
    size: Size | None = None,
    valid: Flag = True,
) -> Allocation:
    """`size` is the room for a traced y. Without one, there is room for every entry, and a short cut for few."""
    pairs, expected_size, states = None, None, len(link.probabilities)
    key, advice = "channel.samples", PLAIN_CALL_ADVICE
    if not is_traced(y):
        pairs = fitted_pairs(np.asarray(y), states)
        size = Size(len(pairs.user), len(pairs.column))
    elif size is None:
        size, expected_size = Size(y.size, y.shape[1]), selection_size(*y.shape) if y.shape[1] > 2 else None
        key, advice = "max_pairs", "set it to the most entries of y that are positive"
    check_traced_room(size, states, config, key, advice)
    warm_start = np.zeros(y.shape) if warm_start is None else warm_start
    static = {
        "size": size,
        "expected_size": None if expected_size == size else expected_size,
        "result_precision": current_precision(),
    }
    pairs, packed = solve_in(
        config.precision, _solve_and_pack, y, link, pairs, config, warm_start, valid, _NO_CUTOFF, **static
    )
    return with_derivatives(y, link, config, pairs, packed, history)
