"""Algorithms 2 and 3: a sequence of convex problems with a rising, linearised penalty, from many random starts."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from mvvjax.jaxtools.clock import Deadline
from mvvjax.jaxtools.floats import cast
from mvvjax.jaxtools.programs import run_in, run_on_device
from mvvjax.model.memory import check_fits
from mvvjax.model.solution import History
from mvvjax.model.solver import Solver, dc_schedules
from mvvjax.selection.dc.layout import Masks, PerEntry, PerRestart, for_restarts
from mvvjax.selection.dc.projection import project, rounded
from mvvjax.selection.dc.relaxation import Prices, RestartBias, first_prices, follow_rates, gradient_at
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.surrogate import GOLDEN_SHARE, Surrogate, surrogate_of
from mvvjax.shapes import Count, NumPyOrJax, Scalar, UserByView

# The relaxed objective is nearly linear in y, so momentum saves steps. Much more outruns the multipliers.
_MOMENTUM = 0.85
# The multipliers are the costly part of a step, and follow y once in this many.
_PRICE_PERIOD = 3
# A view is held by the penalty on each of its users. Beyond a few, the penalty falls with this power of their number.
_FEW_USERS, _CROWDING_EXPONENT = 10, 0.35
# Starts are projections of points up to this far out, which land near the corners and so differ more.
_START_SPREAD = 5.0
# The relaxed transmit energy misjudges that of a whole number of views, so the restarts weigh it differently: around
# this, and up to this logarithm away. With many users the starts differ enough, and that range shrinks with a power.
_TRANSMIT_WEIGHT, _LOG_WEIGHT_RANGE, _WIDEST_UP_TO_USERS, _NARROWING = 1.12, 1.15, 5, 0.9
# The model knows no power limit. Under one, every other restart weighs transmission more, up to this many times.
_MOST_PEAK_WEIGHT = 100
# Rounding costs energy, so for utility they aim at shares of the server's budget from all of it down to this.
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


class State(NamedTuple):
    y: PerEntry
    previous: PerEntry
    prices: Prices
    objective: PerRestart


class _Restarts(NamedTuple):
    """All that the restarts carry from one piece of the loop to the next."""

    bias: RestartBias
    state: State
    anchor: PerEntry  # the y at which this stage's penalty is linearised
    history: History  # [stages, restarts]


def schedule_of(solver: Solver, start: UserByView | None, shape: tuple[int, ...]) -> DcSchedule:
    start = np.zeros(shape) if start is None else start
    return DcSchedule(*dc_schedules(solver), np.int32(solver.stage_steps), solver.seed, start)


def check_restarts_fit(solver: Solver, users: int, views: int, copies: int = 1) -> None:
    needed_bytes = solver.restarts * (copies * _BYTES_PER_ENTRY * users * views + _BYTES_PER_STAGE * solver.stages)
    work = f"{solver.restarts:,} restarts of {solver.stages:,} stages, with {users:,} users and {views:,} views,"
    check_fits(needed_bytes, "solver.restarts", work, "use fewer")


def run_restarts(problem: SelectionProblem, schedule: DcSchedule, restarts: int, states: int) -> RestartResults:
    """The whole loop as one traced computation."""
    model, runs = _begin(problem, schedule, restarts, states)
    return _finish(problem, _advance(problem, schedule, model, runs, 0, len(schedule.penalties) * schedule.stage_steps))


def run_restarts_in_pieces(problem: SelectionProblem, schedule: DcSchedule, solver: Solver) -> RestartResults:
    """The same steps from the host. No piece is long, so none outlasts Ctrl-C or a time limit by much."""
    precision, restarts = solver.precision, solver.restarts
    model, runs = run_on_device(precision, _begin, problem, schedule, restarts=restarts, states=solver.dc_states)
    done, total = 0, len(schedule.penalties) * int(schedule.stage_steps)
    steps = max(_FIRST_PIECE_ENTRIES // (restarts * problem.menus.own.size + _STEP_OVERHEAD_ENTRIES), 1)
    while done < total:
        piece, until = Deadline(_PIECE_S / 2, spares_compilation=True), min(done + steps, total)
        runs = run_on_device(precision, _advance, problem, schedule, model, runs, np.int32(done), np.int32(until))
        done, steps = until, steps * (2 if piece.left_s > 0 else 1)
    return cast(run_in(precision, _finish, problem, runs), np.float64)


def first_state(
    problem: SelectionProblem, schedule: DcSchedule, restarts: int, states: int, dtype: Any
) -> tuple[Surrogate, RestartBias, State]:
    # Named, so that one seed gives one answer whatever JAX's default generator is. One draw compiles sooner than two.
    masks, key = for_restarts(problem.menus.windows()), jax.random.key(schedule.seed, impl="threefry2x32")
    draws = jax.random.uniform(key, (1 + restarts * problem.menus.own.size,), jnp.float32)
    model = surrogate_of(problem, states, draws[0], dtype)
    points = (_START_SPREAD * draws[1:].reshape(restarts, *problem.menus.shape)).astype(dtype)
    points = points.at[0].set(jnp.where(schedule.start.any(), schedule.start.astype(dtype), points[0]))
    points = points.transpose(1, 2, 0)
    y = project(points, masks, jnp.ones_like(points))
    return (
        model,
        _biases(problem, restarts, key, dtype),
        State(y, y, first_prices(y, model, masks), jnp.zeros(restarts, dtype)),
    )


def take_step(
    problem: SelectionProblem,
    model: Surrogate,
    masks: Masks,
    bias: RestartBias,
    penalty: Scalar,
    step_size: Scalar,
    anchor: PerEntry,
    count: Count,
    state: State,
) -> State:
    """One projected-gradient step, with the penalty linearised at the `anchor`."""
    crowding = min(_FEW_USERS / len(anchor), 1) ** _CROWDING_EXPONENT
    ahead = state.y + _MOMENTUM * (state.y - state.previous)
    is_due = count % _PRICE_PERIOD == 0
    prices = lax.cond(is_due, follow_rates, lambda _, prices, *__: prices, ahead, state.prices, model, masks)
    slope, prices = gradient_at(ahead, prices, problem, model, masks, bias)
    gradient = slope.gradient + penalty * crowding * (1 - 2 * anchor)
    return State(project(ahead - step_size * gradient, masks, state.y), state.y, prices, slope.objective)


def binary_gap(y: PerEntry) -> PerRestart:
    """The paper's penalty P(y)."""
    return (y * (1 - y)).sum(axis=(0, 1))


