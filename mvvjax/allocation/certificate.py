"""The bounds that any point proves, and the valid allocation that it gives. docs/proofs.md has the proofs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.trees import choose
from mvvjax.radio.streams import Filling
from mvvjax.shapes import Count, Flag, PerPair, PerSent, Scalar, SentByState, StepRows

_AIM_PER_GAP = 0.4


class Certificate(NamedTuple):
    """All but `upper` is before the boost."""

    lower: Scalar
    upper: Scalar  # the energy of the boosted powers, which meet every rate
    boost: PerSent
    rate: PerPair
    spent: PerSent
    response: PerPair  # of the rate to its view's boost
    raisable: PerSent  # the part of `spent` that a boost multiplies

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
    raisable: PerSent


def means_of(problem: ScaledProblem, share: SentByState, filling: Filling) -> Means:
    groups, share = problem.groups, problem.awake(share)
    raisable = share * problem.limit.raisable(filling.power)
    return Means(
        problem.mean(jnp.maximum(filling.value_bound.max(axis=0), 0)),
        problem.mean(groups.spread(share) * filling.nats),
        problem.mean(problem.energy(share, filling.power)),
        problem.mean(groups.spread(raisable) * filling.slope),
        problem.mean(raisable),
    )


def certificate_of(problem: ScaledProblem, multipliers: PerPair, means: Means) -> Certificate:
    lower = matmul(problem.required_nats, multipliers) * (1 - problem.rounding) - means.time_price
    boost = enough_boost(problem, means.rate, means.response)
    return with_boost(problem, Certificate(lower, lower, boost, *means[1:]), boost)


def certify(problem: ScaledProblem, multipliers: PerPair, share: SentByState, filling: Filling) -> Certificate:
    """Bounds on the optimum from any multipliers and any time shares."""
    return certificate_of(problem, multipliers, means_of(problem, share, filling))


def enough_boost(problem: ScaledProblem, rate: PerPair, response: PerPair) -> PerSent:
    shortfall = problem.required_nats * (1 + problem.rounding + problem.limit.rate_margin) - rate
    return problem.limit.enough_boost(problem.groups, shortfall, response)


def with_boost(problem: ScaledProblem, proof: Certificate, boost: PerSent) -> Certificate:
    return proof._replace(boost=boost, upper=problem.limit.boosted_energy(proof.spent, proof.raisable, boost))


def aimed_nats(problem: ScaledProblem, multipliers: PerPair, energy: Scalar, gap: Scalar) -> PerPair:
    """What an allocator steers the rates to. Any more than they need costs only a part of the `gap`."""
    spare_share = _AIM_PER_GAP * gap * jnp.fmin(energy / matmul(problem.required_nats, multipliers), 1)
    return problem.limit.aimed_nats(problem.required_nats, problem.rounding + spare_share)


def most_energy(problem: ScaledProblem) -> Scalar | float:
    most = problem.limit.most_mean_power(problem.probability)
    if problem.on_air is not None:
        most += problem.on_air * problem.probability.sum()
    return most * (1 + 4 * problem.rounding)


def is_refuted(problem: ScaledProblem, proof: Certificate) -> jax.Array:
    return (proof.lower >= most_energy(problem)) & problem.limit.is_bounded


def without_idle_power(problem: ScaledProblem, run: Run, tolerance: Scalar, threshold: Scalar) -> Run:
    """Zeroes the power that a barrier leaves where the water level is under the noise, if the proof survives that."""
    point, proof = run.point, run.certificate
    is_idle = problem.is_idle(point.multipliers)
    idle_share = jnp.where(is_idle, problem.awake(point.share), 0)
    # At most, since a rate is concave in the power.
    lost = problem.mean(problem.groups.spread(idle_share * point.power) * problem.gain)
    new = proof._replace(
        rate=proof.rate - lost,
        response=proof.response - lost,
        spent=proof.spent - problem.mean(idle_share * point.power),
        raisable=proof.raisable - problem.mean(idle_share * problem.limit.raisable(point.power)),
    )
    new = with_boost(problem, new, jnp.maximum(proof.boost, enough_boost(problem, new.rate, new.response)))
    survives = new.gap <= jnp.maximum(tolerance, 2 * proof.gap)
    survives &= (new.upper <= threshold) | (proof.upper > threshold)
    point, proof = choose(survives, (point._replace(power=jnp.where(is_idle, 0, point.power)), new), (point, proof))
    return run._replace(point=point, certificate=proof)


def with_margin(problem: ScaledProblem, run: Run, result_eps: Scalar) -> tuple[Iterate, Certificate]:
    """Trades a little time for power, so that every constraint survives rounding to floats of this epsilon."""
    point, proof = run.point, run.certificate
    shaved = result_eps + 4 * jnp.finfo(point.share.dtype).eps
    rise = (shaved + result_eps) * problem.groups.largest(problem.required_nats / proof.response, 0)
    power, boost, energy = problem.limit.against_rounding(
        point.power, proof.boost, proof.raisable, proof.upper, rise, shaved
    )
    point = point._replace(share=point.share * (1 - shaved), power=power)
    return point, proof._replace(boost=boost, upper=energy * (1 - shaved))


def blank_certificate(problem: ScaledProblem) -> Certificate:
    per_pair = jnp.zeros_like(problem.required_nats)
    per_view, (lower, upper) = jnp.zeros(len(problem.sent), per_pair.dtype), jnp.array([0, jnp.inf], per_pair.dtype)
    return Certificate(lower, upper, per_view, per_pair, per_view, per_pair, per_view)


def blank_run(problem: ScaledProblem, point: Iterate, rows: int) -> Run:
    history = jnp.full((rows, 3), jnp.nan, problem.required_nats.dtype)
    return Run(point, blank_certificate(problem), jnp.zeros((), jnp.int32), history)


def recorded(run: Run, point: Iterate, certificate: Certificate, weight: Scalar, keep: Flag | None = None) -> Run:
    """Adds a row to the history, and makes this point the best one unless `keep` is false."""
    best = (point, certificate) if keep is None else choose(keep, (point, certificate), (run.point, run.certificate))
    row = jnp.stack([certificate.upper, weight, certificate.gap])
    return Run(best[0], best[1], run.steps + 1, run.history.at[run.steps].set(row))
