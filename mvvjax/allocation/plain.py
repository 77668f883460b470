"""The allocation for concrete inputs: the pairs are found on the host, and the results are NumPy float64."""

import numpy as np

from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import KernelResult, solve_pair_problem
from mvvjax.allocation.pairs import PairProblem, Pairs, fitted_pairs, nats_per_bps, pair_problem_of
from mvvjax.allocation.result import allocation_of
from mvvjax.allocation.sizes import Size, check_room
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
    config: AllocatorConfig,
    warm_start: np.ndarray | None = None,
    cutoff_j: float = np.inf,
    tight_padding: bool = False,
) -> tuple[KernelResult, Pairs]:
    states = len(link.probabilities)
    pairs = fitted_pairs(y, states, tight_padding)
    gains_bytes, views = 24 * len(pairs.user) * states, len(pairs.column)
    check_fits(gains_bytes, "channel.samples", f"{pairs.used.sum():,} (user, view) pairs in {states:,} states", _ADVICE)
    with np.errstate(over="ignore"):  # the result's status reports it
        pair_problem = pair_problem_of(y, link, pairs)
    warm_w = 0 * pair_problem.view.astype(float)
    if warm_start is not None:
        warm_w = pairs.gather(warm_start) / (link.slot_s * nats_per_bps(link))
    cutoff_w = np.float64(cutoff_j / link.slot_s)

    def solve(part: PairProblem, places: np.ndarray | slice) -> KernelResult:
        check_room(Size(len(part.required_nats), views), states, "channel.samples", _ADVICE)
        arguments = part, warm_w[places], cutoff_w, config
        return run_in(config.precision, solve_pair_problem, *arguments, views=views, compiler_options=SMALL_STEPS)

    # Smoothing gives every pair a say, so none can be left out.
    if len(pairs.user) > MOST_PAIRS_AT_ONCE and config.smoothing is None and pairs.used.sum() > 0:
        return solve_by_weakest(pair_problem, solve, cutoff_w), pairs
    return solve(pair_problem, slice(None)), pairs


def allocate_plain(
    y: np.ndarray,
    link: Link,
    config: AllocatorConfig,
    warm_start: np.ndarray | None,
    history: bool,
    tight_padding: bool = False,
) -> Allocation:
    result, pairs = solve_pairs(y, link, config, warm_start, tight_padding=tight_padding)
    if config.precision != "float64":
        result = cast(result, np.float64)
    return allocation_of(result, pairs, link, y.shape, history)
