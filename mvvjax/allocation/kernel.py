"""One compiled allocation, on the used pairs alone: scale, start, run an allocator, and set the status."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.certificate import Run, with_margin
from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.first_order import projected_gradient
from mvvjax.allocation.newton import interior_point
from mvvjax.allocation.pairs import PairProblem
from mvvjax.allocation.problem import Iterate, ScaledProblem, scaled
from mvvjax.allocation.shapes import PerPair, PerSent, StepRows
from mvvjax.allocation.start import Start, starting_point
from mvvjax.model.shapes import Count, Scalar
from mvvjax.model.status import OPTIMAL_GAP, Status


class KernelResult(NamedTuple):
    """An allocator's result, with power in units of `unit_w`. The bounds are mean powers, in watts."""

    code: Count
    point: Iterate
    boost: PerSent  # the factor on each view's power that makes the point valid
    unit_w: Scalar
    lower_w: Scalar
    upper_w: Scalar
    steps: Count
    history: StepRows


def _run(problem: ScaledProblem, start: Start, config: AllocatorConfig, cutoff: Scalar, threshold: Scalar) -> Run:
    if config.allocator == "newton":
        return interior_point.solve(
            problem, start, config.tolerance, cutoff, threshold, config.smoothing, config.max_steps
        )
    if config.allocator == "gradient":
        ascend, state = projected_gradient.optax_ascent(problem, config.step_sizes, config.optimiser)
    else:
        from mvvjax.allocation.first_order import accelerated

        ascend, state = accelerated.ascend, None
    return projected_gradient.solve(problem, start, config.tolerance, config.max_steps, ascend, state)


def solve_pair_problem(
    pair_problem: PairProblem, warm_w: PerPair, cutoff_w: Scalar, config: AllocatorConfig, views: int
) -> KernelResult:
    """May stop early, as `FEASIBLE` or `NOT_CONVERGED`, once the lower bound passes `cutoff_w`."""
    in_watts = scaled(pair_problem, views, 1.0)
    start, log_unit = starting_point(in_watts, warm_w)
    unit_w = jnp.exp(log_unit)
    problem = scaled(pair_problem, views, unit_w)
    run = _run(problem, start, config, cutoff_w / unit_w, config.threshold_w / unit_w)
    point, proof = with_margin(problem, run, config.result_eps)

    upper_w, peak = proof.upper * unit_w, (point.power.max(axis=1) * proof.boost).max()
    found = jnp.isfinite(upper_w) & jnp.isfinite(peak * unit_w) & (upper_w > 0)
    zero_gain = (in_watts.used & (in_watts.mean(in_watts.gain) == 0)).any()
    # Squares of gains and powers appear in the steps, so trouble starts at half the exponent range.
    huge = jnp.maximum(log_unit, jnp.log(problem.gain.max())) > math.log(jnp.finfo(unit_w.dtype).max) / 2
    idle = ~in_watts.used.any()
    code = jnp.select(
        [idle, zero_gain, found & (proof.gap <= OPTIMAL_GAP), found, huge],
        [Status.OPTIMAL, Status.INFEASIBLE, Status.OPTIMAL, Status.FEASIBLE, Status.OVERFLOW],
        Status.NOT_CONVERGED,
    ).astype(jnp.int32)
    lower_w = jnp.where(zero_gain, jnp.inf, jnp.fmax(proof.lower * unit_w, 0))
    upper_w = jnp.where(idle, 0, jnp.where(found, upper_w, jnp.inf))
    point, boost = jax.tree.map(lambda part: jnp.where(found, part, 0), (point, proof.boost))
    return KernelResult(code, point, boost, jnp.where(found, unit_w, 1), lower_w, upper_w, run.steps, run.history)
