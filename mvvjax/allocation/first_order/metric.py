"""The norm in which the projected-gradient methods step and project.

The smoothed dual is far stiffer in a view's water level, the sum of its multipliers, than in how its users share it.
So the metric is a diagonal plus, for each view, a stiffness on that sum. It bounds the Hessian near a given point.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.radio.groups import Groups
from mvvjax.radio.streams import Filling
from mvvjax.shapes import PerPair, PerSent, Scalar

# Users with equal gains have no curvature between them, so the diagonal gets this share of the level's.
_LEAST_DIAGONAL = 1e-4
# A view may win time within a round, so each counts with at least this part of an equal share.
_LEAST_SHARE = 0.25


class Metric(NamedTuple):
    groups: Groups
    diagonal: PerPair
    of_level: PerSent

    def _tension(self, free: jax.Array, excess: jax.Array) -> jax.Array:
        """The force on each pair with which its view's level resists a change of `excess` [n]."""
        compliance = 1 / self.of_level + self.groups.total(free / self.diagonal)
        return self.groups.spread(excess / compliance) / self.diagonal

    def ascent(self, gradient: jax.Array) -> jax.Array:
        """The inverse of the metric times the gradient."""
        step, used = gradient / self.diagonal, self.groups.member.sum(axis=0)
        return used * (step - self._tension(used, self.groups.total(step)))

    def project(self, point: jax.Array) -> jax.Array:
        """The nearest multipliers that are not negative. Lifting some to zero lowers the others of their view."""

        def clamp(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            free = state[0]
            lowered = point - self._tension(free, self.groups.total(-point * (1 - free)))
            still_free = free * (lowered > 0)
            return still_free, still_free * lowered, (still_free != free).any()

        first: tuple[jax.Array, ...] = self.groups.member.sum(axis=0) * (point > 0), point, jnp.array(True)
        return lax.while_loop(lambda state: state[2], clamp, first)[1]


def metric_at(problem: ScaledProblem, point: Iterate, filling: Filling, temperature: Scalar) -> Metric:
    groups = problem.groups
    share = jnp.maximum(point.share, _LEAST_SHARE / problem.sent.sum())
    level, members = groups.total(point.multipliers), groups.member.sum(axis=1)
    split = jnp.where(problem.used, point.multipliers / groups.spread(level), 0)
    bending = problem.curvature(point.multipliers, filling.slope)
    diagonal, of_level = 0 * split, groups.largest(problem.required_nats, 1) / jnp.where(level > 0, level, 1)
    # Time moves with the nats, and power with their slopes. Each splits into the view's mean and a user's departure.
    for values, weight in (
        (filling.nats, share / temperature),
        (filling.slope, jnp.where(bending > 0, share / bending, 0)),
    ):
        mean = groups.weighted_total(split, values)
        of_level += problem.mean(weight * mean**2)
        diagonal += problem.mean(groups.spread(members[:, None] * weight) * (values - groups.spread(mean)) ** 2)
    return Metric(groups, diagonal + _LEAST_DIAGONAL * groups.spread(of_level), of_level)
