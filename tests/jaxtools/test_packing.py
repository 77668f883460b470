"""A packed batch against each item alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mvvjax.jaxtools import packing
from mvvjax.jaxtools.modes import own_modes
from mvvjax.jaxtools.packing import Packing, packed_while_loop


def collatz(number, factor, how, count_step=lambda: None):
    def step(factor, state):
        number, steps, total = state
        count_step()
        return jnp.where(number % 2, factor * number + 1, number // 2), steps + 1, total + 1 / number

    return packed_while_loop(lambda state: state[0] > 1, step, factor, (number, 0, jnp.float32(0)), how)


def by_hand(number, factor):
    met = []
    while number > 1:
        met.append(number)
        number = factor * number + 1 if number % 2 else number // 2
    return 1, len(met), sum(1 / each for each in met)


@pytest.mark.parametrize("how", [Packing(1, 1), Packing(6, 1), Packing(4, 3), Packing(1000, 2)])
@pytest.mark.parametrize("factors", [3, np.tile([3, 1], 50)])
@own_modes()
def test_each_item_ends_as_it_would_alone(how, factors, monkeypatch):
    monkeypatch.setattr(packing, "_FILLING_BYTES", 0)
    numbers = np.random.default_rng(0).integers(1, 60, 100)
    ends = jax.jit(jax.vmap(lambda *own: collatz(*own, how), (0, 0 if np.ndim(factors) else None)))(numbers, factors)
    expected = [by_hand(*each) for each in zip(numbers, np.broadcast_to(factors, 100), strict=True)]
    np.testing.assert_allclose(np.transpose(ends), expected, rtol=1e-5)


@own_modes()
def test_one_slow_item_keeps_few_lanes_waiting_and_a_light_batch_is_not_packed(monkeypatch):
    def lane_steps(lanes):
        steps = []
        count = lambda: jax.debug.callback(lambda: steps.append(lanes))  # noqa: E731
        jax.block_until_ready(jax.vmap(lambda number: collatz(number, 3, Packing(8, 1), count))(numbers))
        jax.effects_barrier()
        return sum(steps)

    numbers = np.array([9] * 63 + [27])  # which take 19 steps, and 111
    assert lane_steps(64) == 64 * 111
    monkeypatch.setattr(packing, "_FILLING_BYTES", 0)
    assert lane_steps(8) <= 64 * 20 + 8 * (111 - 19)
