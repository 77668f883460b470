"""log(1 + x) in arithmetic alone. On a CPU, XLA's own takes several times as long, in either precision."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# The series' ratio is at most 0.0295, so this many terms reach the floats' rounding.
_TERMS = {"float32": 5, "float64": 10}


@jax.custom_jvp
def log1p(x: jax.Array) -> jax.Array:
    """For x >= 0, to a few units in the last place."""
    return _logarithm(1 + x, x)


def log(x: jax.Array) -> jax.Array:
    """For a positive, normal x. It has no derivative."""
    return _logarithm(x, x - 1) if x.dtype == jnp.float64 else jnp.log(x)


def _logarithm(whole: jax.Array, x: jax.Array) -> jax.Array:
    """Of `whole`, which is 1 + x."""
    # whole = mantissa * 2^exponent with the mantissa near 1, and log(mantissa) = 2 atanh(ratio).
    integer, mantissa_bits = np.dtype(f"int{8 * x.dtype.itemsize}"), jnp.finfo(x.dtype).nmant
    bits = lax.bitcast_convert_type(whole, integer)
    exponent = (bits - np.sqrt(0.5).astype(x.dtype).view(integer).item()) >> mantissa_bits
    mantissa = lax.bitcast_convert_type(bits - (exponent << mantissa_bits), x.dtype)
    excess = jnp.where(exponent == 0, x, mantissa - 1)
    ratio = excess / (2 + excess)
    series = jnp.zeros_like(x)
    for term in reversed(range(_TERMS[x.dtype.name])):
        series = series * (ratio * ratio) + 2 / (2 * term + 1)
    # The last term carries an infinite or NaN x through.
    return ratio * series + exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + 0 * x


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
