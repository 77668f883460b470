"""The bounds that any point proves, and the valid allocation that it gives. docs/proofs.md has the proofs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.peak import room_to_raise
from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.allocation.shapes import PerPair, PerSent, SentByState, StepRows
from mvvjax.allocation.water_filling import Filling
from mvvjax.jaxtools.products import matmul
from mvvjax.jaxtools.trees import choose
from mvvjax.model.shapes import Count, Flag, Scalar

_AIM_PER_GAP = 0.4


class Certificate(NamedTuple):
    lower: Scalar
    upper: Scalar  # the energy of the `boosted` powers, which meet every rate
    boost: PerSent
    rate: PerPair  # before the boost
    spent: PerSent  # before the boost
    response: PerPair  # of the rate to its view's boost
    room: PerSent | None = None  # under a peak: the energy of the `room_to_raise`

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
    room: PerSent | None


def means_of(problem: ScaledProblem, share: SentByState, filling: Filling) -> Means:
    groups, energy = problem.groups, share * filling.power
    raised = energy if problem.peak is None else share * room_to_raise(filling.power, problem.peak)
    return Means(
        problem.mean(jnp.maximum(filling.value_bound.max(axis=0), 0)),
        problem.mean(groups.spread(share) * filling.nats),
        problem.mean(energy),
        problem.mean(groups.spread(raised) * filling.slope),
        None if problem.peak is None else problem.mean(raised),
    )


def certificate_of(problem: ScaledProblem, multipliers: PerPair, means: Means) -> Certificate:
    lower = matmul(problem.required_nats, multipliers) * (1 - problem.rounding) - means.time_price
    return with_rates(problem, lower, means.rate, means.spent, means.response, means.room)


def with_rates(
    problem: ScaledProblem, lower: Scalar, rate: PerPair, spent: PerSent, response: PerPair, room: PerSent | None
) -> Certificate:
    boost = _enough_boost(problem, rate, response)
    return with_boost(Certificate(lower, lower, boost, rate, spent, response, room), boost)


def with_boost(proof: Certificate, boost: PerSent) -> Certificate:
    if proof.room is None:
        return proof._replace(boost=boost, upper=matmul(proof.spent, boost))
    upper = jnp.where((boost <= 2).all(), proof.spent.sum() + matmul(proof.room, boost - 1), jnp.inf)
    return proof._replace(boost=boost, upper=upper)


def boosted(power: SentByState, boost: PerSent, peak: Scalar | None) -> jax.Array:
    """Without a peak, each view's powers times its boost. With one, only their `room_to_raise` is."""
    if peak is None:
        return power * boost[:, None]
    return jnp.minimum(power + (boost - 1)[:, None] * room_to_raise(power, peak), peak)


def aimed_nats(problem: ScaledProblem, multipliers: PerPair, energy: Scalar, gap: Scalar) -> jax.Array:
    """What an allocator steers the rates to. A view that is always at its peak cannot be boosted, and must get its
    rate as it stands. So under a peak the aim is higher, by what costs a part of the `gap`."""
    if problem.peak is None:
        return jnp.asarray(problem.required_nats)
    extra = _AIM_PER_GAP * gap * jnp.fmin(energy / matmul(problem.required_nats, multipliers), 1)
    return problem.required_nats * (1 + problem.rounding + problem.rate_margin + extra)


def most_energy(problem: ScaledProblem) -> jax.Array:
    """No allocation spends more than the peak in every state. So a lower bound above this proves that there is none."""
    if problem.peak is None:
        return jnp.array(jnp.inf, problem.gain.dtype)
    return problem.peak * problem.probability.sum() * (1 + 4 * problem.rounding)


def is_refuted(problem: ScaledProblem, proof: Certificate) -> jax.Array:
    return jnp.array(False) if problem.peak is None else proof.lower >= most_energy(problem)


def certify(problem: ScaledProblem, multipliers: PerPair, share: SentByState, filling: Filling) -> Certificate:
    """Bounds on the optimum from any multipliers and any time shares."""
    return certificate_of(problem, multipliers, means_of(problem, share, filling))


