"""Runs the rounds of `shortlist`: as one traced loop, or from the host, where Ctrl-C and a clock can end them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mvvjax.allocation import traced
from mvvjax.allocation.config import AllocatorConfig, config_of
from mvvjax.allocation.plain import allocate_plain
from mvvjax.allocation.sizes import selection_size
from mvvjax.jaxtools.batching import near_the_host
from mvvjax.jaxtools.compiler_options import QUICK_COMPILATION
from mvvjax.jaxtools.floats import pack
from mvvjax.jaxtools.modes import current_precision
from mvvjax.jaxtools.primitive import solve_in
from mvvjax.jaxtools.programs import run_on_device
from mvvjax.jaxtools.trees import choose
from mvvjax.model.arrays import is_traced
from mvvjax.model.shapes import Count, Flag, Scalar, UserByView
from mvvjax.model.solution import Allocation, Solution
from mvvjax.model.solver import DEFAULT_SOLVER, NEWTON_STEPS, Solver
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.result import Bound, for_budget, solution_for
from mvvjax.selection.shortlist.candidates import matrix_of_sides
from mvvjax.selection.shortlist.first_sets import FirstSets, first_sets
from mvvjax.selection.shortlist.rounds import SearchState, after_trial, first_search_state, next_trial, shown_j


def shortlist(problem: SelectionProblem, request: SolveRequest) -> Solution:
    solver, asked = request.solver, config_of(request.solver)
    # Candidates are ranked by `newton`. If the caller asked for that, the winner's allocation is the answer.
    ranks_as_asked = (asked.allocator, asked.max_steps) == ("newton", NEWTON_STEPS) and asked.smoothing is None
    config = asked if ranks_as_asked else config_of(dataclasses.replace(DEFAULT_SOLVER, precision=solver.precision))
    run = _traced if is_traced(problem, config, request.valid) else _plain
    y, bound, allocation = run(problem, request, config)
    return solution_for(
        problem, y, request, bound, allocation if ranks_as_asked and request.warm_start is None else None
    )


def rounds_on_host(
    problem: SelectionProblem, solver: Solver, allocate: Callable[[UserByView, float], tuple[float, Any]]
) -> tuple[UserByView, Bound, Any]:
    """`allocate(y, cutoff_j)` gives a transmit energy, and something to keep. The best y's is returned with it."""

    def on_device(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
        with near_the_host(problem.link.gains.size):
            return run_on_device(solver.precision, function, *arguments, **static, compiler_options=QUICK_COMPILATION)

    first, progress = on_device(_begin, problem, most_rounds=solver.candidates)
    while (trial := on_device(next_trial, problem, first, progress)).is_due:
        y = np.asarray(trial.y, float)
        transmit_j, found = allocate(y, float(trial.cutoff_j))
        progress, is_best = on_device(after_trial, problem, first, progress, trial, np.float64(transmit_j))
        if is_best:
            best_y, kept = y, found
    return best_y, jax.tree.map(np.float64, first.bound), kept


def _begin(problem: SelectionProblem, most_rounds: int) -> tuple[FirstSets, SearchState]:
    first = first_sets(problem)
    return first, first_search_state(problem, first, most_rounds)


def _plain(
    problem: SelectionProblem, request: SolveRequest, config: AllocatorConfig
) -> tuple[UserByView, Bound, Allocation]:
    def allocate(y: UserByView, cutoff_j: float) -> tuple[float, Allocation]:
        found = allocate_plain(
            y, problem.link, for_budget(problem, y, config), None, request.history, cutoff_j=cutoff_j
        )
        request.meter.count_allocations(found.steps)
        return float(shown_j(found.transmit_j, found.lower_bound_j, cutoff_j)), found

    return rounds_on_host(problem, request.solver, allocate)


def _traced(
    problem: SelectionProblem, request: SolveRequest, config: AllocatorConfig
) -> tuple[UserByView, Bound, Allocation]:
    size, states = selection_size(*problem.own.shape), len(problem.link.probabilities)
    traced.check_traced_room(size, states, config, "channel.samples", traced.PLAIN_CALL_ADVICE)
    static = {"most_rounds": request.solver.candidates, "result_precision": current_precision()}
    y, bound, (pairs, packed), work = solve_in(config.precision, _all_rounds, problem, config, request.valid, **static)
    request.meter.count_allocations(*work)
    return y, bound, traced.with_derivatives(y, problem.link, config, pairs, packed, request.history)


def _all_rounds(
    problem: SelectionProblem, config: AllocatorConfig, valid: Flag, most_rounds: int, result_precision: str
) -> tuple[UserByView, Bound, Any, tuple[Count, Count]]:
    first, progress = _begin(problem, most_rounds)
    size = selection_size(*problem.own.shape)

    @jax.jit
    def allocate(y: UserByView, cutoff_j: Scalar, is_due: Flag) -> Any:
        # A true vmap runs this for every item, so one that is not due asks for nothing.
        asked = for_budget(problem, y, config), 0 * y, valid & is_due, cutoff_j
        return traced.solve_selection(y, problem.link, None, *asked, size, None, result_precision)

    def one_round(state: tuple[SearchState, Any, Count, Flag]) -> tuple[SearchState, Any, Count, Flag]:
        progress, kept, steps, _ = state
        trial = next_trial(problem, first, progress)

        def tried() -> tuple[SearchState, Any, Count, Flag]:
            result, pairs = allocate(trial.y, trial.cutoff_j, trial.is_due)
            transmit_j = shown_j(
                result.upper_w * problem.link.slot_s, result.lower_w * problem.link.slot_s, trial.cutoff_j
            )
            after, is_best = after_trial(problem, first, progress, trial, transmit_j)
            return after, choose(is_best, (result, pairs), kept), steps + result.steps, jnp.asarray(valid)

        return lax.cond(trial.is_due, tried, lambda: (progress, kept, steps, jnp.array(False)))

    nothing = jax.tree.map(
        jnp.zeros_like,
        jax.eval_shape(allocate, matrix_of_sides(problem, progress.best), problem.budget_j, jnp.array(True)),
    )
    begun = progress, nothing, jnp.int32(0), jnp.array(True)
    progress, (result, pairs), steps, _ = lax.while_loop(lambda state: state[3], one_round, begun)
    return matrix_of_sides(problem, progress.best), first.bound, (pairs, pack(result)), (steps, progress.known.rounds)
