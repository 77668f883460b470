"""The paper's method: projected gradient ascent on Problem 4, equation (21).

Problem 5 gives each slot to one view, which cannot meet the rates where views tie. So the largest value is
smoothed into a softmax, whose weights are the time shares. The ascent runs in rounds. After each, the point is
certified, and the smoothing is reduced if it is what keeps the gap open.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.certificate import Run, aimed_nats, blank_run, certify, is_refuted, recorded
from mvvjax.allocation.first_order.metric import Metric, metric_at
from mvvjax.allocation.problem import Iterate, ScaledProblem, energy_of
from mvvjax.allocation.start import Start
from mvvjax.jaxtools.products import matmul
from mvvjax.radio.streams import Filling
from mvvjax.shapes import PerPair, Scalar

ROUND_STEPS = 100
# A first-order method is not asked for more than this.
LEAST_TOLERANCE = 5e-4
# Once the smoothing is this share of the gap it falls by this factor. Any sooner, and the dual grows stiff for nothing.
_SMOOTHING_SHARE, _COOLING = 0.8, 0.7
# Where the rates are aimed high, it is by a part of the gap so far, or of this.
_MOST_AIMED_GAP = 0.05

# From the multipliers: the smoothed dual's value and gradient.
Dual = Callable[[jax.Array], tuple[jax.Array, jax.Array]]
# One round: from the dual, the multipliers, the metric, the round's number and a state, to the first and last.
Ascent = Callable[[Dual, jax.Array, Metric, jax.Array, Any], tuple[jax.Array, Any]]


def optax_ascent(problem: ScaledProblem, step_sizes: jax.Array, optimiser: Any) -> tuple[Ascent, Any]:
    """In the metric, a step size of 1 is safe at any scale.

    An optimiser sees the multipliers as shares of their view's water level.
    """

    def ascend(dual: Dual, multipliers: PerPair, metric: Metric, round_: jax.Array, state: Any) -> Any:
        level = problem.groups.spread(problem.groups.total(multipliers))
        level = jnp.where(problem.used & (level > 0), level, 1)

        def step(index: jax.Array, carry: tuple[jax.Array, Any]) -> tuple[jax.Array, Any]:
            shares, state = carry
            rise = metric.ascent(dual(shares * level)[1]) / level
            if optimiser is None:
                update = step_sizes[round_ * ROUND_STEPS + index] * rise
            else:
                update, state = optimiser.update(-rise, state, shares)
            return metric.project((shares + update).astype(shares.dtype) * level) / level, state

        shares, state = lax.fori_loop(0, ROUND_STEPS, step, (multipliers / level, state))
        return shares * level, state

    return ascend, None if optimiser is None else optimiser.init(problem.required_nats)


def _respond(problem: ScaledProblem, multipliers: PerPair, temperature: Scalar) -> tuple[Filling, jax.Array, jax.Array]:
    """Problem 5, smoothed: the water-filling, the time shares, and each state's price of time."""
    filling = problem.water_filling(multipliers)
    logits = jnp.where(problem.takes_time, filling.value / temperature, -jnp.inf)
    return filling, jax.nn.softmax(logits, axis=0), temperature * jax.nn.logsumexp(logits, axis=0)


def solve(problem: ScaledProblem, start: Start, tolerance: Scalar, max_steps: int, ascend: Ascent, state: Any) -> Run:
    rounds, tolerance = -(-max_steps // ROUND_STEPS), jnp.maximum(tolerance, LEAST_TOLERANCE)

    def point_at(multipliers: PerPair, temperature: Scalar) -> tuple[Iterate, Filling]:
        filling, share, _ = _respond(problem, multipliers, temperature)
        surplus = problem.mean(problem.groups.spread(share) * filling.nats) - problem.required_nats
        # Slack and surplus are those that make the implicit derivative the smoothed problem's.
        tiny = problem.rounding * problem.required_nats
        slack = jnp.full_like(share, temperature)
        positive = multipliers + tiny * problem.rounding, jnp.maximum(surplus, tiny)
        return Iterate(*positive, share, slack, filling.power), filling

    def one_round(carry: tuple[jax.Array, jax.Array, Any, Run]) -> tuple[jax.Array, jax.Array, Any, Run]:
        multipliers, temperature, state, run = carry
        before = point_at(multipliers, temperature)
        aim = aimed_nats(
            problem, multipliers, energy_of(problem, before[0]), jnp.fmin(run.certificate.gap, _MOST_AIMED_GAP)
        )

        def dual(multipliers: PerPair) -> tuple[jax.Array, jax.Array]:
            filling, share, price = _respond(problem, multipliers, temperature)
            rate = problem.mean(problem.groups.spread(share) * filling.nats)
            value = matmul(aim, multipliers) - problem.mean(price)
            return value, jnp.where(problem.used, aim - rate, 0)

        metric = metric_at(problem, *before, temperature)
        multipliers, state = ascend(dual, multipliers, metric, run.steps, state)
        point, filling = point_at(multipliers, temperature)
        proof = certify(problem, point.multipliers, point.share, filling)
        run = recorded(run, point, proof, temperature, (proof.gap < run.certificate.gap) | is_refuted(problem, proof))
        lost = problem.mean(filling.value.max(axis=0) - (point.share * filling.value).sum(axis=0))
        gap = proof.upper - proof.lower
        if problem.on_air is not None:
            # Rates that are aimed high cost time on the air, which no boost gives back.
            gap -= matmul(aim - problem.required_nats, multipliers)
        return multipliers, jnp.where(lost > _SMOOTHING_SHARE * gap, _COOLING, 1) * temperature, state, run

    def unfinished(carry: tuple[jax.Array, jax.Array, Any, Run]) -> jax.Array:
        multipliers, _, _, run = carry
        is_open = (run.certificate.gap > tolerance) & ~is_refuted(problem, run.certificate)
        return is_open & (run.steps < rounds) & jnp.isfinite(multipliers).all()

    first = blank_run(problem, point_at(start.multipliers, start.energy)[0], rounds)
    run = lax.while_loop(unfinished, one_round, (start.multipliers, start.energy, state, first))[-1]
    return run._replace(steps=run.steps * ROUND_STEPS)