def _enough_boost(problem: ScaledProblem, rate: PerPair, response: PerPair) -> jax.Array:
    """A rate is convex in the logarithm of its view's power, so its tangent gives a boost that is surely enough."""
    if problem.peak is None:
        rise = (problem.required_nats * (1 + problem.rounding) - rate) / jnp.maximum(response, 0)
        return jnp.exp(problem.groups.largest(rise, -jnp.inf))
    # Adding t times the room gains at least t / (1 + t) times the response, since log(1 + x) >= x / (1 + x).
    shortfall = problem.required_nats * (1 + problem.rounding + problem.rate_margin) - rate
    rise = problem.groups.largest(shortfall / jnp.maximum(response, jnp.finfo(rate.dtype).tiny), -1)
    return 1 / (1 - jnp.clip(rise, -1, 1))


def without_idle_power(problem: ScaledProblem, run: Run, tolerance: Scalar, threshold: Scalar) -> Run:
    """Zeroes the power that a barrier leaves where the water level is under the noise, if the proof survives that."""
    groups, point, proof = problem.groups, run.point, run.certificate
    is_idle = groups.weighted_total(point.multipliers, problem.gain) <= 1
    energy = jnp.where(is_idle, point.share * point.power, 0)
    lost = problem.mean(groups.spread(energy) * problem.gain)  # at most, since log(1 + x) <= x
    rate, response, spent = proof.rate - lost, proof.response - lost, proof.spent - problem.mean(energy)
    room: Any = proof.room
    if problem.peak is not None:
        room -= problem.mean(jnp.where(is_idle, point.share * room_to_raise(point.power, problem.peak), 0))
    cleaned = point._replace(power=jnp.where(is_idle, 0, point.power))
    new = with_rates(problem, proof.lower, rate, spent, response, room)
    new = with_boost(new, jnp.maximum(proof.boost, new.boost))
    survives = (new.gap <= jnp.maximum(tolerance, 2 * proof.gap)) & (
        (new.upper <= threshold) | (proof.upper > threshold)
    )
    point, proof = choose(survives, (cleaned, new), (point, proof))
    return run._replace(point=point, certificate=proof)


def with_margin(problem: ScaledProblem, run: Run, result_eps: Scalar) -> tuple[Iterate, Certificate]:
    """Trades a little time for power, so that every constraint survives rounding to floats of this epsilon.

    Under a peak the rates have that margin already, and the boost is applied here, since it is no common factor.
    What is left of it keeps the power a few roundings under the peak.
    """
    point, proof = run.point, run.certificate
    shaved = result_eps + 4 * jnp.finfo(point.share.dtype).eps
    if problem.peak is not None:
        point = point._replace(share=point.share * (1 - shaved), power=boosted(point.power, proof.boost, problem.peak))
        return point, proof._replace(
            boost=jnp.full_like(proof.boost, 1 - shaved), upper=proof.upper * (1 - shaved) ** 2
        )
    boost = proof.boost * jnp.exp(
        (shaved + result_eps) * problem.groups.largest(problem.required_nats / proof.response, 0)
    )
    upper = jnp.where(jnp.isfinite(proof.upper), matmul(proof.spent, boost) * (1 - shaved), jnp.inf)
    return point._replace(share=point.share * (1 - shaved)), proof._replace(boost=boost, upper=upper)


def blank_certificate(problem: ScaledProblem) -> Certificate:
    per_pair = jnp.zeros_like(problem.required_nats)
    per_view, (lower, upper) = jnp.zeros(len(problem.sent), per_pair.dtype), jnp.array([0, jnp.inf], per_pair.dtype)
    return Certificate(lower, upper, per_view, per_pair, per_view, per_pair, None if problem.peak is None else per_view)


def blank_run(problem: ScaledProblem, point: Iterate, rows: int) -> Run:
    history = jnp.full((rows, 3), jnp.nan, problem.required_nats.dtype)
    return Run(point, blank_certificate(problem), jnp.zeros((), jnp.int32), history)


def recorded(run: Run, point: Iterate, certificate: Certificate, weight: Scalar, keep: Flag | None = None) -> Run:
    """Adds a row to the history, and makes this point the best one unless `keep` is false."""
    best = (point, certificate) if keep is None else choose(keep, (point, certificate), (run.point, run.certificate))
    row = jnp.stack([certificate.upper, weight, certificate.gap])
    return Run(best[0], best[1], run.steps + 1, run.history.at[run.steps].set(row))
