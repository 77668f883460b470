"""Newton's method on a smoothed dual, for many states. docs/algorithms.md describes it.

It runs in stages. Each finds the best multipliers at one temperature, the first few on a sample of the states.
Every later stage takes the last one's time shares as its prior.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.certificate import Certificate, Run, aimed_nats, blank_certificate, certificate_of, is_refuted
from mvvjax.allocation.newton.goal import GOOD_ENOUGH_GAP, Goal
from mvvjax.allocation.newton.model_step import DualPoint, model_optimum
from mvvjax.allocation.newton.smoothed_dual import Pass, Sums, Tables, first_tables, run_pass
from mvvjax.allocation.newton.smoothed_stages import FAST_FALL, Advance, Stage, Stages
from mvvjax.allocation.newton.state_blocks import block_counts, in_blocks, joined
from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.allocation.start import Start
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.trees import choose
from mvvjax.shapes import Count, Flag, Scalar, StepRows

# After this many passes it settles for less, and after this many it gives up.
_PATIENCE, MOST_PASSES = 35, 75
# A stage ends when a step would gain less than these shares of the temperature and of the smoothing's own gap.
_CENTRED_TEMPERATURE, _CENTRED_GAP = 0.02, 0.15
# A starved pair may have no curvature at all. This much, fading with the cube of its shortfall, holds its step.
_STARVED_DAMPING = 0.5
# A step must gain this share of what the model predicted, or it is cut to between these shares of its length.
_ENOUGH_GAIN, _CUTS = 1e-4, (0.1, 0.5)
# After a level changes by more than this share, the powers take a second Newton step.
_LARGE_CHANGE = 0.02


class _Line(NamedTuple):
    """A step that is on trial."""

    origin: DualPoint
    end: DualPoint
    length: Scalar
    least_value: Scalar  # of the barrier function at the origin; -inf if it cannot be compared
    model_gain: Scalar  # at full length

    @property
    def prices(self) -> DualPoint:
        return DualPoint(*(a + self.length * (b - a) for a, b in zip(self.origin, self.end, strict=True)))

    def tried(self, value: Scalar) -> tuple[Flag, "_Line"]:
        """Whether this value at its end is good enough, and the shorter step to try if not."""
        gained, expected = value - self.least_value, self.length * self.model_gain
        cut = jnp.fmax(jnp.minimum(expected / (2 * (expected - gained)), _CUTS[1]), _CUTS[0])
        is_enough = (gained >= _ENOUGH_GAIN * expected) | (self.least_value == -jnp.inf)
        return is_enough, self._replace(length=self.length * cut)


class _Plan(NamedTuple):
    end: DualPoint
    model_gain: Scalar
    advance: Advance


class _State(NamedTuple):
    stage: Stage
    line: _Line
    aimed_nats: jax.Array  # it holds for a whole stage, so that values can be compared
    power_steps: Count
    renews_prior: Flag
    tables: Tables
    proof: Certificate
    steps: Count
    history: StepRows
    done: Flag


def _plan(
    problem: ScaledProblem,
    stage: Stage,
    sums: Sums,
    prices: DualPoint,
    is_wanted: Flag,
    advance_after: Callable[[Scalar], Advance],
) -> _Plan:
    """The step for this stage. If its gain is so small that the stage has ended, the step for the next one."""
    shortfall = problem.required_nats - sums.means.rate
    starved = jnp.where(problem.used, jnp.maximum(shortfall, 0) ** 3 / problem.required_nats**2, 0)
    matrix = sums.matrix + jnp.diag(_STARVED_DAMPING * starved / prices.multipliers)

    # A loop, so that the model's solver is compiled once.
    def attempt(turn: Count, plan: _Plan) -> _Plan:
        advance = plan.advance
        # A prior holds all of the old sharpness. Without one, the shares follow the path's tangent.
        drift = jnp.where(advance.is_sharper, sums.drift, 0) * jnp.where(stage.is_sample, 1 - FAST_FALL, 1)
        runs = is_wanted & advance.is_due
        end = model_optimum(problem, matrix, shortfall - drift, prices, advance.stage.barrier, runs)
        model_gain = matmul(shortfall, end.multipliers - prices.multipliers)
        model_gain += stage.barrier * jnp.log(end.multipliers / prices.multipliers).sum()
        first, second = (
            _Plan(end, model_gain, advance_after(model_gain)),
            plan._replace(end=choose(runs, end, plan.end)),
        )
        return choose(turn == 0, first, second)

    staying = Advance(stage, jnp.array(True), jnp.array(False))
    return lax.fori_loop(0, 2, attempt, _Plan(prices, jnp.zeros_like(stage.barrier), staying))


def solve(problem: ScaledProblem, start: Start, goal: Goal, max_steps: int, block_states: int) -> Run:
    """A step is a pass over all the states. Those over a sample are not counted."""
    states, used, zero = len(problem.probability), problem.used, jnp.zeros_like(start.energy)
    whole, most_sampled = block_counts(states, block_states)
    stages = Stages(start.energy, used.sum(dtype=zero.dtype), states, block_states, most_sampled)
    blocks = in_blocks(problem, block_states)
    spread = jnp.sqrt(start.energy * jnp.minimum(start.energy, start.time_price))

    def iterate(state: _State) -> _State:
        stage, prices = state.stage, state.line.prices
        multipliers, temperature = jnp.where(used, prices.multipliers, 0), stage.width * spread
        asked = Pass(multipliers, temperature, stage.sampled_blocks, state.power_steps, state.renews_prior)
        sums, tables = run_pass(problem, blocks, asked, state.tables)

        proof, steps = certificate_of(problem, multipliers, sums.means), state.steps + jnp.where(stage.is_sample, 0, 1)
        history = state.history.at[state.steps].set(jnp.stack([proof.upper, temperature, proof.gap]))
        done = goal.is_met(problem, multipliers, proof) | (steps >= min(max_steps, MOST_PASSES))
        done |= (steps >= _PATIENCE) & (proof.gap <= GOOD_ENOUGH_GAP)
        done = done & ~stage.is_sample | ~jnp.isfinite(multipliers).all()

        aimed = problem.requiring(state.aimed_nats)
        worth = matmul(state.aimed_nats, multipliers)
        value = worth - sums.soft_price + stage.barrier * jnp.log(prices.multipliers).sum()
        is_accepted, shorter = state.line.tried(value)
        # A sample cannot tell which side of a threshold the optimum is on.
        wanted_gap = goal.wanted_gap(
            problem, multipliers, proof._replace(upper=jnp.where(stage.is_sample, 0, proof.upper))
        )
        negligible = jnp.minimum(
            _CENTRED_TEMPERATURE * temperature, _CENTRED_GAP * (sums.loss + stage.barrier * stages.pairs)
        )

        # A sample that the highest power cannot serve has no best multipliers to find.
        is_hopeless = stage.is_sample & is_refuted(problem, proof)

        def advance_after(model_gain: Scalar) -> Advance:
            return stages.after(stage, sums, wanted_gap, is_accepted & (model_gain < negligible), is_hopeless)

        prices = prices._replace(surplus=jnp.maximum(prices.surplus, stage.barrier / prices.multipliers))
        end, model_gain, advance = _plan(aimed, stage, sums, prices, is_accepted & ~done, advance_after)
        # Inexact water-filling and rounding both blur the value.
        least_value = value - (sums.means.time_price - sums.hard_price) - problem.rounding * worth
        line = choose(is_accepted, _Line(prices, end, zero + 1, least_value, model_gain), shorter)
        line = line._replace(least_value=jnp.where(advance.is_due, -jnp.inf, line.least_value))
        change = problem.groups.total(jnp.abs(line.prices.multipliers - multipliers))
        is_large = (change > _LARGE_CHANGE * problem.groups.total(multipliers)).any()
        return _State(
            stage=choose(advance.is_due & ~done, advance.stage, stage._replace(passes=stage.passes + 1)),
            line=choose(done, state.line, line),
            aimed_nats=jnp.where(
                advance.is_due, aimed_nats(problem, multipliers, proof.spent.sum(), wanted_gap), state.aimed_nats
            ),
            power_steps=jnp.where(stage.is_sample, 0, jnp.where(is_large, 2, 1)).astype(jnp.int32),
            renews_prior=advance.is_sharper & ~stage.is_sample,
            tables=tables,
            proof=proof,
            steps=steps,
            history=history,
            done=done,
        )

    stage = stages.first(start.is_warm)
    prices = DualPoint(*(jnp.where(used, part, 1) for part in (start.multipliers, stage.barrier / start.multipliers)))
    first = _State(
        stage=stage,
        line=_Line(prices, prices, zero + 1, zero - jnp.inf, zero),
        aimed_nats=aimed_nats(problem, start.multipliers, start.energy, goal.tolerance),
        power_steps=jnp.int32(0),
        renews_prior=jnp.array(False),
        tables=first_tables(problem, whole, block_states),
        proof=blank_certificate(problem),
        steps=jnp.int32(0),
        history=jnp.full((max_steps, 3), jnp.nan, zero.dtype),
        done=~used.any(),
    )
    last = lax.while_loop(lambda state: ~state.done, iterate, first)
    # A sample proves nothing.
    proof = choose(last.stage.is_sample, blank_certificate(problem), last.proof)
    return Run(_point_of(problem, last, spread), proof, last.steps, last.history)


def _point_of(problem: ScaledProblem, state: _State, spread: jax.Array) -> Iterate:
    share, power = (joined(table, len(problem.probability)) for table in (state.tables.share, state.tables.power))
    # This slack makes the interior-point conditions respond as the softmax does.
    slack = jnp.full_like(share, spread / state.stage.sharpness)
    multipliers, surplus = (jnp.where(problem.used, part, 0) for part in state.line.prices)
    return Iterate(multipliers, surplus, share, slack, power)
