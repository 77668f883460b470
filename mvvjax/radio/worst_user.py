"""Multicast as a base station sends it: in each state a view has one MCS, which its weakest user there can decode."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from mvvjax.jaxtools.arrays import is_traced, pytree
from mvvjax.radio.cap import Cap
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.radio import Radio
from mvvjax.shapes import NumPyOrJax, Scalar, SentByState, StateByUser


@pytree
@dataclass(frozen=True, eq=False)
class WorstUserRadio(Radio):
    max_spectral_efficiency: Scalar | None

    is_worst_user: ClassVar[bool] = True

    def limit_w(self, gains: StateByUser) -> PowerLimit:
        limit = super().limit_w(gains)
        return limit if self.max_spectral_efficiency is None else Cap(math.log(2) * self.max_spectral_efficiency, limit)


def least_gains(gains: StateByUser, member: Bool[NumPyOrJax, "n K"]) -> SentByState:
    """Of each group in each state; 0 for a group with no user."""
    if is_traced(gains, member):
        of_members = jnp.where(member[:, :, None], gains.T[None], jnp.inf)
        return jnp.where(member.any(axis=1, keepdims=True), of_members.min(axis=1), 0)
    least = np.zeros((len(member), len(gains)))
    for group in np.flatnonzero(member.any(axis=1)):
        least[group] = gains.T[member[group]].min(axis=0)
    return least
