"""A primal-dual Newton method on Problem 4, with predictor-corrector steps, in one loop."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.newton_system import PAIR_BARRIER, System, barrier_count, direction, linearise, relative_to_price
from mvvjax.allocation.problem import Certificate, Point, Problem, Run, blank_run, certify, recorded
from mvvjax.allocation.start import Start
from mvvjax.allocation.water_filling import Filling, best_power, fill, matmul

# The first slack, as a share of the estimated energy.
_COLD_SLACK, _WARM_SLACK = 0.3, 0.01
# A power that touches zero makes phi flat, where full steps can cycle. A run that lasts this long
# slows down, and more so each time its bound falls.
_CAUTIOUS_AFTER = 30
_SHORTFALL_DAMPING = 0.1
_GOOD_ENOUGH_GAP = 1e-7
_TIGHTEST_GAP = 1e-12


def _first_point(problem: Problem, start: Start) -> tuple[Point, Filling]:
    groups, multipliers = problem.groups, start.multipliers
    level = groups.total(multipliers)[:, None] * jnp.ones_like(problem.probability)
    filling = fill(groups, multipliers, problem.gain, best_power(groups, multipliers, problem.gain, level, 3))
    least_slack = jnp.where(start.is_warm, _WARM_SLACK, _COLD_SLACK) * start.energy
    slack = filling.value.max(axis=0) - filling.value + least_slack
    share = jnp.where(problem.sent, 1 / slack, 0)
    surplus = jnp.where(problem.used, PAIR_BARRIER * least_slack / barrier_count(problem) / multipliers, 0)
    return Point(multipliers, surplus, share / share.sum(axis=0), slack, filling.power), filling


def _barrier_weight(problem: Problem, point: Point) -> jax.Array:
    products = problem.mean(point.share * point.slack).sum() + matmul(point.multipliers, point.surplus)
    return products / barrier_count(problem)


def _step_lengths(system: System, change: Point, fraction: jax.Array | float) -> tuple[jax.Array, jax.Array]:
    """The dual and primal steps that go this fraction of the way to the nearest bound."""
    point = system.point
    dual = jnp.maximum((-change.multipliers / point.multipliers).max(), (-change.slack / point.slack).max())
    primal = jnp.maximum((-change.surplus / point.surplus).max(), (-change.share / point.share).max())
    return fraction / jnp.maximum(dual, fraction), fraction / jnp.maximum(primal, fraction)


def _moved(point: Point, change: Point, dual: jax.Array, primal: jax.Array) -> Point:
    lengths = (dual, primal, primal, dual, dual)
    return Point(*(part + length * step for part, length, step in zip(point, lengths, change, strict=True)))


def _step(
    problem: Problem,
    point: Point,
    filling: Filling,
    proof: Certificate,
    least_weight: jax.Array,
    cautious: jax.Array,
    pace: jax.Array,
) -> tuple[Point, jax.Array]:
    """The next point, and the largest relative change of a multiplier or a share that the full step asked for."""
    shortfall = problem.need - proof.rate
    system = linearise(problem, point, filling, _SHORTFALL_DAMPING * jnp.maximum(shortfall, 0))
    safe = system.point
    value = relative_to_price(system, filling.value + point.slack)
    weight = _barrier_weight(problem, point)

    guess = direction(system, value, shortfall + point.surplus, -point.slack, -point.surplus)
    dual, primal = _step_lengths(system, guess, 1.0)
    reach = jnp.minimum(dual, primal)
    shrink = (_barrier_weight(problem, _moved(point, guess, dual, primal)) / weight) ** 2
    target = weight * jnp.clip(shrink, jnp.where(cautious, 0.2, 1e-3), 1)
    # The second-order term is trusted less after a short predictor, and would bias a point that is meant to stay.
    trust = jnp.where(target > least_weight, reach**0.3, 0)
    target = jnp.maximum(target, least_weight)
    change = direction(
        system,
        value,
        shortfall + point.surplus,
        (target - trust * guess.share * guess.slack) / safe.share - point.slack,
        (PAIR_BARRIER * target - trust * guess.multipliers * guess.surplus) / safe.multipliers - point.surplus,
    )

    dual, primal = _step_lengths(system, change, jnp.where(cautious, 0.6, jnp.clip(reach, 0.98, 0.9995)))
    # No view may lose all its power: its multipliers would then have no curvature to guide them.
    loss = jnp.where(proof.spent > 0, -problem.mean(point.share * change.power) / proof.spent, 0).max()
    dual = jnp.minimum(dual, 0.9 / jnp.maximum(loss, 0.9))
    moved = _moved(point, change, pace * dual, pace * primal)
    size = jnp.maximum(jnp.abs(change.multipliers / safe.multipliers).max(), jnp.abs(change.share / safe.share).max())
    return moved._replace(share=moved.share / moved.share.sum(axis=0), power=jnp.maximum(moved.power, 0)), size


class _State(NamedTuple):
    point: Point
    filling: Filling
    proof: Certificate
    weight: jax.Array  # of the barrier at this point
    run: Run
    pace: jax.Array  # the share of each step that is taken
    done: jax.Array


def solve(
    problem: Problem,
    start: Start,
    tolerance: jax.Array,
    cutoff: jax.Array,
    threshold: jax.Array,
    smoothing: jax.Array | None,
    max_steps: int,
) -> Run:
    """Stops at a relative gap of `tolerance`, or once the lower bound passes `cutoff`.

    While `threshold` lies between the bounds it goes on, so that an energy a hair from a budget is decided.

    With `smoothing`, it stops instead at the centred point whose gap is that share of its energy.
    """

    def judge(point: Point, filling: Filling, run: Run, change: jax.Array, pace: jax.Array) -> _State:
        proof, weight = certify(problem, point.multipliers, point.share, filling), _barrier_weight(problem, point)
        if smoothing is None:
            # The certificate's own margins limit the gap that it can show.
            floor = 4 * problem.rounding * matmul(problem.need, point.multipliers) / proof.spent.sum()
            undecided = (proof.lower <= threshold) & (threshold < proof.upper)
            wanted = jnp.where(undecided, jnp.minimum(tolerance, _TIGHTEST_GAP), tolerance)
            done = (proof.gap <= jnp.maximum(wanted, jnp.minimum(floor, 1e-3))) | (proof.lower >= cutoff)
            keep = done | (proof.gap < run.certificate.gap)
            # The last digits of a degenerate problem are not worth a long run.
            done |= (run.steps >= _CAUTIOUS_AFTER) & (run.certificate.gap <= _GOOD_ENOUGH_GAP)
        else:
            done = change <= jnp.maximum(tolerance, 100 * problem.rounding / smoothing)
            boost = jnp.maximum(proof.boost, 1)
            proof = proof._replace(boost=boost, upper=matmul(proof.spent, boost))
            keep = jnp.isfinite(proof.gap)
        run = recorded(run, point, proof, weight, keep)
        return _State(point, filling, proof, weight, run, pace, done | ~jnp.isfinite(weight) | (run.steps >= max_steps))

    def iterate(state: _State) -> _State:
        cautious = state.run.steps > _CAUTIOUS_AFTER
        least_weight = (0 if smoothing is None else smoothing) * state.proof.spent.sum() / barrier_count(problem)
        point, change = _step(problem, state.point, state.filling, state.proof, least_weight, cautious, state.pace)
        groups = problem.groups
        point = point._replace(power=best_power(groups, point.multipliers, problem.gain, point.power, 1))
        after = judge(point, fill(groups, point.multipliers, problem.gain, point.power), state.run, change, state.pace)
        fell = after.proof.lower < state.proof.lower - 0.1 * after.weight
        return after._replace(pace=jnp.where(cautious, jnp.clip(state.pace * jnp.where(fell, 0.4, 1.3), 0.02, 1), 1))

    (point, filling), one = _first_point(problem, start), jnp.ones((), problem.need.dtype)
    first = judge(point, filling, blank_run(problem, point, max_steps), one, one)
    return lax.while_loop(lambda state: ~state.done, iterate, first).run
