"""One pass over the states: the smoothed dual with its derivatives, and what a certificate needs.

A view's share of a slot is proportional to prior * exp(phi / temperature).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mvvjax.allocation.certificate import Means, means_of
from mvvjax.allocation.newton.state_blocks import StateBlocks
from mvvjax.allocation.problem import ScaledProblem
from mvvjax.jaxtools.logarithm import log
from mvvjax.jaxtools.products import matmul
from mvvjax.radio.streams import STEPS_FROM_LEVEL
from mvvjax.shapes import Count, Flag, NumPyOrJax, PairByPair, PerPair, Scalar, SentByState


class Tables(NamedTuple):
    """What a pass leaves for each state."""

    power: Float[NumPyOrJax, "*blocks n B"]
    share: Float[NumPyOrJax, "*blocks n B"]
    prior: Float[NumPyOrJax, "*blocks n B"]


class Sums(NamedTuple):
    means: Means
    soft_price: Scalar  # the smoothed maximum of phi
    hard_price: Scalar  # its plain maximum, at the powers that were used
    loss: Scalar  # what the shares earn under that
    drift: PerPair  # the rates' rise with the logarithm of 1 / temperature
    matrix: PairByPair


class Pass(NamedTuple):
    multipliers: PerPair
    temperature: Scalar
    sampled_blocks: Count  # 0 for all the states
    power_steps: Count  # from the last pass's powers; 0 to begin at the water levels
    renews_prior: Flag  # the last pass's shares become the prior


def _block_sums(problem: ScaledProblem, asked: Pass, earlier: Tables) -> tuple[Sums, Tables]:
    groups, multipliers, temperature = problem.groups, asked.multipliers, asked.temperature
    is_warm = asked.power_steps > 0
    guess = jnp.where(is_warm, earlier.power, problem.levels(multipliers))
    steps = jnp.where(is_warm, asked.power_steps, STEPS_FROM_LEVEL)
    filling = problem.fill(multipliers, problem.best_power(multipliers, guess, steps))

    prior = jnp.where(asked.renews_prior, earlier.share, earlier.prior)
    hard_price = filling.value.max(axis=0)
    behind = filling.value - hard_price
    weight = prior * jnp.exp(behind / temperature)
    total = _over_views(weight)
    # No share is quite zero, so that a view can always win a state back.
    share = weight / total + jnp.where(problem.takes_time, jnp.finfo(total.dtype).eps ** 2, 0)
    loss = -_over_views(share * behind)

    sums = Sums(
        means_of(problem, share, filling),
        problem.mean(hard_price + temperature * log(total)),
        problem.mean(hard_price),
        problem.mean(loss),
        problem.mean(groups.spread(share * (behind + loss) / temperature) * filling.nats),
        problem.softmax_rate_matrix(multipliers, filling, share, temperature),
    )
    return sums, Tables(filling.power, share, prior)


def _over_views(per_view: SentByState) -> jax.Array:
    return matmul(jnp.ones(len(per_view), per_view.dtype), per_view)


def first_tables(problem: ScaledProblem, blocks: int, block_states: int) -> Tables:
    even = jnp.broadcast_to(problem.takes_time.astype(problem.gain.dtype), (blocks, len(problem.sent), block_states))
    return Tables(even, even, even)


def run_pass(problem: ScaledProblem, blocks: StateBlocks, asked: Pass, tables: Tables) -> tuple[Sums, Tables]:
    whole, is_sample = len(tables.power), asked.sampled_blocks > 0
    block_sums = jax.jit(_block_sums)

    def of_block(place: Count, earlier: Tables) -> tuple[Sums, Tables]:
        at = place + whole * is_sample
        block = problem.with_states(tuple(table[at] for table in blocks.tables), blocks.probability[at])
        return block_sums(block, asked, earlier)

    # The next block is read after this one is written. Otherwise XLA copies the whole tables before each write.
    def add_block(place: Count, carry: tuple[Sums, Tables, Tables]) -> tuple[Sums, Tables, Tables]:
        sums, new = of_block(place, carry[2])
        written = jax.tree.map(
            lambda table, part: lax.dynamic_update_index_in_dim(table, part, place, 0), carry[1], new
        )
        return jax.tree.map(jnp.add, carry[0], sums), written, Tables(*(table[place + 1] for table in written))

    zero, first = jnp.int32(0), Tables(*(table[0] for table in tables))
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_block, zero, first)[0])
    count = jnp.where(is_sample, asked.sampled_blocks, whole)
    sums, tables, _ = lax.fori_loop(zero, count, add_block, (nothing, tables, first))
    return jax.tree.map(lambda total: total / jnp.maximum(asked.sampled_blocks, 1), sums), tables
