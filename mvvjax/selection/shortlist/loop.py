"""Runs the rounds of `shortlist`: as one traced loop, or from the host, where Ctrl-C and a clock can end them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.allocation import AllocatorConfig, Padding, Plan
from mvvjax.jaxtools.arrays import is_traced
from mvvjax.jaxtools.compiler_options import QUICK_COMPILATION
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.packing import Packing, packed_while_loop
from mvvjax.jaxtools.primitive import solve_in
from mvvjax.jaxtools.programs import run_on_device
from mvvjax.jaxtools.trees import choose
from mvvjax.model.solver import Solver
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.shortlist.candidates import matrix_of_sides
from mvvjax.selection.shortlist.first_sets import FirstSets, first_sets
from mvvjax.selection.shortlist.rounds import SearchState, Trial, after_trial, first_search_state, next_trial, shown_j
from mvvjax.shapes import Count, Flag, UserByView

_PACKING = Packing(items_per_lane=6, steps_per_turn=1)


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


class _Rounds(NamedTuple):
    progress: SearchState
    trial: Trial  # the next
    kept: Plan  # the best's
    steps: Count


def _all_rounds(
    problem: SelectionProblem, config: AllocatorConfig, valid: Flag, most_rounds: int, result_precision: str
) -> tuple[UserByView, Bound, Plan, tuple[Count, Count]]:
    first, progress = _begin(problem, most_rounds)

    @jax.jit
    def allocate(problem: SelectionProblem, config: AllocatorConfig, valid: Flag, trial: Trial) -> Plan:
        options = {"most_views": problem.most_useful_views, "result_precision": result_precision}
        # A batch runs this for some items that have finished, which ask for nothing.
        return problem.plan(trial.y, config, cutoff_j=trial.cutoff_j, valid=valid & trial.is_due, **options)

    def one_round(given: tuple[SelectionProblem, AllocatorConfig, Flag, FirstSets], state: _Rounds) -> _Rounds:
        (problem, config, valid, first), trial = given, state.trial
        plan = allocate(problem, config, valid, trial)
        transmit_j = shown_j(plan.upper_j, plan.lower_j, trial.cutoff_j)
        progress, is_best = after_trial(problem, first, state.progress, trial, transmit_j)
        trial = next_trial(problem, first, progress)
        trial = trial._replace(is_due=trial.is_due & valid)
        return _Rounds(progress, trial, choose(is_best, plan, state.kept), state.steps + plan.steps)

    trial = next_trial(problem, first, progress)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(allocate, problem, config, valid, trial))
    given, begun = (problem, config, valid, first), _Rounds(progress, trial, nothing, jnp.int32(0))
    progress, _, plan, steps = packed_while_loop(lambda state: state.trial.is_due, one_round, given, begun, _PACKING)
    return matrix_of_sides(problem.menus, progress.best), first.bound, plan.packed(), (steps, progress.known.rounds)