def _begin(problem: SelectionProblem, schedule: DcSchedule, restarts: int, states: int) -> tuple[Surrogate, _Restarts]:
    """The loop only steers, so float32 serves."""
    model, bias, state = first_state(problem, schedule, restarts, states, jnp.float32)
    blank = jnp.zeros((len(schedule.penalties), restarts), jnp.float32)
    return model, _Restarts(bias, state, state.y, History(blank, blank, blank))


def _biases(problem: SelectionProblem, restarts: int, key: jax.Array, dtype: Any) -> RestartBias:
    spread, ones = np.arange(restarts) * GOLDEN_SHARE, np.ones(restarts)
    narrowing = min(_WIDEST_UP_TO_USERS / len(problem.menus.wanted), 1) ** _NARROWING
    log_range, own_view_cost = _LOG_WEIGHT_RANGE * narrowing, None
    parts = _TRANSMIT_WEIGHT * np.exp(log_range * (2 * ((spread + 0.5) % 1) - 1)), ones, ones
    if problem.is_for_utility:
        parts = ones, np.geomspace(1, _LEAST_BUDGET_SHARE, restarts), np.resize(_SYNTHESIS_WEIGHTS, restarts)
    elif problem.link.limit.is_bounded:
        parts = (
            parts[0] * np.where(np.arange(restarts) % 2, np.geomspace(1, _MOST_PEAK_WEIGHT, restarts), 1),
            ones,
            ones,
        )
        # Most restarts would end at one selection, which the limit may rule out. Synthesis takes one view more than
        # reception, so random costs that span one view change which users synthesise.
        draws = jax.random.uniform(jax.random.fold_in(key, 1), (len(problem.menus.wanted), 1, restarts), jnp.float32)
        own_view_cost = (narrowing * (draws - 0.5)).at[..., 0].set(0).astype(dtype)
    transmit_weight, budget_share, synthesis_weight = (jnp.asarray(each, dtype) for each in parts)
    return RestartBias(transmit_weight, budget_share, synthesis_weight, own_view_cost)


def _advance(
    problem: SelectionProblem, schedule: DcSchedule, model: Surrogate, runs: _Restarts, first: Count, last: Count
) -> _Restarts:
    """Takes the steps from `first` up to `last`, which count on through all the stages."""
    masks, length = for_restarts(problem.menus.windows()), schedule.stage_steps

    def stage(index: jax.Array, runs: _Restarts) -> _Restarts:
        penalty, step_size = (each[index].astype(jnp.float32) for each in (schedule.penalties, schedule.step_sizes))
        anchor = jnp.where(first <= index * length, runs.state.y, runs.anchor)
        step = functools.partial(take_step, problem, model, masks, runs.bias, penalty, step_size, anchor)
        bounds = jnp.maximum(first, index * length), jnp.minimum(last, (index + 1) * length)
        state = lax.fori_loop(*bounds, step, runs.state)
        row = History(state.objective, jnp.full_like(state.objective, penalty), binary_gap(state.y))
        return _Restarts(
            runs.bias, state, anchor, jax.tree.map(lambda rows, new: rows.at[index].set(new), runs.history, row)
        )

    return lax.fori_loop(first // length, -(-last // length), stage, runs)


def _finish(problem: SelectionProblem, runs: _Restarts) -> RestartResults:
    y = rounded(runs.state.y, for_restarts(problem.menus.windows())).transpose(2, 0, 1)
    return cast(RestartResults(y, jax.tree.map(jnp.transpose, runs.history)), problem.link.gains.dtype)
