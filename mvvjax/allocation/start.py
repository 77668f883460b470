"""First multipliers, and the unit of power, from a model in which each view has one steady gain."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.problem import ScaledProblem
from mvvjax.radio import capacity
from mvvjax.shapes import Flag, PerPair, PerSent, Scalar

# A view's level is split among its users as gain^-1.5: mostly to the weakest, but none gets nothing.
_WEAK_USER_BIAS = 1.5
_LEAST_SPLIT = 1e-3
# Every price whose energy a float64 holds, and bisections that narrow it to 1%.
_LOG_PRICE_RANGE, _BISECTIONS = (-800.0, 1600.0), 18
# A warm level further than this from the estimate is a worse start than the estimate.
_PLAUSIBLE_LOG_RATIO = 2
# Views that are all at their limits are taken to fill at most this share of the slot, so that some price fits them.
_FULLEST = 0.999


class Start(NamedTuple):
    multipliers: PerPair
    energy: Scalar  # an estimate of the optimum
    time_price: Scalar  # and of the price of a slot's time
    is_warm: Flag


def starting_point(in_watts: ScaledProblem, warm_w: PerPair) -> tuple[Start, jax.Array]:
    """The start in scaled units, and the logarithm of that unit in watts. Implausible `warm_w` is passed over."""
    groups, used, sent = in_watts.groups, in_watts.used, in_watts.sent[:, 0]
    has_gain = in_watts.mean((in_watts.gain > 0).astype(in_watts.gain.dtype))
    # The mean root, unlike the mean logarithm, is not swayed by a deep fade.
    log_gain = jnp.where(used, 2 * jnp.log(in_watts.mean(jnp.sqrt(in_watts.gain)) / has_gain), 0)
    weakest = jnp.where(sent, -groups.largest(-log_gain, -jnp.inf), 0)
    required_nats = groups.largest(in_watts.required_nats, 0)

    # A highest MCS, or power on the air under a peak, keeps a view at its limit in most states. Its level is then far
    # from that of water-filling.
    heeds_limit = in_watts.limit.caps_rate or in_watts.on_air is not None and in_watts.limit.is_bounded
    most_nats = _most_nats(in_watts) if heeds_limit else None

    def nats_at(log_price: jax.Array) -> jax.Array:
        nats = capacity.nats_at_price(log_price + weakest)
        return nats if most_nats is None else jnp.minimum(nats, most_nats)

    def bisect(_: int, bracket: jax.Array) -> jax.Array:
        middle = bracket.mean()
        overfull = (required_nats / nats_at(middle)).sum() > 1
        return jnp.where(jnp.stack([overfull, ~overfull]), middle, bracket)

    log_price = lax.fori_loop(0, _BISECTIONS, bisect, jnp.array(_LOG_PRICE_RANGE, required_nats.dtype))[1]
    if in_watts.on_air is not None:
        log_price = jnp.maximum(log_price, jnp.log(in_watts.on_air))
    nats = jnp.maximum(nats_at(log_price), groups.largest(in_watts.required_nats / has_gain, 0))
    log_level = log_top = jnp.where(sent, nats - weakest, -jnp.inf)
    if most_nats is not None:
        paying = jnp.logaddexp(log_price, log_top + jnp.log(capacity.power_per_level(nats))) - jnp.log(nats)
        log_level = jnp.where(sent & (nats >= most_nats), jnp.maximum(log_top, paying), log_top)
    log_unit = log_level.max()
    level = jnp.exp(log_level - log_unit)
    split = jnp.where(used, jnp.exp(_WEAK_USER_BIAS * (groups.spread(weakest) - log_gain)) + _LEAST_SPLIT, 0)
    cold = jnp.where(used, split * groups.spread(level / groups.total(split)), 0)
    power = jnp.exp(log_top - log_unit) * capacity.power_per_level(nats)
    if in_watts.on_air is not None:
        power += jnp.exp(jnp.log(in_watts.on_air) - log_unit)
    energy = jnp.where(sent, power * required_nats / nats, 0).sum()
    warm = jnp.where(used, warm_w * jnp.exp(-log_unit), 0)
    is_warm = (~sent | (jnp.abs(jnp.log(groups.total(warm) / level)) < _PLAUSIBLE_LOG_RATIO)).all() & (warm >= 0).all()
    multipliers = jnp.where(is_warm, warm + _LEAST_SPLIT * cold, cold)
    return Start(multipliers, energy, jnp.exp(log_price - log_unit), is_warm), log_unit


def _most_nats(problem: ScaledProblem) -> PerSent:
    """Of each view's weakest user in its best state. Where even those overfill the slot, they are raised to fit it."""
    best = problem.limit.highest_nats(problem.gain).max(axis=1)
    most = jnp.where(problem.sent[:, 0], -problem.groups.largest(-best, -jnp.inf), jnp.inf)
    load = (problem.groups.largest(problem.required_nats, 0) / most).sum()
    return most * jnp.maximum(load / _FULLEST, 1)
