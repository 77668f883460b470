"""One compiled allocation, on the used pairs alone: scale, start, run an allocator, and judge its result."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation import newton, projected_gradient
from mvvjax.allocation.pairs import Demand, Size
from mvvjax.allocation.problem import Point, Problem, Run, scaled, with_margin
from mvvjax.allocation.start import Start, starting_point
from mvvjax.model.arrays import STATIC, Array, pytree
from mvvjax.model.schedule import Optimiser, tabulate
from mvvjax.model.solver import FIRST_ORDER_STEPS, NEWTON_STEPS, Solver
from mvvjax.model.status import OPTIMAL_GAP, Status


@pytree
@dataclass(frozen=True, eq=False)
class Settings:
    """The part of a `Solver` that the allocation is compiled for."""

    allocator: str = field(default="newton", metadata=STATIC)
    precision: str = field(default="float64", metadata=STATIC)
    max_steps: int = field(default=NEWTON_STEPS, metadata=STATIC)
    optimiser: Any = field(default=None, metadata=STATIC)
    tolerance: Array = None
    smoothing: Array = None
    step_sizes: Array = None
    result_eps: Array = np.finfo(np.float64).eps
    threshold_w: Array = np.float64(np.inf)  # a mean power that the bounds must not leave between them


def settings_of(solver: Solver) -> Settings:
    steps = solver.max_steps or (NEWTON_STEPS if solver.allocator == "newton" else FIRST_ORDER_STEPS)
    optimiser, step_sizes = None, None
    if solver.allocator == "gradient":
        step = np.array(1.0) if solver.dual_step is None else solver.dual_step
        if isinstance(step, Optimiser):
            optimiser = step.value
        else:
            step_sizes = tabulate("solver.dual_step", step, steps)
    return Settings(
        solver.allocator, solver.precision, steps, optimiser, solver.tolerance, solver.smoothing, step_sizes
    )


class Outcome(NamedTuple):
    """An allocator's result, with power in units of `unit_w`. The bounds are mean powers, in watts."""

    code: Array
    point: Point
    boost: Array  # [n], the factor on each view's power that makes the point valid
    unit_w: Array
    lower_w: Array
    upper_w: Array
    steps: Array
    history: Array


def _run(problem: Problem, start: Start, settings: Settings, cutoff: jax.Array, threshold: jax.Array) -> Run:
    if settings.allocator == "newton":
        return newton.solve(
            problem, start, settings.tolerance, cutoff, threshold, settings.smoothing, settings.max_steps
        )
    if settings.allocator == "gradient":
        ascend, state = projected_gradient.optax_ascent(problem, settings.step_sizes, settings.optimiser)
    else:
        from mvvjax.allocation import accelerated

        ascend, state = accelerated.ascend, None
    return projected_gradient.solve(problem, start, settings.tolerance, settings.max_steps, ascend, state)


def solve_demand(demand: Demand, warm_w: Array, cutoff_w: Array, settings: Settings, views: int) -> Outcome:
    """May stop early, as `FEASIBLE` or `NOT_CONVERGED`, once the lower bound passes `cutoff_w`."""
    in_watts = scaled(demand, views, 1.0)
    start, log_unit = starting_point(in_watts, warm_w)
    unit_w = jnp.exp(log_unit)
    problem = scaled(demand, views, unit_w)
    run = _run(problem, start, settings, cutoff_w / unit_w, settings.threshold_w / unit_w)
    point, proof = with_margin(problem, run, settings.result_eps)

    upper_w, peak = proof.upper * unit_w, (point.power.max(axis=1) * proof.boost).max()
    found = jnp.isfinite(upper_w) & jnp.isfinite(peak * unit_w) & (upper_w > 0)
    unheard = (in_watts.used & (in_watts.mean(in_watts.gain) == 0)).any()
    # Squares of gains and powers appear in the steps, so trouble starts at half the exponent range.
    huge = jnp.maximum(log_unit, jnp.log(problem.gain.max())) > math.log(jnp.finfo(unit_w.dtype).max) / 2
    idle = ~in_watts.used.any()
    code = jnp.select(
        [idle, unheard, found & (proof.gap <= OPTIMAL_GAP), found, huge],
        [Status.OPTIMAL, Status.INFEASIBLE, Status.OPTIMAL, Status.FEASIBLE, Status.OVERFLOW],
        Status.NOT_CONVERGED,
    ).astype(jnp.int32)
    lower_w = jnp.where(unheard, jnp.inf, jnp.fmax(proof.lower * unit_w, 0))
    upper_w = jnp.where(idle, 0, jnp.where(found, upper_w, jnp.inf))
    point, boost = jax.tree.map(lambda part: jnp.where(found, part, 0), (point, proof.boost))
    return Outcome(code, point, boost, jnp.where(found, unit_w, 1), lower_w, upper_w, run.steps, run.history)


def solve_within(demand: Demand, warm_w: Array, settings: Settings, views: int, likely: Size | None) -> Outcome:
    """Solves at the `likely` size if the used pairs fit it, which is quicker, and pads the result."""
    no_cutoff = jnp.array(jnp.inf, demand.need.dtype)

    if likely is None:
        return solve_demand(demand, warm_w, no_cutoff, settings, views)
    (pairs, few_views), used = likely, demand.need > 0
    fits = ~used[pairs:].any() & ~(used & (demand.view >= few_views)).any()

    # A true vmap runs both branches, so the one that is not meant is asked for nothing and takes no step.
    def in_full() -> Outcome:
        return solve_demand(demand._replace(need=demand.need * ~fits), warm_w, no_cutoff, settings, views)

    def in_part() -> Outcome:
        part = Demand(demand.gain_per_w[:pairs], demand.probability, demand.need[:pairs] * fits, demand.view[:pairs])
        outcome = solve_demand(part, warm_w[:pairs], no_cutoff, settings, few_views)
        more_pairs, more_views = (0, len(demand.need) - pairs), ((0, views - few_views), (0, 0))
        multipliers, surplus, share, slack, power, power_slack = outcome.point
        point = Point(
            jnp.pad(multipliers, more_pairs),
            jnp.pad(surplus, more_pairs),
            jnp.pad(share, more_views),
            jnp.pad(slack, more_views, constant_values=1),
            jnp.pad(power, more_views),
            jnp.pad(power_slack, more_views),
        )
        return outcome._replace(point=point, boost=jnp.pad(outcome.boost, more_views[0]))

    return lax.cond(fits, in_part, in_full)
