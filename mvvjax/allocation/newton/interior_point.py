"""The interior-point method's two loops: a lean one, and one that holds on every problem."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.certificate import Run, aimed_nats, blank_run, certify, recorded, with_boost, without_idle_power
from mvvjax.allocation.newton.goal import GOOD_ENOUGH_GAP, Goal
from mvvjax.allocation.newton.interior_step import barrier_weight, first_point, step
from mvvjax.allocation.newton.system import barrier_count
from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.allocation.start import Start
from mvvjax.jaxtools.packing import Packing, packed_while_loop
from mvvjax.radio.streams import Filling
from mvvjax.shapes import Flag, Scalar

# A run that lasts this long has lost the central path, and goes on more gently. A lean one gives up after this many.
_CAUTIOUS_AFTER, _MOST_LEAN_STEPS = 30, 50
# A smoothed point's steps cannot fall under about this many roundings, over the smoothing.
_SMOOTHED_ROUNDING = 100
_PACKING = Packing(items_per_lane=6, steps_per_turn=2)


def solve_lean(problem: ScaledProblem, start: Start, goal: Goal, max_steps: int) -> Run:
    """With no barrier on power and no memory of the best point, a step takes two thirds of the time. It can cycle."""

    @jax.jit
    def judged(problem: ScaledProblem, goal: Goal, point: Iterate, run: Run) -> tuple[Run, Filling, Flag]:
        filling = problem.fill(point.multipliers, point.power)
        proof, weight = certify(problem, point.multipliers, point.share, filling), barrier_weight(problem, point)
        run = recorded(run, point, proof, weight)
        done = goal.is_met(problem, point.multipliers, proof) | ~jnp.isfinite(weight)
        done |= (run.steps > _CAUTIOUS_AFTER) & (proof.gap <= GOOD_ENOUGH_GAP)
        return run, filling, done | (run.steps >= min(max_steps, _MOST_LEAN_STEPS))

    def iterate(given: tuple[ScaledProblem, Goal], state: tuple[Run, Filling, Flag]) -> tuple[Run, Filling, Flag]:
        (problem, goal), (run, filling, _) = given, state
        cautious = run.steps > _CAUTIOUS_AFTER
        point = step(problem, run.point, filling, run.certificate, 0.0, cautious, problem.required_nats)[0]
        return judged(problem, goal, point, run)

    point = first_point(problem, start, is_lean=True)
    first = judged(problem, goal, point, blank_run(problem, point, max_steps))
    return packed_while_loop(lambda state: ~state[2], iterate, (problem, goal), first, _PACKING)[0]


class _State(NamedTuple):
    point: Iterate
    change: Scalar  # of the step that led here
    run: Run
    done: Flag


def solve(problem: ScaledProblem, start: Start, goal: Goal, smoothing: jax.Array | None, max_steps: int) -> Run:
    """With `smoothing`, it stops at the centred point whose gap is that share of its energy."""

    def iterate(given: tuple[ScaledProblem, Goal, jax.Array | None], state: _State) -> _State:
        (problem, goal, smoothing), (point, change, run, _) = given, state
        filling = problem.fill(point.multipliers, point.power)
        proof, weight = certify(problem, point.multipliers, point.share, filling), barrier_weight(problem, point)
        if smoothing is None:
            done = goal.is_met(problem, point.multipliers, proof)
            keep = done | (proof.gap < run.certificate.gap)
            done |= (run.steps >= _CAUTIOUS_AFTER) & (run.certificate.gap <= GOOD_ENOUGH_GAP)
        else:
            distances = problem.limit.distances(point.power)
            left = sum(distance * slack for distance, slack in zip(distances, point.power_slacks, strict=True))
            left_in_power = problem.mean(point.share * left).sum() / proof.spent.sum()
            done = jnp.maximum(change, left_in_power) <= jnp.maximum(
                goal.tolerance, _SMOOTHED_ROUNDING * problem.rounding / smoothing
            )
            proof = with_boost(problem, proof, jnp.maximum(proof.boost, 1))
            keep = jnp.isfinite(proof.gap)
        # With no valid point so far, the latest has the best bound.
        keep |= (run.certificate.upper == jnp.inf) & (proof.lower > run.certificate.lower)
        keep, done = keep | (proof.lower >= goal.cutoff), done | (proof.lower >= goal.cutoff)
        run = recorded(run, point, proof, weight, keep)
        done |= ~jnp.isfinite(weight) | (run.steps >= max_steps)
        least_weight = (0 if smoothing is None else smoothing) * proof.spent.sum() / barrier_count(problem)
        cautious = run.steps > _CAUTIOUS_AFTER
        aim = aimed_nats(
            problem, point.multipliers, proof.spent.sum(), goal.wanted_gap(problem, point.multipliers, proof)
        )
        point, change = lax.cond(
            done, lambda: (point, change), lambda: step(problem, point, filling, proof, least_weight, cautious, aim)
        )
        return _State(point, change, run, done)

    point = first_point(problem, start, is_lean=False)
    first = _State(point, jnp.ones((), point.share.dtype), blank_run(problem, point, max_steps), jnp.array(False))
    run = packed_while_loop(lambda state: ~state.done, iterate, (problem, goal, smoothing), first, _PACKING).run
    return without_idle_power(problem, run, goal.tolerance, goal.threshold)
