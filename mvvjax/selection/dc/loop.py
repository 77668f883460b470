"""Algorithms 2 and 3: a sequence of convex problems with a rising, linearised penalty, from many random starts.

One more run goes with the restarts, last. It has no penalty, so that its multipliers prove a bound.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from mvvjax.jaxtools.clock import Deadline
from mvvjax.jaxtools.compiler_options import SHORT_SUMS
from mvvjax.jaxtools.floats import cast
from mvvjax.jaxtools.programs import run_in, run_on_device
from mvvjax.model.memory import check_fits
from mvvjax.model.solver import Solver, dc_schedules
from mvvjax.selection.bounds.priced import priced_bound
from mvvjax.selection.conclusion import Bound
from mvvjax.selection.dc.cell import PerEntry, RelaxedCell, relaxed_cell
from mvvjax.selection.dc.prices import PriceRule
from mvvjax.selection.dc.projection import binary_gap
from mvvjax.selection.dc.quality import relaxed_utility
from mvvjax.selection.dc.step import Bias, Stage, State, first_state, penalty_unit, take_step
from mvvjax.selection.menus.fractional import rounded
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.shapes import Count, Flag, Floats, NumPyOrJax, Scalar, UserByView

# A piece of the loop doubles until it takes about this long. The first is sized for that on a slow CPU.
_PIECE_S, _FIRST_PIECE_ENTRIES, _STEP_OVERHEAD_ENTRIES = 0.3, 100_000_000, 50_000
# The rest of a step takes about as long as the look at this many states.
_STATES_OF_A_STEP = 32
# Peak memory for each restart: for each entry of y, for each pair or view in each state, and for y in a history.
_BYTES_PER_ENTRY, _BYTES_PER_STATE, _BYTES_PER_KEPT_ENTRY = 100, 24, 40


class DcSchedule(NamedTuple):
    penalties: Float[NumPyOrJax, " stages"]
    step_sizes: Float[NumPyOrJax, " stages"]
    stage_steps: Count
    prices: PriceRule
    restart_bias: Scalar
    seed: Count
    start: UserByView  # for the first restart; all zeros to leave it random

    def stage(self, index: Count, dtype: Any) -> Stage:
        return cast(Stage(self.penalties[index], self.step_sizes[index], self.prices), dtype)


class DcSizes(NamedTuple):
    """What the compiled loop depends on."""

    restarts: int
    states: int
    width: int  # of each user's window of views
    has_history: bool = False


class StageEnds(NamedTuple):
    y: Float[NumPyOrJax, "restarts stages K N"]  # fractional
    penalty_unit: Float[NumPyOrJax, "restarts stages"]  # the joules, or the utility, that a penalty of 1 stands for
    utility: Float[NumPyOrJax, "restarts stages"] | None


class RestartResults(NamedTuple):
    y: Float[NumPyOrJax, "restarts K N"]  # binary
    gap: Float[NumPyOrJax, " restarts"]
    bound: Bound
    stage_ends: StageEnds | None


class _Runs(NamedTuple):
    """All that the restarts carry from one piece of the loop to the next."""

    state: State
    rows: tuple[Floats, Floats] | None  # for each stage and run: y, and the penalty's unit


def schedule_of(solver: Solver, start: UserByView | None, shape: tuple[int, ...]) -> DcSchedule:
    start = np.zeros(shape) if start is None else start
    prices = PriceRule(solver.price_step, np.int32(solver.steps_per_look))
    return DcSchedule(
        *dc_schedules(solver), np.int32(solver.stage_steps), prices, solver.restart_bias, solver.seed, start
    )


def sizes_of(problem: SelectionProblem, request: SolveRequest) -> DcSizes:
    solver = request.solver
    return DcSizes(solver.restarts, solver.dc_states, request.window or problem.menus.grid.size, request.history)


def check_restarts_fit(
    solver: Solver, shape: tuple[int, int], states: int, width: int, has_history: bool = False, copies: int = 1
) -> None:
    """`copies` of the loop's state are kept."""
    (users, views), states = shape, min(states, solver.dc_states)
    run_bytes = _BYTES_PER_STATE * states * (users * width + copies * views)
    run_bytes += _BYTES_PER_ENTRY * users * views * copies
    run_bytes += _BYTES_PER_KEPT_ENTRY * users * views * solver.stages * has_history
    history = f", with a history of {solver.stages:,} stages," if has_history else ""
    work = f"{solver.restarts:,} restarts of {users:,} users, {views:,} views and {states:,} dc_states{history}"
    check_fits((solver.restarts + 1) * run_bytes, "solver.restarts", work, "use fewer")


def run_restarts(problem: SelectionProblem, schedule: DcSchedule, sizes: DcSizes) -> RestartResults:
    """The whole loop as one traced computation."""
    cell, bias, runs = _begin(problem, schedule, sizes)
    runs = _advance(schedule, cell, bias, runs, 0, len(schedule.penalties) * schedule.stage_steps)
    return _finish(problem, cell, bias, runs)


