"""One compiled allocation, on the used pairs alone: scale, start, run an allocator, and set the status."""

import dataclasses
import enum
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.certificate import Run, gap_between, is_refuted, most_energy, with_margin
from mvvjax.allocation.config import AllocatorConfig, Newton
from mvvjax.allocation.first_order import projected_gradient
from mvvjax.allocation.newton import interior_point, smoothed
from mvvjax.allocation.newton.goal import Goal
from mvvjax.allocation.pairs import PairProblem
from mvvjax.allocation.problem import Iterate, ScaledProblem, scaled
from mvvjax.allocation.start import Start, starting_point
from mvvjax.jaxtools.batching import in_blocks_for_platform
from mvvjax.jaxtools.kept import keepable
from mvvjax.jaxtools.products import matmul
from mvvjax.model.status import OPTIMAL_GAP, Status
from mvvjax.shapes import Count, PerPair, PerSent, Scalar, StepRows

# With a wider gap than this, and than was asked for, another form is worth a try.
_STALLED_GAP = 5e-7


class Ending(enum.IntEnum):
    SETTLED = 0
    TOO_SMALL = 1  # more pairs or views must be solved for
    STALLED = 2


class Summary(NamedTuple):
    lower_j: Scalar
    upper_j: Scalar
    status_code: Count
    steps: Count


@keepable
class KernelResult(NamedTuple):
    """An allocator's result, with power in units of `unit_w`. The bounds are mean powers, in watts."""

    code: Count
    ending: Count
    point: Iterate
    boost: PerSent  # the factor on each view's power that makes the point valid
    unit_w: Scalar
    lower_w: Scalar
    upper_w: Scalar
    steps: Count
    history: StepRows

    @property
    def gap(self) -> jax.Array:
        return gap_between(self.lower_w, self.upper_w)

    def summary(self, slot_s: Scalar) -> Summary:
        return Summary(self.lower_w * slot_s, self.upper_w * slot_s, self.code, self.steps)


def status_at(gap: Scalar) -> jax.Array:
    is_valid = jnp.where(gap < jnp.inf, Status.FEASIBLE, Status.NOT_CONVERGED)
    return jnp.where(gap <= OPTIMAL_GAP, Status.OPTIMAL, is_valid).astype(jnp.int32)


def _run(problem: ScaledProblem, start: Start, goal: Goal, config: AllocatorConfig, form: Newton) -> Run:
    if form is Newton.SMOOTHED:
        solve = functools.partial(smoothed.solve, problem, start, goal, config.max_steps)
        return in_blocks_for_platform(solve, *problem.gain.shape)
    if form is Newton.LEAN:
        return interior_point.solve_lean(problem, start, goal, config.max_steps)
    if config.allocator == "newton":
        return interior_point.solve(problem, start, goal, config.smoothing, config.max_steps)
    if config.allocator == "gradient":
        ascend, state = projected_gradient.optax_ascent(problem, config.step_sizes, config.optimiser)
    else:
        from mvvjax.allocation.first_order import accelerated

        ascend, state = accelerated.ascend, None
    return projected_gradient.solve(problem, start, config.tolerance, config.max_steps, ascend, state)


def _is_out_of_reach(pair_problem: PairProblem, in_watts: ScaledProblem) -> jax.Array:
    """Whether some user would miss its rate even with every slot to itself. This needs no scaling, which can fail."""
    most_nats = pair_problem.limit.most_nats(in_watts.gain, in_watts.probability)
    return (most_nats * (1 + in_watts.rounding) < in_watts.required_nats).any()


def _lacks_time(problem: ScaledProblem, weights: PerPair) -> jax.Array:
    """Whether the rates, at these weights, are worth more than all the time could carry at the highest power."""
    carried = problem.groups.weighted_total(weights, problem.limit.highest_nats(problem.gain)).max(axis=0)
    return problem.mean(carried) * (1 + 4 * problem.rounding) < matmul(weights, problem.required_nats)


def solve_pair_problem(
    pair_problem: PairProblem, warm_w: PerPair, cutoff_w: Scalar, config: AllocatorConfig, views: int, form: Newton
) -> KernelResult:
    """May stop early, as `FEASIBLE` or `NOT_CONVERGED`, once the lower bound passes `cutoff_w`."""
    in_watts = scaled(pair_problem, views, 1.0)
    start, log_unit = starting_point(in_watts, warm_w)
    unit_w = jnp.exp(log_unit)
    problem = scaled(pair_problem, views, unit_w, config.result_eps)
    is_out_of_reach = _is_out_of_reach(pair_problem, in_watts)
    # A highest MCS allows any power in a deep fade, so the most energy alone would be slow to refute it.
    if is_capped := problem.limit.caps_rate:
        in_watts = dataclasses.replace(in_watts, limit=pair_problem.limit)
        is_out_of_reach |= _lacks_time(in_watts, in_watts.used.astype(unit_w.dtype))
    cutoff = jnp.where(is_out_of_reach, -jnp.inf, jnp.minimum(cutoff_w / unit_w, most_energy(problem)))
    goal = Goal(config.tolerance, cutoff, config.threshold_w / unit_w)
    run = _run(problem, start, goal, config, form)
    point, proof = with_margin(problem, run, config.result_eps)
    if not point.power_slacks:
        marginal = problem.fill(point.multipliers, point.power).marginal
        point = point._replace(power_slacks=problem.limit.slacks_at(point.power, marginal))

    lower, infeasible = problem.limit.proven(
        proof.lower, is_refuted(problem, proof), problem.groups.total(point.multipliers)
    )
    infeasible |= is_out_of_reach | (is_capped and _lacks_time(in_watts, point.multipliers))
    upper_w, highest = proof.upper * unit_w, (point.power.max(axis=1) * proof.boost).max()
    found = jnp.isfinite(upper_w) & jnp.isfinite(highest * unit_w) & (upper_w > 0) & ~infeasible
    # Squares of gains and powers appear in the steps, so trouble starts at half the exponent range.
    huge = jnp.maximum(log_unit, jnp.log(problem.gain.max())) > math.log(jnp.finfo(unit_w.dtype).max) / 2
    idle = ~in_watts.used.any()
    code = jnp.select(
        [idle, infeasible, found, huge],
        [Status.OPTIMAL, Status.INFEASIBLE, status_at(gap_between(lower, proof.upper)), Status.OVERFLOW],
        Status.NOT_CONVERGED,
    ).astype(jnp.int32)
    content = goal._replace(tolerance=jnp.maximum(goal.tolerance, _STALLED_GAP), threshold=jnp.inf)
    is_settled = idle | infeasible | huge | content.is_met(problem, point.multipliers, run.certificate)
    ending = jnp.where(is_settled, Ending.SETTLED, Ending.STALLED).astype(jnp.int32)
    lower_w = jnp.where(infeasible, jnp.inf, jnp.fmax(lower * unit_w, 0))
    upper_w = jnp.where(idle, 0, jnp.where(found, upper_w, jnp.inf))
    point, boost = jax.tree.map(lambda part: jnp.where(found, part, 0), (point, proof.boost))
    unit_w = jnp.where(found, unit_w, 1)
    return KernelResult(code, ending, point, boost, unit_w, lower_w, upper_w, run.steps, run.history)
