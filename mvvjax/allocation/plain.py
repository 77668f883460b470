"""The allocation for concrete inputs: the pairs are found on the host, and the results are NumPy float64."""

import numpy as np

from mvvjax.allocation.attempts import Attempt, attempt_in_turn
from mvvjax.allocation.config import AllocatorConfig, plain_forms
from mvvjax.allocation.kernel import KernelResult
from mvvjax.allocation.pairs import Demand, Layout, pairs_of, warm_levels_w
from mvvjax.allocation.sizes import Padding, check_room, compiler_options_for, size_for
from mvvjax.allocation.working_set import run_attempt
from mvvjax.jaxtools.floats import cast
from mvvjax.jaxtools.programs import run_in
from mvvjax.model.memory import check_fits
from mvvjax.radio.link import Link
from mvvjax.shapes import Scalar, UserByView

_ADVICE = "use fewer channel states or users"


def solve(
    demand: Demand,
    link: Link,
    config: AllocatorConfig,
    warm_start: UserByView | None,
    cutoff_w: Scalar,
    padding: Padding,
) -> tuple[Layout, KernelResult]:
    states = len(link.probabilities)
    size = size_for(demand.y, states, padding).on(link)
    pairs = pairs_of(demand.y, size)
    work = f"{pairs.pair_count():,} (user, view) pairs in {states:,} states"
    check_fits(24 * size.pairs * states, "channel.samples", work, _ADVICE)
    pair_problem = pairs.problem(demand, link)
    arguments = pair_problem, warm_levels_w(warm_start, link, pairs), np.float64(cutoff_w), config
    options = compiler_options_for(len(demand.y), states, padding)

    def run(attempt: Attempt, earlier: KernelResult | None) -> KernelResult:
        check_room(attempt.size, states, "channel.samples", _ADVICE, attempt.is_smoothed)
        static = {"views": size.views, "attempt": attempt, "compiler_options": options}
        # Every command needs this program. A caller's own optimiser has no text that would tell it from another.
        static["is_kept"] = config.optimiser is None
        return run_in(config.precision, run_attempt, *arguments, earlier, **static)

    least_nats = pair_problem.required_nats.min(where=pair_problem.required_nats > 0, initial=np.inf)
    result = attempt_in_turn(size, states, config, plain_forms(link, config, least_nats), run)
    return pairs, result if config.precision == "float64" else cast(result, np.float64)
