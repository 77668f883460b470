"""Runs the rounds of `shortlist`: as one traced loop, or from the host, where Ctrl-C and a clock can end them."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation import AllocatorConfig, Padding, Plan
from mvvjax.jaxtools.arrays import is_traced
from mvvjax.jaxtools.compiler_options import QUICK_COMPILATION
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.primitive import solve_in
from mvvjax.jaxtools.programs import run_on_device
from mvvjax.jaxtools.trees import choose
from mvvjax.model.solver import Solver
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.shortlist.candidates import matrix_of_sides
from mvvjax.selection.shortlist.first_sets import FirstSets, first_sets
from mvvjax.selection.shortlist.rounds import SearchState, after_trial, first_search_state, next_trial, shown_j
from mvvjax.shapes import Count, Flag, Scalar, UserByView


def best_of_rounds(
    problem: SelectionProblem, request: SolveRequest, config: AllocatorConfig
) -> tuple[UserByView, Bound, Plan]:
    if is_traced(problem, config, request.valid):
        static = {"most_rounds": request.solver.candidates, "result_precision": current_precision()}
        y, bound, plan, work = solve_in(config.precision, _all_rounds, problem, config, request.valid, **static)
        request.meter.count_allocations(*work)
        return y, bound, plan

    def allocate(y: UserByView, cutoff_j: float) -> tuple[float, Plan]:
        plan = problem.plan(y, config, cutoff_j=cutoff_j, padding=Padding.FEW_SIZES)
        request.meter.count_allocations(plan.steps)
        return float(shown_j(plan.upper_j, plan.lower_j, cutoff_j)), plan

    return rounds_on_host(problem, request.solver, allocate)


def rounds_on_host(
    problem: SelectionProblem, solver: Solver, allocate: Callable[[UserByView, float], tuple[float, Any]]
) -> tuple[UserByView, Bound, Any]:
    """`allocate(y, cutoff_j)` gives a transmit energy, and something to keep. The best y's is returned with it."""
    on_device = functools.partial(run_on_device, solver.precision, compiler_options=QUICK_COMPILATION)
    first, progress = on_device(_begin, problem, most_rounds=solver.candidates)
    while (trial := on_device(next_trial, problem, first, progress)).is_due:
        y = np.asarray(trial.y, float)
        transmit_j, found = allocate(y, float(trial.cutoff_j))
        progress, is_best = on_device(after_trial, problem, first, progress, trial, np.float64(transmit_j))
        if is_best:
            best_y, kept = y, found
    return best_y, first.bound.on_host(), kept


def _begin(problem: SelectionProblem, most_rounds: int) -> tuple[FirstSets, SearchState]:
    first = first_sets(problem)
    return first, first_search_state(problem, first, most_rounds)


def _all_rounds(
    problem: SelectionProblem, config: AllocatorConfig, valid: Flag, most_rounds: int, result_precision: str
) -> tuple[UserByView, Bound, Plan, tuple[Count, Count]]:
    first, progress = _begin(problem, most_rounds)

    @jax.jit
    def allocate(y: UserByView, cutoff_j: Scalar, is_due: Flag) -> Plan:
        # A true vmap runs this for every item, so one that is not due asks for nothing.
        return problem.plan(y, config, cutoff_j=cutoff_j, valid=valid & is_due, result_precision=result_precision)

    def one_round(state: tuple[SearchState, Plan, Count, Flag]) -> tuple[SearchState, Plan, Count, Flag]:
        progress, kept, steps, _ = state
        trial = next_trial(problem, first, progress)

        def tried() -> tuple[SearchState, Plan, Count, Flag]:
            plan = allocate(trial.y, trial.cutoff_j, trial.is_due)
            transmit_j = shown_j(plan.upper_j, plan.lower_j, trial.cutoff_j)
            after, is_best = after_trial(problem, first, progress, trial, transmit_j)
            return after, choose(is_best, plan, kept), steps + plan.steps, jnp.asarray(valid)

        return lax.cond(trial.is_due, tried, lambda: (progress, kept, steps, jnp.array(False)))

    nothing = jax.tree.map(
        jnp.zeros_like,
        jax.eval_shape(allocate, matrix_of_sides(problem.menus, progress.best), problem.budget_j, jnp.array(True)),
    )
    begun = progress, nothing, jnp.int32(0), jnp.array(True)
    progress, plan, steps, _ = lax.while_loop(lambda state: state[3], one_round, begun)
    return matrix_of_sides(problem.menus, progress.best), first.bound, plan.packed(), (steps, progress.known.rounds)
