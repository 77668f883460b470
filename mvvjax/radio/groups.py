"""The multicast groups: which view each (user, view) pair receives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.jaxtools.arrays import namespace
from mvvjax.jaxtools.products import combined_rows
from mvvjax.shapes import Flag, IndexPerPair, PairMask, PerPair, PerSent, SentByPair


class Groups(NamedTuple):
    view: IndexPerPair
    member: SentByPair  # 0 or 1; a padding pair belongs to none

    def total(self, per_pair: jax.Array) -> jax.Array:
        """Sums [P, ...] over each view's pairs."""
        return combined_rows(self.member, per_pair)

    def weighted_total(self, weight: PerPair, per_pair: jax.Array) -> jax.Array:
        return combined_rows(self.member * weight, per_pair)

    def largest(self, per_pair: PerPair, empty: float) -> PerSent:
        return namespace(self, per_pair).where(self.member > 0, per_pair, empty).max(axis=1)

    def spread(self, per_view: jax.Array) -> jax.Array:
        """Gives each pair its view's entry of [n, ...]."""
        return per_view.at[self.view].get(mode="promise_in_bounds")

    def likely_slack(self, log_gain: PerPair) -> PerPair:
        """Orders the pairs, from those whose rate is most likely to bind.

        That is how far each lies above its view's weakest. The more users a view has, the narrower the band that binds.
        """
        above_weakest = log_gain + self.largest(-log_gain, -jnp.inf)[self.view]
        return above_weakest * self.member.sum(axis=1)[self.view] ** 0.5


class SparseGroups(Groups):
    """For many views with few members each. On a CPU it adds up the pairs, which is quicker than a matrix product.

    A GPU would add them in an order that changes from run to run.
    """

    def total(self, per_pair: jax.Array) -> jax.Array:
        def added(per_pair: jax.Array) -> jax.Array:
            nothing = jnp.zeros((len(self.member), *per_pair.shape[1:]), per_pair.dtype)
            return nothing.at[self.view].add(per_pair, mode="promise_in_bounds")

        return lax.platform_dependent(per_pair, cpu=added, default=super().total)

    def weighted_total(self, weight: PerPair, per_pair: jax.Array) -> jax.Array:
        return self.total(weight[:, None] * per_pair)


class FullGroups(SparseGroups):
    """Every user is in every group, and the pairs are in the order of the users. So nothing need be looked up."""

    def total(self, per_pair: jax.Array) -> jax.Array:
        return per_pair.reshape(-1, len(self.member), *per_pair.shape[1:]).sum(axis=0)

    def spread(self, per_view: jax.Array) -> jax.Array:
        return jnp.tile(per_view, (len(self.view) // len(per_view), *[1] * (per_view.ndim - 1)))


def groups_of(view: IndexPerPair, used: PairMask | Flag, views: int, dtype: jax.typing.DTypeLike) -> Groups:
    return Groups(view, ((view == namespace(view).arange(views)[:, None]) & used).astype(dtype))
