"""A highest modulation and coding scheme (MCS). To a stream with one gain it is a peak power in each state."""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from mvvjax.jaxtools.arrays import namespace, pytree
from mvvjax.jaxtools.products import quotient
from mvvjax.radio import capacity
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.peak import Peak
from mvvjax.shapes import Floats, PerState, Scalar, SentByState


@pytree
@dataclass(frozen=True, eq=False)
class _PeakOfCap(Peak):
    caps_rate: ClassVar[bool] = True


@pytree
@dataclass(frozen=True, eq=False)
class Cap(PowerLimit):
    """A link's limit, before its views have gains. `Streams` take what `for_gains` or `on_power` gives."""

    nats: Scalar  # for each use of the channel
    inner: PowerLimit

    is_bounded: ClassVar[bool] = True
    caps_rate: ClassVar[bool] = True

    @property
    def highest(self) -> Scalar | float:
        return self.inner.highest

    @property
    def on_power(self) -> PowerLimit:
        return self.inner

    def with_power_limit(self, limit: PowerLimit) -> "Cap":
        return dataclasses.replace(self, inner=limit)

    def times(self, factor: Scalar | float) -> "Cap":
        return self.with_power_limit(self.inner.times(factor))

    def in_units(self, unit_w: Scalar | float, result_eps: Scalar | float = 0.0) -> "Cap":
        return self.with_power_limit(self.inner.in_units(unit_w, result_eps))

    def by_state(self) -> tuple[Floats, ...]:
        return self.inner.by_state()

    def with_states(self, tables: tuple[Floats, ...]) -> "Cap":
        return self.with_power_limit(self.inner.with_states(tables))

    def for_gains(self, gain: SentByState) -> Peak:
        most_snr = capacity.snr_for(jnp.minimum(self.nats, math.log(jnp.finfo(gain.dtype).max) / 2))
        # Where nobody hears, no power is sent and any peak will do. A low one loosens no bound.
        heard = jnp.where(gain > 0, gain, jnp.where(gain.any(), gain.max(), 1))
        return _PeakOfCap(self.inner.clipped(quotient(most_snr * jnp.ones_like(heard), heard)))

    def capped(self, nats: Floats) -> Floats:
        return namespace(nats, self).minimum(nats, self.nats)

    def most_mean_power(self, probability: PerState) -> Scalar | float:
        return self.inner.most_mean_power(probability)

    def highest_nats(self, gain: Floats) -> Floats:
        return self.capped(self.inner.highest_nats(gain))

    def most_nats(self, gain: Floats, probability: PerState) -> Floats:
        return (self.highest_nats(gain) * probability).sum(axis=1)
