"""The channel states in blocks that fit a cache, followed by a sample of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mvvjax.allocation.problem import ScaledProblem
from mvvjax.shapes import NumPyOrJax

# A larger sample saves too little over a pass through all the states.
_STATES_PER_SAMPLED = 3
# Multiples of this, modulo 2^32, spread evenly however many are taken: it is 2^32 over the golden ratio.
_GOLDEN_STRIDE = np.uint32(2_654_435_769)


class StateBlocks(NamedTuple):
    tables: tuple[jax.Array, ...]  # the problem's `by_state`, each as [blocks, rows, B]
    probability: Float[NumPyOrJax, "blocks B"]  # 0 for padding, and 1 / B in the sample


def block_counts(states: int, block_states: int) -> tuple[int, int]:
    """How many blocks hold all the states, and how many more hold the sample."""
    return -(-states // block_states), states // (block_states * _STATES_PER_SAMPLED)


def in_blocks(problem: ScaledProblem, block_states: int) -> StateBlocks:
    """Any leading part of the sample follows the probabilities, in whatever order the states come."""
    states = len(problem.probability)
    whole, sampled = block_counts(states, block_states)
    draws = jnp.arange(1, sampled * block_states + 1, dtype=jnp.uint32) * _GOLDEN_STRIDE
    cumulative = jnp.cumsum(problem.probability)
    sample = jnp.searchsorted(cumulative, draws.astype(cumulative.dtype) * 2.0**-32 * cumulative[-1])
    index = jnp.concatenate([jnp.arange(whole * block_states, dtype=sample.dtype), sample]).clip(max=states - 1)
    probability = jnp.concatenate(
        [jnp.pad(problem.probability, (0, whole * block_states - states)), jnp.full(len(sample), 1 / block_states)]
    )

    def blocked(table: jax.Array) -> jax.Array:
        rows = jnp.arange(len(table), dtype=index.dtype)[:, None]
        return table.at[rows, index.reshape(-1, 1, block_states)].get(mode="promise_in_bounds")

    return StateBlocks(tuple(map(blocked, problem.by_state())), probability.reshape(-1, block_states))


def joined(table: jax.Array, states: int) -> jax.Array:
    """[n, S], from [blocks, n, B]."""
    return table.swapaxes(0, 1).reshape(table.shape[1], -1)[:, :states]
