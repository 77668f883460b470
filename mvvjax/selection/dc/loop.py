"""Algorithms 2 and 3: a sequence of convex problems with a rising, linearised penalty, from many random starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from mvvjax.jaxtools.clock import Deadline
from mvvjax.jaxtools.floats import cast
from mvvjax.jaxtools.programs import run_in, run_on_device
from mvvjax.model.memory import check_fits
from mvvjax.model.shapes import Count, NumPyOrJax, Scalar, Selections, UserByView
from mvvjax.model.solution import History
from mvvjax.model.solver import Solver
from mvvjax.selection.bounds.priced import price_bound_j
from mvvjax.selection.dc.projection import project, rounded
from mvvjax.selection.dc.relaxation import Prices, RestartBias, first_prices, gradient_at, softmax_over_users
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.surrogate import Surrogate, surrogate_of

# The sample that steers the loop. A step's time grows with it.
_MODEL_STATES = 32
# The relaxed objective is nearly linear in y, so momentum saves steps. Much more outruns the multipliers.
_MOMENTUM = 0.8
# The bound takes its prices after this part of the stages, while the penalty is still small.
_EARLY_PART = 5
# Starts are projections of points up to this far out, which land near the corners and so differ more.
_START_SPREAD = 5.0
# Rounding costs energy, so the restarts aim at shares of the server's budget from all of it down to this.
_LEAST_BUDGET_SHARE = 0.25
# They also take turns to shun virtual views and to favour them.
_SYNTHESIS_WEIGHTS = (1, 4, 0.2)
# A piece of the loop doubles until it takes about this long. The first is sized for that on a slow CPU.
_PIECE_S, _FIRST_PIECE_ENTRIES, _STEP_OVERHEAD_ENTRIES = 0.3, 4_000_000, 500
# Peak memory for each restart: for each entry of y, and for each row of the history.
_BYTES_PER_ENTRY, _BYTES_PER_STAGE = 100, 64


class DcSchedule(NamedTuple):
    penalties: Float[NumPyOrJax, " stages"]
    step_sizes: Float[NumPyOrJax, " stages"]
    stage_steps: Count
    seed: Count
    start: UserByView  # for the first restart; all zeros to leave it random


class RestartResults(NamedTuple):
    y: Float[NumPyOrJax, "restarts K N"]  # binary
    history: History
    bound_j: Scalar  # on the energy of every selection


class _State(NamedTuple):
    y: Selections
    previous: jax.Array
    prices: Prices
    objective: jax.Array


class _Restart(NamedTuple):
    """All that one restart carries from one piece of the loop to the next."""

    bias: RestartBias
    state: _State
    anchor: Selections  # the y at which this stage's penalty is linearised
    early: tuple[jax.Array, Prices]  # for the bound
    history: History


def check_restarts_fit(solver: Solver, users: int, views: int) -> None:
    needed_bytes = solver.restarts * (_BYTES_PER_ENTRY * users * views + _BYTES_PER_STAGE * solver.stages)
    work = f"{solver.restarts:,} restarts of {solver.stages:,} stages, with {users:,} users and {views:,} views,"
    check_fits(needed_bytes, "solver.restarts", work, "use fewer")


def run_restarts(problem: SelectionProblem, schedule: DcSchedule, restarts: int) -> RestartResults:
    """The whole loop as one traced computation."""
    model, runs = _begin(problem, schedule, restarts)
    return _finish(
        problem, model, _advance(problem, schedule, model, runs, 0, len(schedule.penalties) * schedule.stage_steps)
    )


def run_restarts_in_pieces(
    problem: SelectionProblem, schedule: DcSchedule, restarts: int, precision: str
) -> RestartResults:
    """The same steps from the host. No piece is long, so none outlasts Ctrl-C or a time limit by much."""
    model, runs = run_on_device(precision, _begin, problem, schedule, restarts=restarts)
    done, total = 0, len(schedule.penalties) * int(schedule.stage_steps)
    steps = max(_FIRST_PIECE_ENTRIES // (restarts * problem.own.size + _STEP_OVERHEAD_ENTRIES), 1)
    while done < total:
        piece, until = Deadline(_PIECE_S / 2, spares_compilation=True), min(done + steps, total)
        runs = run_on_device(precision, _advance, problem, schedule, model, runs, np.int32(done), np.int32(until))
        done, steps = until, steps * (2 if piece.left_s > 0 else 1)
    return cast(run_in(precision, _finish, problem, model, runs), np.float64)


def _begin(problem: SelectionProblem, schedule: DcSchedule, restarts: int) -> tuple[Surrogate, _Restart]:
    # Named, so that one seed gives one answer whatever JAX's default generator is.
    sample_key, start_key = jax.random.split(jax.random.key(schedule.seed, impl="threefry2x32"))
    model, windows = surrogate_of(problem.link, _MODEL_STATES, sample_key), problem.windows()

    def begin(point: UserByView, bias: RestartBias) -> _Restart:
        y = project(point, windows, windows.any)
        prices, blank = first_prices(y, model, windows), jnp.zeros(len(schedule.penalties), jnp.float32)
        return _Restart(bias, _State(y, y, prices, jnp.float32(0)), y, (y, prices), History(blank, blank, blank))

    points = _START_SPREAD * jax.random.uniform(start_key, (restarts, *windows.own.shape), jnp.float32)
    points = points.at[0].set(jnp.where(schedule.start.any(), schedule.start.astype(jnp.float32), points[0]))
    budget_shares = _LEAST_BUDGET_SHARE ** jnp.linspace(0, 1, restarts, dtype=jnp.float32)
    weights = jnp.resize(jnp.array(_SYNTHESIS_WEIGHTS if problem.is_for_utility else 1, jnp.float32), (restarts,))
    return model, jax.vmap(begin)(points, RestartBias(budget_shares, weights))


def _advance(
    problem: SelectionProblem, schedule: DcSchedule, model: Surrogate, runs: _Restart, first: Count, last: Count
) -> _Restart:
    """Takes the steps from `first` up to `last`, which count on through all the stages."""
    windows, length = problem.windows(), schedule.stage_steps

    def stage(index: jax.Array, run: _Restart) -> _Restart:
        penalty, step_size = (
            schedule[index].astype(jnp.float32) for schedule in (schedule.penalties, schedule.step_sizes)
        )
        anchor = jnp.where(first <= index * length, run.state.y, run.anchor)
        penalty_gradient = penalty * (1 - 2 * anchor)

        def step(_: int, state: _State) -> _State:
            ahead = state.y + _MOMENTUM * (state.y - state.previous)
            slope, prices = gradient_at(ahead, state.prices, problem, model, windows, run.bias)
            y = project(ahead - step_size * (slope.gradient + penalty_gradient), windows, state.y > 0)
            return _State(y, state.y, prices, slope.objective)

        bounds = jnp.maximum(first, index * length), jnp.minimum(last, (index + 1) * length)
        state = lax.fori_loop(*bounds, step, run.state)
        row = History(state.objective, penalty, (state.y * (1 - state.y)).sum())
        history = jax.tree.map(lambda rows, new: rows.at[index].set(new), run.history, row)
        early = lax.cond(
            index == len(schedule.penalties) // _EARLY_PART, lambda: (state.y, state.prices), lambda: run.early
        )
        return _Restart(run.bias, state, anchor, early, history)

    return jax.vmap(lambda run: lax.fori_loop(first // length, -(-last // length), stage, run))(runs)


def _finish(problem: SelectionProblem, model: Surrogate, runs: _Restart) -> RestartResults:
    windows, dtype = problem.windows(), problem.link.gains.dtype
    bound_j = jnp.zeros((), dtype)
    if not problem.is_for_utility:
        # Early on the penalty is small, so the restarts' mean prices are near those of the relaxed optimum.
        y, prices = runs.early
        parts = prices.log_level + model.log_unit_j, prices.split, jax.vmap(softmax_over_users, (0, None))(y, windows)
        bound_j = price_bound_j(problem, *(part.mean(axis=0).astype(dtype) for part in parts))
    return cast(RestartResults(jax.vmap(rounded, (0, None))(runs.state.y, windows), runs.history, bound_j), dtype)
