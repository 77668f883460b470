"""The rate law: a power p on a gain g carries log(1 + p g) nats in each use of the channel. Also what follows from it
in closed form for one user, whose best power is a water level less 1 / g.

A gain here is the SNR that a unit of power gives. The functions take NumPy's arrays or JAX's.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.jaxtools.arrays import is_traced, namespace
from mvvjax.jaxtools.logarithm import log1p
from mvvjax.shapes import Floats


def nats_at(power: Floats, gain: Floats) -> Floats:
    return log1p(power * gain) if is_traced(power, gain) else np.log1p(power * gain)


def slope_at(power: Floats, gain: Floats) -> Floats:
    """Of the nats in the power."""
    return gain / (1 + power * gain)


def changes_with_gain(power: Floats, gain: Floats, gain_change: Floats) -> tuple[Floats, Floats]:
    """Of the nats and of their slope, to first order."""
    damped = 1 / (1 + power * gain)
    return power * damped * gain_change, damped * damped * gain_change


def snr_for(nats: Floats) -> Floats:
    return namespace(nats).expm1(nats)


def power_per_level(nats: Floats) -> Floats:
    """The best power over the water level, where it carries these nats."""
    return -namespace(nats).expm1(-nats)


def nats_at_level(log_level: Floats, log_gain: Floats) -> Floats:
    return namespace(log_level, log_gain).maximum(log_level + log_gain, 0)


def value_per_level(nats: Floats, most_nats: Floats | None = None) -> Floats:
    """phi over the water level that would give these nats: their worth less their power, under any highest MCS."""
    if most_nats is None:
        return nats - power_per_level(nats)
    xp = namespace(nats, most_nats)
    sent = xp.minimum(nats, most_nats)
    return sent - power_per_level(sent) * xp.exp(sent - nats)


def least_energy_alone(
    log_level: Floats,
    log_gain: Floats,
    probability: Floats,
    required_nats: Floats,
    log_time_price: Floats = -np.inf,
    most_nats: Floats | None = None,
) -> Floats:
    """The dual bound on one user's energy, plus its time at a price. It holds at any water level and under any limit.

    The states are on the first axis.
    """
    xp = namespace(log_level, log_gain)
    profit = value_per_level(nats_at_level(log_level, log_gain), most_nats) - xp.exp(log_time_price - log_level)
    return xp.exp(log_level) * (required_nats - (probability * xp.maximum(profit, 0)).sum(axis=0))


def nats_at_price(log_price: jax.Array) -> jax.Array:
    """Solves e^x (x - 1) + 1 = price within a few percent: the rate at which time at that price is worth buying."""
    rough = jnp.logaddexp(jnp.logaddexp(0, log_price), (log_price + math.log(2)) / 2)
    return rough * (1 - jnp.log1p(rough) / (2 + rough))
