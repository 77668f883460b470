"""When a Newton method has done what it was asked."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mvvjax.allocation.certificate import Certificate
from mvvjax.allocation.problem import ScaledProblem
from mvvjax.jaxtools.products import matmul
from mvvjax.shapes import Flag, PerPair, Scalar

# The last digits of a degenerate problem are not worth a long run.
GOOD_ENOUGH_GAP = 1e-7
_TIGHTEST_GAP = 1e-12
# The rounding margins of both bounds, with room to spare, and the gap beyond which they are no excuse.
_MARGINS_IN_GAP, _MOST_FLOOR = 4, 1e-3


class Goal(NamedTuple):
    """A relative gap of `tolerance`, or a lower bound past `cutoff`.

    While `threshold` lies between the bounds the run goes on, so that an energy a hair from a budget is decided.
    """

    tolerance: Scalar
    cutoff: Scalar
    threshold: Scalar

    def wanted_gap(self, problem: ScaledProblem, multipliers: PerPair, proof: Certificate) -> jax.Array:
        """Never less than the certificate's own margins let it show."""
        margin = problem.rounding + problem.limit.rate_margin
        floor = _MARGINS_IN_GAP * margin * matmul(problem.required_nats, multipliers) / proof.spent.sum()
        undecided = (proof.lower <= self.threshold) & (self.threshold < proof.upper)
        undecided &= proof.gap <= jnp.maximum(self.tolerance, floor)
        wanted = jnp.where(undecided, jnp.minimum(self.tolerance, _TIGHTEST_GAP), self.tolerance)
        return jnp.maximum(wanted, jnp.fmin(floor, _MOST_FLOOR))

    def is_met(self, problem: ScaledProblem, multipliers: PerPair, proof: Certificate) -> Flag:
        return (proof.gap <= self.wanted_gap(problem, multipliers, proof)) | (proof.lower >= self.cutoff)
