"""Says in words why no valid answer exists, and what would make one."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.model.errors import named_users
from mvvjax.radio.link import Link
from mvvjax.selection.conclusion import solution_for
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.selection.search.least_peak import least_peak_w, with_peak
from mvvjax.selection.search.local_search import branch_and_descend, find_a_good_one

# A user out of reach is a proof that takes no search. The peak that would do takes several, which are quick up to here.
_MOST_USERS_TO_SEARCH = 5


def explain_infeasible(problem: SelectionProblem, request: SolveRequest, may_search: bool) -> str:
    """Without `may_search`, it says only what takes no allocation to find."""
    zero_gain = np.flatnonzero((problem.link.probabilities @ problem.link.gains == 0) & problem.must_serve)
    if len(zero_gain):
        return f"The gain of {named_users(zero_gain)} is 0 in every state, so no power is enough."
    stranded = np.flatnonzero(~problem.menus.windows().any.any(axis=1) & problem.must_serve)
    if len(stranded) and problem.given is None and not problem.is_for_utility:
        return f"users.max_distance blocks: {named_users(stranded)} cannot reach a camera on each side."
    if problem.given is not None:
        stranded = np.flatnonzero((problem.menus.reach == 0) & (problem.given.sum(axis=1) == 2))
    if len(stranded):
        needed = _at_least(problem.menus.user_synthesis_j[stranded].max())
        return f"budget.user_j blocks: {named_users(stranded)} must synthesise, which takes up to {needed}."
    far = np.flatnonzero(problem.out_of_reach())
    if not len(far):
        return _what_blocks(problem, request, may_search)
    may_search &= problem.given is not None or len(problem.menus.wanted) <= _MOST_USERS_TO_SEARCH
    share = problem.link.most_rate_bps()[far].max() / problem.menus.least_rate_bps
    at = "at the peak power" if problem.link.limit.on_power.is_bounded else "at the highest MCS"
    least = "least " * bool(np.ptp(problem.menus.rate_bps))
    key = "utility.unserved" if problem.is_for_utility else "energy.unserved_j"
    return (
        f"{_what_blocks(problem, request, may_search)} Even alone, {at} in every slot, {named_users(far)} "
        f"would get {'at most ' * (len(far) > 1)}{math.floor(1000 * share) / 10:g}% of the {least}rate."
        + f" {key} lets a user be left out."
        * (problem.given is None)
    )


def _what_blocks(problem: SelectionProblem, request: SolveRequest, may_search: bool) -> str:
    link, key = problem.link, problem.link.limit_keys
    budget = f"budget.server_j blocks: it is {float(problem.budget_j):.4g} J"
    peak = _limit_blocks(link) if link.limit.is_bounded else ""
    if not peak and problem.budget_j == math.inf:
        return f"No power would do: {_why_no_power_would_do(link)}"
    is_peak = bool(peak) and (not problem.is_for_utility or problem.out_of_reach().any())
    blocks = peak if is_peak else f"budget.server_j or {key} blocks" if peak else budget
    if not may_search:
        return f"{blocks}."
    with suppress(clock.TimeUp), clock.until(request.deadline):
        if is_peak or peak and _least_server_j(problem, request) == math.inf:
            blocks = peak
            return f"{peak}, and {_what_peak_would_do(problem, request)}"
        blocks = budget
        return f"{budget}, and {_what_would_do(problem, request)}"
    return f"{blocks}. The time limit came before it was found what would do."


def _why_no_power_would_do(link: Link) -> str:
    if link.may_never_hear_together:
        return 'under link.group_rate = "worst-user", users who share a view hear together in too few states.'
    return "the rate needs more than a float holds."


def _limit_blocks(link: Link) -> str:
    peak_w = link.radiated_w(link.limit.highest)
    values = [f"{_dbm(peak_w):.4g} dBm" if link.is_peak_in_dbm else f"{peak_w:.4g} W"] * link.limit.on_power.is_bounded
    values += [f"{link.limit.capped(math.inf) / math.log(2):.4g} bit/s/Hz"] * link.limit.caps_rate
    return f"{link.limit_keys} {'block: they are' if values[1:] else 'blocks: it is'} {' and '.join(values)}"


def _what_peak_would_do(problem: SelectionProblem, request: SolveRequest) -> str:
    search = branch_and_descend if problem.is_for_utility else find_a_good_one
    has_peak = problem.link.limit.on_power.is_bounded
    unlimited_j = _least_server_j(with_peak(problem, None), request, search) if has_peak else math.inf
    if unlimited_j == math.inf and problem.link.limit.caps_rate:
        return "no power was found at which the views fit into the slot."
    if unlimited_j == math.inf:
        return _why_no_power_would_do(problem.link)
    if not problem.affords(unlimited_j):
        return f"no peak would do: without one, budget.server_j would need to be {_at_least(unlimited_j)}."
    enough_w = problem.link.radiated_w(least_peak_w(problem, request.meter))
    if enough_w == math.inf:
        return "no peak was found that would do."
    if problem.link.is_peak_in_dbm:
        return f"{math.ceil(100 * _dbm(enough_w)) / 100:g} dBm would do."
    return f"{_at_least(enough_w, 'W')} would do."


def _dbm(power_w: float) -> float:
    return 10 * math.log10(power_w) + 30


def _what_would_do(problem: SelectionProblem, request: SolveRequest) -> str:
    least_j = _least_server_j(problem, request)
    note = f"{_at_least(least_j)} would do." if least_j < math.inf else _why_no_power_would_do(problem.link)
    poor = np.flatnonzero((problem.menus.reach == 0) & (problem.menus.user_synthesis_j > 0) & problem.must_serve)
    if len(poor) and problem.given is None:
        unlimited = problem.with_menus(reach=np.full_like(problem.menus.reach, problem.menus.grid.size - 1))
        if problem.affords(_least_server_j(unlimited, request)):
            needed = _at_least(problem.menus.user_synthesis_j[poor].max())
            note += f" So would a budget.user_j of {needed}, which lets {named_users(poor)} synthesise."
    return note


def _least_server_j(
    problem: SelectionProblem,
    request: SolveRequest,
    search: Callable[[BranchAndBound], BranchAndBound] = branch_and_descend,
) -> float:
    server_alone = problem.server_energy_alone().replace(budget_j=np.array(np.inf))
    if problem.given is not None:
        return float(solution_for(server_alone, problem.given, request).energy_j)
    return search(BranchAndBound(Evaluator(server_alone, request.meter))).best.energy_j


def _at_least(amount: float, symbol: str = "J") -> str:
    """Rounded up to four digits, so that the printed figure is itself enough."""
    unit = 10.0 ** (math.floor(math.log10(amount)) - 3)
    return f"{math.ceil(amount / unit - 1e-9) * unit:.4g} {symbol}"
