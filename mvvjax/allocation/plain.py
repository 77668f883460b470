"""The allocation for concrete inputs: the pairs are found on the host, and the results are NumPy float64."""

import numpy as np

from mvvjax.allocation.attempts import Attempt, attempt_in_turn, plain_forms
from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import KernelResult
from mvvjax.allocation.pairs import Pairs, fitted_pairs, nats_per_bps, pair_problem_of
from mvvjax.allocation.result import allocation_of
from mvvjax.allocation.shapes import UserByState
from mvvjax.allocation.sizes import Size, check_room, compiler_options_for
from mvvjax.allocation.working_set import run_attempt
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
    gain_per_w: UserByState | None = None,
) -> tuple[KernelResult, Pairs]:
    states = len(link.probabilities)
    pairs = fitted_pairs(y, states, tight_padding)
    gains_bytes, size = 24 * len(pairs.user) * states, Size(len(pairs.user), len(pairs.column))
    check_fits(gains_bytes, "channel.samples", f"{pairs.used.sum():,} (user, view) pairs in {states:,} states", _ADVICE)
    pair_problem, warm_w = pair_problem_of(y, link, pairs, gain_per_w), np.zeros(size.pairs)
    if warm_start is not None:
        warm_w = pairs.gather(warm_start) / (link.slot_s * nats_per_bps(link))
    arguments = pair_problem, warm_w, np.float64(cutoff_j / link.slot_s), config
    options = compiler_options_for(len(y), states)

    def run(attempt: Attempt, earlier: KernelResult | None) -> KernelResult:
        check_room(attempt.size, states, "channel.samples", _ADVICE, attempt.is_smoothed)
        static = {"views": size.views, "attempt": attempt, "compiler_options": options}
        return run_in(config.precision, run_attempt, *arguments, earlier, **static)

    least_nats = pair_problem.required_nats.min(where=pairs.used, initial=np.inf)
    return attempt_in_turn(
        size, states, config, plain_forms(states, config, least_nats, link.peak_power_w is not None), run
    ), pairs


def allocate_plain(
    y: np.ndarray,
    link: Link,
    config: AllocatorConfig,
    warm_start: np.ndarray | None,
    history: bool,
    tight_padding: bool = False,
    cutoff_j: float = np.inf,
) -> Allocation:
    result, pairs = solve_pairs(y, link, config, warm_start, cutoff_j, tight_padding)
    if config.precision != "float64":
        result = cast(result, np.float64)
    return allocation_of(result, pairs, link, y.shape, history)
