"""The optimality conditions of Problem 3, linearised. Newton's method and the derivatives both solve them.

With prices of time nu and a barrier weight mu, the conditions are

    mean(share * nats) = need + surplus,    sum over views of share = 1,    slack = nu - phi(multipliers),
    share * slack = mu,                     multipliers * surplus = PAIR_BARRIER * mu,
    marginal(power) + the bounds' signed slacks = 1,    a bound's distance * its slack = a weight that falls with mu.

Each state is eliminated in closed form, which leaves one P x P system in the multipliers.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from mvvjax.allocation.problem import Iterate, ScaledProblem
from mvvjax.jaxtools.cholesky import cholesky
from mvvjax.jaxtools.products import combined_rows
from mvvjax.radio.streams import Filling
from mvvjax.shapes import PairByPair, PerPair, SentByState

# The rate constraints' barrier weight against the time shares'. A light one nearly halves the number of steps.
PAIR_BARRIER = 0.05


class System(NamedTuple):
    problem: ScaledProblem
    point: Iterate  # with 1 in place of padding's zeros, so that it can divide
    filling: Filling
    weight: SentByState  # share / slack
    blend: SentByState  # the weights as shares of their state's total
    response: SentByState  # of power to its marginal value
    factor: PairByPair  # Cholesky's


def barrier_count(problem: ScaledProblem) -> jax.Array:
    """The duality gap of a centred point, in units of its barrier weight."""
    dtype = problem.required_nats.dtype
    return problem.takes_time.sum(dtype=dtype) + PAIR_BARRIER * problem.used.sum(dtype=dtype)


def linearise(
    problem: ScaledProblem,
    point: Iterate,
    filling: Filling,
    damping: jax.Array | float = 0.0,
    inertia: jax.Array | float = 0.0,
) -> System:
    """`damping` [P] is added to each pair's surplus in the matrix, and so shortens that pair's step.

    `inertia` resists a change of the time shares. Tied views, whose slack is near zero, would otherwise drown the
    rest of the matrix in rounding.
    """
    weight = point.share / (point.slack + inertia * point.share)
    blend = weight / weight.sum(axis=0)
    stiffness = problem.curvature(point.multipliers, filling.slope) * filling.power
    stiffness += problem.limit.stiffness(filling.power, point.power_slacks)
    response = filling.power / jnp.where(filling.power > 0, stiffness, 1)
    # As a sum: the total less a view's own weight cancels near the optimum.
    others = combined_rows(1 - jnp.eye(len(weight), dtype=weight.dtype), weight)
    matrix = problem.rate_matrix(filling, blend, weight, others, point.share * response)

    used = problem.used
    safe = point._replace(
        multipliers=jnp.where(used, point.multipliers, 1),
        surplus=jnp.where(used, point.surplus, 1),
        share=jnp.where(problem.takes_time, point.share, 1),
    )
    matrix = with_diagonal(problem, matrix, (safe.surplus + damping) / safe.multipliers)
    return System(problem, safe, filling, weight, blend, response, cholesky(matrix))


def with_diagonal(problem: ScaledProblem, matrix: PairByPair, diagonal: PerPair) -> jax.Array:
    """A `rate_matrix` plus a diagonal, which must be positive for padding too."""
    used, identity = problem.used, jnp.eye(len(diagonal), dtype=matrix.dtype)
    matrix = jnp.where(used[:, None] & used, matrix, 0) * (1 + problem.rounding * identity)
    return matrix + identity * diagonal


def relative_to_price(system: System, value: SentByState) -> jax.Array:
    """Each view's `value` [n, S] less the change of price that keeps its state's shares summing to 1."""
    return value - (system.blend * value).sum(axis=0)


def direction(
    system: System,
    value: SentByState,
    marginal: SentByState | None,
    shortfall: PerPair,
    slack_change: SentByState,
    surplus_change: PerPair,
) -> Iterate:
    """The change of each part of the point, where the conditions are off by these amounts.

    `value` [n, S] raises phi, `marginal` [n, S] the worth of power, and `shortfall` [P] the need. The other two are the
    changes of slack and surplus that would satisfy the barrier conditions if shares and multipliers stood still. The
    change of `power_slacks` is left out: it follows from that of the power.
    """
    problem, point, filling = system.problem, system.point, system.filling
    groups = problem.groups
    lead = relative_to_price(system, value + slack_change)
    gained = groups.spread(system.weight * lead) * filling.nats
    if marginal is not None:
        gained += groups.spread(point.share * system.response * marginal) * filling.slope
    gained = problem.mean(gained)
    multipliers = cho_solve((system.factor, True), jnp.where(problem.used, shortfall + surplus_change - gained, 0))
    lead = relative_to_price(system, lead + groups.weighted_total(multipliers, filling.nats))
    share = system.weight * lead
    return Iterate(
        multipliers,
        jnp.where(problem.used, surplus_change - point.surplus / point.multipliers * multipliers, 0),
        share,
        jnp.where(problem.takes_time, slack_change - point.slack / point.share * share, 0),
        system.response * (groups.weighted_total(multipliers, filling.slope) + (0 if marginal is None else marginal)),
    )
