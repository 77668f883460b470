"""The allocation for concrete inputs: the pairs are found on the host, and the results are NumPy float64."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mvvjax.allocation.compact import Outcome, Settings, solve_demand
from mvvjax.allocation.pairs import Demand, Pairs, demand_of, fitted_pairs, nats_per_bps
from mvvjax.allocation.precision import cast, run_in
from mvvjax.allocation.result import allocation_of
from mvvjax.allocation.working_set import MOST_PAIRS_AT_ONCE, solve_by_weakest
from mvvjax.model.link import Link
from mvvjax.model.solution import Allocation

# Reusing buffers keeps a step in the cache, and leaves XLA fewer tiny operations to hand between threads.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_prefer_vector_width": 512,
}


@functools.cache
def _compiled() -> Callable[..., Outcome]:
    """Without the options if this XLA does not know them: they change the speed and nothing else."""
    try:
        jax.jit(lambda: None).lower().compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:
        return jax.jit(solve_demand, static_argnums=4)
    return jax.jit(solve_demand, static_argnums=4, compiler_options=_CPU_OPTIONS)


def solve_pairs(
    y: np.ndarray,
    link: Link,
    settings: Settings,
    warm_start: np.ndarray | None = None,
    cutoff_j: float = np.inf,
    snug: bool = False,
) -> tuple[Outcome, Pairs]:
    pairs = fitted_pairs(y, len(link.probabilities), snug)
    with np.errstate(over="ignore"):  # the outcome's status reports it
        demand = demand_of(y, link, pairs)
    warm_w = 0 * demand.view.astype(float)
    if warm_start is not None:
        warm_w = pairs.gather(warm_start) / (link.slot_s * nats_per_bps(link))
    cutoff_w = np.float64(cutoff_j / link.slot_s)

    def solve(part: Demand, places: np.ndarray | slice) -> Outcome:
        return run_in(settings.precision, _compiled(), part, warm_w[places], cutoff_w, settings, len(pairs.column))

    # Smoothing gives every pair a say, so none can be left out.
    if len(pairs.user) > MOST_PAIRS_AT_ONCE and settings.smoothing is None and pairs.used.sum() > 0:
        return solve_by_weakest(demand, solve, cutoff_w), pairs
    return solve(demand, slice(None)), pairs


def allocate_concrete(
    y: np.ndarray, link: Link, settings: Settings, warm_start: np.ndarray | None, history: bool, snug: bool = False
) -> Allocation:
    outcome, pairs = solve_pairs(y, link, settings, warm_start, snug=snug)
    if settings.precision != "float64":
        outcome = cast(outcome, np.float64)
    return allocation_of(outcome, pairs, link, y.shape, history)
