"""Algorithms 2 and 3: a sequence of convex problems with a rising, linearised penalty, from many random starts."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.model.arrays import Array
from mvvjax.model.solution import History
from mvvjax.selection.cell import Cell
from mvvjax.selection.price_bound import price_bound_j
from mvvjax.selection.projection import Windows, project, rounded
from mvvjax.selection.relaxation import Aim, Prices, first_prices, slope_at, softmax_over_users
from mvvjax.selection.surrogate import surrogate_of

_MODEL_STATES = 32
_MOMENTUM = 0.8
# Starts are projections of points up to this far out, which land near the corners and so differ more.
_START_SPREAD = 5.0
# Rounding costs energy, so the restarts aim at shares of the server's budget from all of it down to this.
_LEAST_BUDGET_SHARE = 0.25
# They also take turns to shun virtual views and to favour them.
_SYNTHESIS_WEIGHTS = (1, 4, 0.2)


class Plan(NamedTuple):
    penalties: Array  # [stages]
    step_sizes: Array  # [stages]
    seed: Array
    start: Array  # [K, N], for the first restart; all zeros to leave it random


class Ends(NamedTuple):
    y: Array  # [restarts, K, N], binary
    history: History
    bound_j: Array  # on the energy of every selection


class _State(NamedTuple):
    y: jax.Array
    previous: jax.Array
    prices: Prices
    objective: jax.Array


@partial(jax.jit, static_argnames=("restarts", "stage_steps"))
def run_restarts(cell: Cell, plan: Plan, restarts: int, stage_steps: int) -> Ends:
    # Named, so that one seed gives one answer whatever JAX's default generator is.
    sample_key, start_key = jax.random.split(jax.random.key(plan.seed, impl="threefry2x32"))
    model, windows = surrogate_of(cell.link, _MODEL_STATES, sample_key), Windows(*cell.windows())
    schedules = plan.penalties.astype(jnp.float32), plan.step_sizes.astype(jnp.float32)

    def restart(point: jax.Array, aim: Aim) -> tuple[jax.Array, History, _State]:
        def stage(state: _State, settings: tuple[jax.Array, jax.Array]) -> tuple[_State, Any]:
            penalty, step_size = settings
            pull = penalty * (1 - 2 * state.y)

            def step(_: int, state: _State) -> _State:
                ahead = state.y + _MOMENTUM * (state.y - state.previous)
                slope, prices = slope_at(ahead, state.prices, cell, model, windows, aim)
                y = project(ahead - step_size * (slope.gradient + pull), windows, state.y > 0)
                return _State(y, state.y, prices, slope.objective)

            state = lax.fori_loop(0, stage_steps, step, state)
            return state, (History(state.objective, penalty, (state.y * (1 - state.y)).sum()), state)

        y = project(point, windows, windows.any)
        first = _State(y, y, first_prices(y, model, windows), jnp.float32(0))
        last, (history, states) = lax.scan(stage, first, schedules)
        return rounded(last.y, windows), history, jax.tree.map(lambda part: part[len(part) // 5], states)

    points = _START_SPREAD * jax.random.uniform(start_key, (restarts, *windows.own.shape), jnp.float32)
    points = points.at[0].set(jnp.where(plan.start.any(), plan.start.astype(jnp.float32), points[0]))
    budget_shares = _LEAST_BUDGET_SHARE ** jnp.linspace(0, 1, restarts, dtype=jnp.float32)
    weights = jnp.resize(jnp.array(1 if cell.utility is None else _SYNTHESIS_WEIGHTS, jnp.float32), (restarts,))
    y, history, early = jax.vmap(restart)(points, Aim(budget_shares, weights))

    dtype = cell.link.gains.dtype
    bound_j = jnp.zeros((), dtype)
    if cell.utility is None:
        # Early on the penalty is small, so the restarts' mean prices are near those of the relaxed optimum.
        server_split = jax.vmap(softmax_over_users, (0, None))(early.y, windows)
        parts = early.prices.log_level + model.log_unit_j, early.prices.split, server_split
        bound_j = price_bound_j(cell, *(part.mean(axis=0).astype(dtype) for part in parts))
    return Ends(y.astype(dtype), jax.tree.map(lambda part: part.astype(dtype), history), bound_j)
