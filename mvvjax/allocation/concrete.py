"""The allocation for concrete inputs: the pairs are found on the host, and the results are NumPy float64."""

import numpy as np

from mvvjax.allocation.compact import Outcome, Settings, solve_demand
from mvvjax.allocation.pairs import Demand, Pairs, Size, check_room, demand_of, fitted_pairs, nats_per_bps
from mvvjax.allocation.result import allocation_of
from mvvjax.allocation.working_set import MOST_PAIRS_AT_ONCE, solve_by_weakest
from mvvjax.jaxtools.compiler_options import SMALL_STEPS
from mvvjax.jaxtools.floats import cast
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.link import Link
from mvvjax.model.memory import check_fits
from mvvjax.model.solution import Allocation

_ADVICE = "use fewer channel states or users"


def solve_pairs(
    y: np.ndarray,
    link: Link,
    settings: Settings,
    warm_start: np.ndarray | None = None,
    cutoff_j: float = np.inf,
    snug: bool = False,
) -> tuple[Outcome, Pairs]:
    states = len(link.probabilities)
    pairs = fitted_pairs(y, states, snug)
    gains_bytes, views = 24 * len(pairs.user) * states, len(pairs.column)
    check_fits(gains_bytes, "channel.samples", f"{pairs.used.sum():,} (user, view) pairs in {states:,} states", _ADVICE)
    with np.errstate(over="ignore"):  # the outcome's status reports it
        demand = demand_of(y, link, pairs)
    warm_w = 0 * demand.view.astype(float)
    if warm_start is not None:
        warm_w = pairs.gather(warm_start) / (link.slot_s * nats_per_bps(link))
    cutoff_w = np.float64(cutoff_j / link.slot_s)

    def solve(part: Demand, places: np.ndarray | slice) -> Outcome:
        check_room(Size(len(part.need), views), states, "channel.samples", _ADVICE)
        arguments = part, warm_w[places], cutoff_w, settings
        return run_in(settings.precision, solve_demand, *arguments, views=views, compiler_options=SMALL_STEPS)

    # Smoothing gives every pair a say, so none can be left out.
    if len(pairs.user) > MOST_PAIRS_AT_ONCE and settings.smoothing is None and pairs.used.sum() > 0:
        return solve_by_weakest(demand, solve, cutoff_w), pairs
    return solve(demand, slice(None)), pairs


def allocate_concrete(
    y: np.ndarray, link: Link, settings: Settings, warm_start: np.ndarray | None, history: bool, snug: bool = False
) -> Allocation:
    outcome, pairs = solve_pairs(y, link, settings, warm_start, snug=snug)
    if settings.precision != "float64":
        outcome = cast(outcome, np.float64)
    return allocation_of(outcome, pairs, link, y.shape, history)
