"""Problem 3 in scaled units, a point of its primal and dual, and the bounds that such a point proves."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.pairs import Demand
from mvvjax.allocation.water_filling import Filling, Groups, matmul
from mvvjax.model.arrays import Array


class Problem(NamedTuple):
    """Power is in a unit near the highest water level, so that energies are near 1."""

    gain: jax.Array  # [P, S]
    probability: jax.Array  # [S]
    need: jax.Array  # [P]
    groups: Groups

    @property
    def used(self) -> jax.Array:
        return self.need > 0

    @property
    def sent(self) -> jax.Array:
        """[n, 1], False for padding."""
        return self.groups.member.any(axis=1, keepdims=True)

    def mean(self, per_state: jax.Array) -> jax.Array:
        return matmul(per_state, self.probability)

    @property
    def rounding(self) -> float:
        """A relative margin for rounding in a mean over the states."""
        return float(jnp.finfo(self.gain.dtype).eps) * (8 + math.sqrt(len(self.probability)) / 4)


class Point(NamedTuple):
    multipliers: Array  # [P]
    surplus: Array  # [P], nats received beyond the need
    share: Array  # [n, S], of the slot
    slack: Array  # [n, S], how far a view's value lies under the state's price of time
    power: Array  # [n, S]
    power_slack: Array  # [n, S], how far the worth of more power lies under 1: the multiplier of power >= 0


class Certificate(NamedTuple):
    lower: jax.Array
    upper: jax.Array  # the energy with each view's power multiplied by its `boost`, which meets every rate
    boost: jax.Array  # [n]
    rate: jax.Array  # [P], before the boost
    spent: jax.Array  # [n], before the boost
    response: jax.Array  # [P], of the rate to the logarithm of its view's power

    @property
    def gap(self) -> jax.Array:
        gap = 1 - self.lower / self.upper
        return jnp.where(jnp.isfinite(self.upper) & ~jnp.isnan(gap), gap, jnp.inf)


class Run(NamedTuple):
    """What every allocator returns: its best point, and rows of (energy, barrier weight, gap)."""

    point: Point
    certificate: Certificate
    steps: jax.Array
    history: jax.Array


def scaled(demand: Demand, views: int, unit_w: jax.Array | float) -> Problem:
    member = (demand.view == jnp.arange(views)[:, None]) & (demand.need > 0)
    groups = Groups(demand.view, member.astype(demand.need.dtype))
    return Problem(demand.gain_per_w * unit_w, demand.probability, demand.need, groups)


def certify(problem: Problem, multipliers: jax.Array, share: jax.Array, filling: Filling) -> Certificate:
    """Bounds on the optimum from any multipliers and any time shares."""
    groups = problem.groups
    worth = matmul(problem.need, multipliers)
    lower = worth * (1 - problem.rounding) - problem.mean(jnp.maximum(filling.value_bound.max(axis=0), 0))
    energy = share * filling.power
    rate, spent = problem.mean(groups.spread(share) * filling.nats), problem.mean(energy)
    response = problem.mean(groups.spread(energy) * filling.slope)
    boost = _enough_boost(problem, rate, response)
    return Certificate(lower, matmul(spent, boost), boost, rate, spent, response)


def _enough_boost(problem: Problem, rate: jax.Array, response: jax.Array) -> jax.Array:
    """A rate is convex in the logarithm of its view's power, so its tangent gives a boost that is surely enough."""
    rise = (problem.need * (1 + problem.rounding) - rate) / jnp.maximum(response, 0)
    return jnp.exp(problem.groups.largest(rise, -jnp.inf))


def without_idle_power(problem: Problem, run: Run, tolerance: jax.Array, threshold: jax.Array) -> Run:
    """Zeroes the power that a barrier leaves where the water level is under the noise, if the proof survives that."""
    groups, point, proof = problem.groups, run.point, run.certificate
    is_idle = groups.weighted_total(point.multipliers, problem.gain) <= 1
    energy = jnp.where(is_idle, point.share * point.power, 0)
    lost = problem.mean(groups.spread(energy) * problem.gain)  # at most, since log(1 + x) <= x
    rate, response, spent = proof.rate - lost, proof.response - lost, proof.spent - problem.mean(energy)
    boost = jnp.maximum(proof.boost, _enough_boost(problem, rate, response))
    cleaned = point._replace(power=jnp.where(is_idle, 0, point.power))
    new = Certificate(proof.lower, matmul(spent, boost), boost, rate, spent, response)
    survives = (new.gap <= jnp.maximum(tolerance, 2 * proof.gap)) & (
        (new.upper <= threshold) | (proof.upper > threshold)
    )
    point, proof = jax.tree.map(lambda new, old: jnp.where(survives, new, old), (cleaned, new), (point, proof))
    return run._replace(point=point, certificate=proof)


def with_margin(problem: Problem, run: Run, result_eps: jax.Array) -> tuple[Point, Certificate]:
    """Trades a little time for power, so that every constraint survives rounding to floats of this epsilon."""
    point, proof = run.point, run.certificate
    shaved = result_eps + 4 * jnp.finfo(point.share.dtype).eps
    boost = proof.boost * jnp.exp((shaved + result_eps) * problem.groups.largest(problem.need / proof.response, 0))
    upper = jnp.where(jnp.isfinite(proof.upper), matmul(proof.spent, boost) * (1 - shaved), jnp.inf)
    return point._replace(share=point.share * (1 - shaved)), proof._replace(boost=boost, upper=upper)


def blank_run(problem: Problem, point: Point, rows: int) -> Run:
    dtype = problem.need.dtype
    per_view = jnp.zeros(len(point.share), dtype)
    lower, upper = jnp.array([0, jnp.inf], dtype)
    certificate = Certificate(lower, upper, per_view, 0 * problem.need, per_view, 0 * problem.need)
    return Run(point, certificate, jnp.zeros((), jnp.int32), jnp.full((rows, 3), jnp.nan, dtype))


def recorded(run: Run, point: Point, certificate: Certificate, weight: jax.Array, keep: jax.Array) -> Run:
    """Adds a row to the history, and makes this point the best one if `keep`."""
    best = jax.tree.map(lambda new, old: jnp.where(keep, new, old), (point, certificate), (run.point, run.certificate))
    row = jnp.stack([certificate.upper, weight, certificate.gap])
    return Run(best[0], best[1], run.steps + 1, run.history.at[run.steps].set(row))
