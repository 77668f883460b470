"""One compiled allocation, on the used pairs alone: scale, start, run an allocator, and set the status."""

import enum
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.certificate import Run, gap_between, is_refuted, most_energy, with_margin
from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.first_order import projected_gradient
from mvvjax.allocation.newton import interior_point, smoothed
from mvvjax.allocation.newton.goal import Goal
from mvvjax.allocation.pairs import PairProblem
from mvvjax.allocation.problem import Iterate, ScaledProblem, highest_peak_w, scaled
from mvvjax.allocation.shapes import PerPair, PerSent, StepRows
from mvvjax.allocation.start import Start, starting_point
from mvvjax.jaxtools.batching import in_blocks_for_platform
from mvvjax.model.shapes import Count, Scalar
from mvvjax.model.status import OPTIMAL_GAP, Status

# With a wider gap than this, and than was asked for, another form is worth a try.
_STALLED_GAP = 5e-7


class Newton(enum.Enum):
    """The forms of the `newton` allocator."""

    SMOOTHED = enum.auto()
    INTERIOR_POINT = enum.auto()
    LEAN = enum.auto()  # the interior-point method with no barrier on power


class Ending(enum.IntEnum):
    SETTLED = 0
    TOO_SMALL = 1  # more pairs or views must be solved for
    STALLED = 2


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


def _is_out_of_reach(in_watts: ScaledProblem, peak_w: Scalar | None) -> jax.Array:
    """Whether some user would miss its rate even with every slot to itself. This needs no scaling, which can fail."""
    mean_gain = in_watts.mean(in_watts.gain)
    is_short = mean_gain == 0
    if peak_w is not None:
        is_short |= in_watts.mean(jnp.log1p(peak_w * in_watts.gain)) * (1 + in_watts.rounding) < in_watts.required_nats
    return (in_watts.used & is_short).any()


def solve_pair_problem(
    pair_problem: PairProblem, warm_w: PerPair, cutoff_w: Scalar, config: AllocatorConfig, views: int, form: Newton
) -> KernelResult:
    """May stop early, as `FEASIBLE` or `NOT_CONVERGED`, once the lower bound passes `cutoff_w`."""
    in_watts = scaled(pair_problem, views, 1.0)
    start, log_unit = starting_point(in_watts, warm_w)
    unit_w = jnp.exp(log_unit)
    problem = scaled(pair_problem, views, unit_w, config.result_eps)
    goal = Goal(config.tolerance, jnp.minimum(cutoff_w / unit_w, most_energy(problem)), config.threshold_w / unit_w)
    is_out_of_reach = _is_out_of_reach(in_watts, pair_problem.peak_w)
    if problem.peak is not None:
        goal = goal._replace(cutoff=jnp.where(is_out_of_reach, -jnp.inf, goal.cutoff))
    run = _run(problem, start, goal, config, form)
    point, proof = with_margin(problem, run, config.result_eps)
    if point.power_slack is None:
        point = point._replace(power_slack=jnp.zeros_like(point.power))
    if problem.peak is not None and point.peak_slack is None:
        marginal = problem.fill(point.multipliers, point.power).marginal
        point = point._replace(peak_slack=jnp.where(point.power < problem.peak, 0, jnp.maximum(marginal - 1, 0)))

    upper_w, peak = proof.upper * unit_w, (point.power.max(axis=1) * proof.boost).max()
    found = jnp.isfinite(upper_w) & jnp.isfinite(peak * unit_w) & (upper_w > 0)
    infeasible = is_out_of_reach
    if pair_problem.peak_w is not None and problem.peak is not None:
        # A peak that the scaling lowered refutes nothing. Its bound holds only if it clips no water level.
        is_true_peak = pair_problem.peak_w <= highest_peak_w(pair_problem, unit_w)
        infeasible |= is_true_peak & is_refuted(problem, proof)
        is_bound = is_true_peak | (problem.groups.total(point.multipliers) <= problem.peak).all()
        proof = proof._replace(lower=jnp.where(is_bound, proof.lower, 0))
    found &= ~infeasible
    # Squares of gains and powers appear in the steps, so trouble starts at half the exponent range.
    huge = jnp.maximum(log_unit, jnp.log(problem.gain.max())) > math.log(jnp.finfo(unit_w.dtype).max) / 2
    idle = ~in_watts.used.any()
    code = jnp.select(
        [idle, infeasible, found, huge],
        [Status.OPTIMAL, Status.INFEASIBLE, status_at(proof.gap), Status.OVERFLOW],
        Status.NOT_CONVERGED,
    ).astype(jnp.int32)
    content = goal._replace(tolerance=jnp.maximum(goal.tolerance, _STALLED_GAP), threshold=jnp.inf)
    is_settled = idle | infeasible | huge | content.is_met(problem, point.multipliers, run.certificate)
    ending = jnp.where(is_settled, Ending.SETTLED, Ending.STALLED).astype(jnp.int32)
    lower_w = jnp.where(infeasible, jnp.inf, jnp.fmax(proof.lower * unit_w, 0))
    upper_w = jnp.where(idle, 0, jnp.where(found, upper_w, jnp.inf))
    point, boost = jax.tree.map(lambda part: jnp.where(found, part, 0), (point, proof.boost))
    unit_w = jnp.where(found, unit_w, 1)
    return KernelResult(code, ending, point, boost, unit_w, lower_w, upper_w, run.steps, run.history)
