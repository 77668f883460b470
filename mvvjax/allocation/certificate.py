"""The bounds that any point proves, and the valid allocation that it gives. docs/methods.md has the proofs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.allocation.shapes import PerPair, PerSent, SentByState, StepRows
from mvvjax.allocation.water_filling import Filling
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.trees import choose
from mvvjax.model.shapes import Count, Flag, Scalar


class Certificate(NamedTuple):
    lower: Scalar
    upper: Scalar  # the energy with each view's power multiplied by its `boost`, which meets every rate
    boost: PerSent
    rate: PerPair  # before the boost
    spent: PerSent  # before the boost
    response: PerPair  # of the rate to the logarithm of its view's power

    @property
    def gap(self) -> jax.Array:
        return gap_between(self.lower, self.upper)


def gap_between(lower: Scalar, upper: Scalar) -> jax.Array:
    gap = 1 - lower / upper
    return jnp.where(jnp.isfinite(upper) & ~jnp.isnan(gap), gap, jnp.inf)


class Run(NamedTuple):
    """What every allocator returns: its best point, and rows of (energy, barrier weight, gap)."""

    point: Iterate
    certificate: Certificate
    steps: Count
    history: StepRows


class Means(NamedTuple):
    """All that a certificate needs of the states. Those of several blocks of states add up."""

    time_price: Scalar  # never under the mean of the largest phi
    rate: PerPair
    spent: PerSent
    response: PerPair


def means_of(problem: ScaledProblem, share: SentByState, filling: Filling) -> Means:
    groups, energy = problem.groups, share * filling.power
    return Means(
        problem.mean(jnp.maximum(filling.value_bound.max(axis=0), 0)),
        problem.mean(groups.spread(share) * filling.nats),
        problem.mean(energy),
        problem.mean(groups.spread(energy) * filling.slope),
    )


def certificate_of(problem: ScaledProblem, multipliers: PerPair, means: Means) -> Certificate:
    lower = matmul(problem.required_nats, multipliers) * (1 - problem.rounding) - means.time_price
    return with_rates(problem, lower, means.rate, means.spent, means.response)


def with_rates(problem: ScaledProblem, lower: Scalar, rate: PerPair, spent: PerSent, response: PerPair) -> Certificate:
    boost = _enough_boost(problem, rate, response)
    return Certificate(lower, matmul(spent, boost), boost, rate, spent, response)


def certify(problem: ScaledProblem, multipliers: PerPair, share: SentByState, filling: Filling) -> Certificate:
    """Bounds on the optimum from any multipliers and any time shares."""
    return certificate_of(problem, multipliers, means_of(problem, share, filling))


def _enough_boost(problem: ScaledProblem, rate: PerPair, response: PerPair) -> jax.Array:
    """A rate is convex in the logarithm of its view's power, so its tangent gives a boost that is surely enough."""
    rise = (problem.required_nats * (1 + problem.rounding) - rate) / jnp.maximum(response, 0)
    return jnp.exp(problem.groups.largest(rise, -jnp.inf))


def without_idle_power(problem: ScaledProblem, run: Run, tolerance: Scalar, threshold: Scalar) -> Run:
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
    point, proof = choose(survives, (cleaned, new), (point, proof))
    return run._replace(point=point, certificate=proof)


def with_margin(problem: ScaledProblem, run: Run, result_eps: Scalar) -> tuple[Iterate, Certificate]:
    """Trades a little time for power, so that every constraint survives rounding to floats of this epsilon."""
    point, proof = run.point, run.certificate
    shaved = result_eps + 4 * jnp.finfo(point.share.dtype).eps
    boost = proof.boost * jnp.exp(
        (shaved + result_eps) * problem.groups.largest(problem.required_nats / proof.response, 0)
    )
    upper = jnp.where(jnp.isfinite(proof.upper), matmul(proof.spent, boost) * (1 - shaved), jnp.inf)
    return point._replace(share=point.share * (1 - shaved)), proof._replace(boost=boost, upper=upper)


def blank_certificate(problem: ScaledProblem) -> Certificate:
    per_pair = jnp.zeros_like(problem.required_nats)
    per_view, (lower, upper) = jnp.zeros(len(problem.sent), per_pair.dtype), jnp.array([0, jnp.inf], per_pair.dtype)
    return Certificate(lower, upper, per_view, per_pair, per_view, per_pair)


def blank_run(problem: ScaledProblem, point: Iterate, rows: int) -> Run:
    history = jnp.full((rows, 3), jnp.nan, problem.required_nats.dtype)
    return Run(point, blank_certificate(problem), jnp.zeros((), jnp.int32), history)


def recorded(run: Run, point: Iterate, certificate: Certificate, weight: Scalar, keep: Flag | None = None) -> Run:
    """Adds a row to the history, and makes this point the best one unless `keep` is false."""
    best = (point, certificate) if keep is None else choose(keep, (point, certificate), (run.point, run.certificate))
    row = jnp.stack([certificate.upper, weight, certificate.gap])
    return Run(best[0], best[1], run.steps + 1, run.history.at[run.steps].set(row))
