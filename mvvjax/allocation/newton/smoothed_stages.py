"""How the smoothed method's temperature, barrier and sample change from one stage to the next.

A width is a temperature in units of the spread of phi. Smoothing costs about the square of the width.
"""

from typing import NamedTuple

import jax.numpy as jnp

from mvvjax.allocation.newton.smoothed_dual import Sums
from mvvjax.jaxtools.trees import choose
from mvvjax.shapes import Count, Flag, Scalar

_FIRST_WIDTH, _WARM_WIDTH = 0.3, 0.02
# The width falls fast until its square is this share of the gap wanted, or it is this many times the pairs over the
# states. Any narrower, and too few states are near a tie to show the curvature, so the priors do the rest.
FAST_FALL, _SLOW_FALL, _WIDTH_SQUARED_PER_GAP, _WIDTH_PER_PAIR = 0.25, 0.88, 0.3, 0.03
# A sample needs this many states for each pair, over the width squared. One that settles slowly grows.
_SAMPLE_PER_PAIR, _SAMPLE_PATIENCE, _SAMPLE_GROWTH = 0.1, 8, 4
# The barrier's gap, against the width squared, and at least against the gap wanted. Alone, it falls by a factor.
_BARRIER_PER_WIDTH_SQUARED, _BARRIER_PER_GAP, _BARRIER_FALL = 0.3, 0.1, 0.1
# A barrier that cannot fall under this share of itself is at its floor.
_BARRIER_AT_FLOOR = 0.9
# A loss under this share of the gap wanted needs no sharper stage.
_SMALL_LOSS = 0.25


class Stage(NamedTuple):
    width: Scalar
    barrier: Scalar
    sampled_blocks: Count  # 0 for all the states
    sharpness: Scalar  # 1 / width, summed over the stages that the prior holds and this one
    passes: Count

    @property
    def is_sample(self) -> Flag:
        return self.sampled_blocks > 0


class Advance(NamedTuple):
    stage: Stage
    is_due: Flag  # the last stage has ended, and this one follows it
    is_sharper: Flag


class Stages(NamedTuple):
    energy: Scalar  # an estimate of the optimum
    pairs: Scalar
    states: int
    block_states: int
    most_sampled_blocks: int

    def first(self, is_warm: Flag) -> Stage:
        zero = jnp.zeros_like(self.energy)
        return self._at(zero + jnp.where(is_warm, _WARM_WIDTH, _FIRST_WIDTH), zero, jnp.int32(0), zero)

    def after(self, stage: Stage, sums: Sums, wanted_gap: Scalar, is_centred: Flag, is_hopeless: Flag) -> Advance:
        is_sample, wanted = stage.is_sample, wanted_gap * sums.means.spent.sum()
        sharpens = is_centred & (is_sample | (sums.loss > _SMALL_LOSS * wanted))
        narrowest = jnp.maximum(
            jnp.sqrt(_WIDTH_SQUARED_PER_GAP * wanted_gap), _WIDTH_PER_PAIR * self.pairs / self.states
        )
        fall = jnp.clip(narrowest / stage.width, FAST_FALL, _SLOW_FALL)
        width = stage.width * jnp.where(sharpens, jnp.where(is_sample, FAST_FALL, fall), 1)
        grown = stage.sampled_blocks * jnp.where(is_centred, 1, _SAMPLE_GROWTH)
        least_blocks = jnp.where(is_sample & jnp.logical_not(is_hopeless), grown, self.most_sampled_blocks + 1)
        least_barrier = _BARRIER_PER_GAP * wanted / self.pairs
        sharper = self._at(width, least_barrier, least_blocks, jnp.where(is_sample, 0, stage.sharpness))
        lighter = stage._replace(barrier=jnp.clip(least_barrier, _BARRIER_FALL * stage.barrier, stage.barrier))
        following = choose(sharpens | is_sample, sharper, lighter)
        is_slow = is_sample & (stage.passes >= _SAMPLE_PATIENCE) | is_hopeless
        lightens = is_centred & (following.barrier < _BARRIER_AT_FLOOR * stage.barrier)
        return Advance(following, is_slow | sharpens | lightens, sharpens)

    def _at(self, width: Scalar, least_barrier: Scalar, least_blocks: Count, held_sharpness: Scalar) -> Stage:
        enough = jnp.ceil(_SAMPLE_PER_PAIR * self.pairs / (width * width * self.block_states))
        blocks = jnp.maximum(jnp.minimum(enough, self.most_sampled_blocks + 1).astype(jnp.int32), least_blocks)
        barrier = jnp.maximum(_BARRIER_PER_WIDTH_SQUARED * width * width * self.energy / self.pairs, least_barrier)
        sampled_blocks = jnp.where(blocks <= self.most_sampled_blocks, blocks, 0)
        return Stage(width, barrier, sampled_blocks, held_sharpness + 1 / width, jnp.int32(0))