def run_restarts_in_pieces(
    problem: SelectionProblem, schedule: DcSchedule, sizes: DcSizes, precision: str
) -> RestartResults:
    """The same steps from the host. No piece is long, so none outlasts Ctrl-C or a time limit by much."""
    run = functools.partial(run_on_device, precision, compiler_options=SHORT_SUMS)
    cell, bias, runs = run(_begin, problem, schedule, sizes=sizes)
    done, total = 0, len(schedule.penalties) * int(schedule.stage_steps)
    entries = (sizes.restarts + 1) * cell.view.size * max(len(cell.probability), _STATES_OF_A_STEP)
    steps = max(_FIRST_PIECE_ENTRIES // (entries + _STEP_OVERHEAD_ENTRIES), 1)
    while done < total:
        piece, until = Deadline(_PIECE_S / 2, spares_compilation=True), min(done + steps, total)
        runs = run(_advance, schedule, cell, bias, runs, np.int32(done), np.int32(until))
        done, steps = until, steps * (2 if piece.left_s > 0 else 1)
    return cast(run_in(precision, _finish, problem, cell, bias, runs, compiler_options=SHORT_SUMS), np.float64)


def first_runs(cell: RelaxedCell, schedule: DcSchedule, restarts: int, runs: int) -> tuple[Bias, State]:
    """The bias grows from none in the first restart. A run after the last has no bias and no penalty."""
    dtype, shape = cell.gain.dtype, schedule.start.shape
    # Named, so that one seed gives one answer whatever JAX's default generator is.
    key = jax.random.key(schedule.seed, impl="threefry2x32")

    def first_run(place: Count) -> tuple[Bias, State]:
        draws = jax.random.uniform(jax.random.fold_in(key, place), (1 + shape[0], shape[1]), jnp.float32).astype(dtype)
        point = jnp.where((place == 0) & schedule.start.any(), schedule.start.astype(dtype), draws[1:])
        is_restart = (place < restarts).astype(dtype)
        progress = is_restart * place.astype(dtype) / max(restarts - 1, 1)
        amount = schedule.restart_bias.astype(dtype) * progress
        # By the square, since many users leave small differences between the best selections.
        view_weight = cell.spread(jnp.exp(amount * progress * (2 * draws[0] - 1)))
        bias = Bias(view_weight, jnp.exp(-amount), (place < restarts) & (amount == 0), is_restart)
        return bias, first_state(cell, cell.windowed(point))

    return jax.vmap(first_run)(jnp.arange(runs, dtype=jnp.int32))


def step_all(cell: RelaxedCell, schedule: DcSchedule, bias: Bias, count: Count, state: State) -> State:
    stage = schedule.stage(count // schedule.stage_steps, state.y.dtype)
    return jax.vmap(functools.partial(take_step, cell, stage, count, count % schedule.stage_steps == 0))(bias, state)


def _begin(problem: SelectionProblem, schedule: DcSchedule, sizes: DcSizes) -> tuple[RelaxedCell, Bias, _Runs]:
    """The loop only steers, so float32 serves."""
    cell = relaxed_cell(problem, sizes.width, sizes.states, jnp.float32)
    bias, state = first_runs(cell, schedule, sizes.restarts, sizes.restarts + 1)
    y_rows = jnp.zeros((len(schedule.penalties), *state.y.shape), jnp.float32)
    return cell, bias, _Runs(state, (y_rows, y_rows[..., 0, 0]) if sizes.has_history else None)


def _advance(schedule: DcSchedule, cell: RelaxedCell, bias: Bias, runs: _Runs, first: Count, last: Count) -> _Runs:
    """Takes the steps from `first` up to `last`, which count on through all the stages."""

    def step(count: Count, runs: _Runs) -> _Runs:
        state, stage = step_all(cell, schedule, bias, count, runs.state), count // schedule.stage_steps
        if runs.rows is None:
            return _Runs(state, None)
        unit = jax.vmap(functools.partial(penalty_unit, cell))(state)
        return _Runs(state, (runs.rows[0].at[stage].set(state.y), runs.rows[1].at[stage].set(unit)))

    return lax.fori_loop(jnp.int32(first), jnp.int32(last), step, runs)


def _finish(problem: SelectionProblem, cell: RelaxedCell, bias: Bias, runs: _Runs) -> RestartResults:
    dtype, ends = cell.unit_j.dtype, runs.state.y[:-1]
    y = jax.vmap(lambda y: cell.widened(rounded(y, cell.windows, cell.leaving and cell.leaving.is_allowed)))(ends)
    price, share = (cell.widened(each[-1]).astype(dtype) for each in (runs.state.price, runs.state.synthesis_share))
    bound = priced_bound(problem, price * cell.radio_unit.astype(dtype) * cell.unit_j, share)
    stage_ends = None if runs.rows is None else _stage_ends(problem, cell, bias, *runs.rows)
    return RestartResults(y.astype(dtype), binary_gap(ends).astype(dtype), bound, stage_ends)


def _stage_ends(problem: SelectionProblem, cell: RelaxedCell, bias: Bias, y: Floats, unit: Floats) -> StageEnds:
    def at_end(y: PerEntry, unit: Scalar, is_papers: Flag) -> tuple[Floats, Scalar, Scalar | None]:
        wide, unit = cast((cell.widened(y), unit), cell.unit_j.dtype)
        if cell.quality is None:
            return wide, unit * cell.unit_j, None
        return wide, unit * cell.quality.unit, relaxed_utility(problem.menus, cell, y, is_papers)

    return StageEnds(*jax.vmap(jax.vmap(at_end, (0, 0, None)), (1, 1, 0))(y[:, :-1], unit[:, :-1], bias.is_papers[:-1]))
