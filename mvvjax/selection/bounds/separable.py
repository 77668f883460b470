"""A bound on the energy of every selection in closed form, for compiled code."""

import jax
import jax.numpy as jnp

from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.jaxtools.products import matmul
from mvvjax.model.shapes import Scalar
from mvvjax.selection.problem import SelectionProblem

_WATER_FILLING_STEPS = 12
# Covers the rounding of a sum over many states, in units of the floats' epsilon.
_MARGIN = 1e3


def separable_bound_j(problem: SelectionProblem) -> Scalar:
    """Every user receives a view at least. Every requested view is sent, or else all who want it synthesise."""
    link = problem.link
    nats, snr_per_j = link.rate_bps * nats_per_bps(link), link.gains.T / (link.noise_w * link.slot_s)

    def refine(_: int, log_level: jax.Array) -> jax.Array:
        """Newton's method on a convex rate, from above."""
        used = jnp.log(snr_per_j) + log_level[:, None]
        rate, slope = matmul(jnp.maximum(used, 0), link.probabilities), matmul(1.0 * (used > 0), link.probabilities)
        return log_level - (rate - nats) / slope

    first = nats - jnp.log(matmul(snr_per_j, link.probabilities))
    level_j = jnp.exp(jax.lax.fori_loop(0, _WATER_FILLING_STEPS, refine, first))[:, None]
    # The dual value of one user alone, which is valid at any water level.
    used = jnp.maximum(jnp.log(level_j * snr_per_j), 0)
    margin = 1 - _MARGIN * jnp.finfo(used.dtype).eps
    alone_j = level_j[:, 0] * (nats * margin - matmul(used + jnp.expm1(-used), link.probabilities))
    can_synthesise = problem.windows().left.any(axis=1)
    all_synthesise_j = jnp.where(problem.own, jnp.where(can_synthesise, problem.user_cost_j, jnp.inf)[:, None], 0)
    synthesis_j = jnp.minimum(problem.view_cost_j, all_synthesise_j.sum(axis=0)).sum()
    return jnp.where(jnp.isfinite(alone_j), jnp.maximum(alone_j, 0), 0).max() + synthesis_j * margin
