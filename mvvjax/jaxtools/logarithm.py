"""log(1 + x) in arithmetic alone. XLA's float64 logarithm is a scalar library call on a CPU, five times slower."""

import math

import jax
import jax.numpy as jnp
from jax import lax

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
# The series' ratio is at most 0.0295, so ten terms reach float64's rounding.
_TERMS = 10


@jax.custom_jvp
def log1p(x: jax.Array) -> jax.Array:
    """For x >= 0, to a few units in the last place."""
    if x.dtype != jnp.float64:
        return jnp.log1p(x)
    return _logarithm(1 + x, x)


def log(x: jax.Array) -> jax.Array:
    """For a positive, normal x. It has no derivative."""
    return _logarithm(x, x - 1) if x.dtype == jnp.float64 else jnp.log(x)


def _logarithm(whole: jax.Array, x: jax.Array) -> jax.Array:
    """Of `whole`, which is 1 + x."""
    # whole = mantissa * 2^exponent with the mantissa near 1, and log(mantissa) = 2 atanh(ratio).
    bits = lax.bitcast_convert_type(whole, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    excess = jnp.where(exponent == 0, x, mantissa - 1)
    ratio = excess / (2 + excess)
    series = jnp.zeros_like(x)
    for term in reversed(range(_TERMS)):
        series = series * (ratio * ratio) + 2 / (2 * term + 1)
    # The last term carries an infinite or NaN x through.
    return ratio * series + exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + 0 * x


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
