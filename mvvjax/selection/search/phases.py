"""What a search can do besides branching: take proposals of selections, and raise its bound."""

import dataclasses
from contextlib import suppress

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.selection.dc.restarts import DcOutcome, relaxed_bound, run_dc
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.evaluate.partial import BATCHED_FROM_USERS
from mvvjax.selection.menus.ways import uses_of
from mvvjax.selection.ranking import best_restart
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.selection.search.local_search import branch_and_descend
from mvvjax.selection.search.run import Search
from mvvjax.selection.shortlist.loop import rounds_on_host
from mvvjax.selection.shortlist.rounds import shown_j

# The counted work in which a small cell is nearly always proven, before `shortlist` would be compiled.
_SMALL_CELL_WORK = 2000
# `shortlist` gets at most this share of the time left. The DC loop takes over this many times as long, or is not begun.
_SHORTLIST_SHARE, _DC_PER_SHORTLIST = 0.4, 3
# The priced bound takes seconds, and is never this close.
_LEAST_PRICED_GAP = 0.06


def prove_if_small(search: Search) -> None:
    """In a cell of any size it also opens every number of views, so that there is a bound if the time runs out."""
    if len(search.problem.menus.wanted) < BATCHED_FROM_USERS:
        search.branch(_SMALL_CELL_WORK)
    search.tree.seed(lambda: True)


def propose_shortlist(search: Search) -> None:
    problem, request, cache = search.problem, search.request, search.evaluator.cache

    def allocate(y: np.ndarray, cutoff_j: float) -> tuple[float, None]:
        known = cache.bounds(uses_of(y), cutoff_j, cache.ranking_tolerance, float(problem.spare_j(y)))
        if (transmit_j := float(shown_j(known.upper_j, known.lower_j, cutoff_j))) < cutoff_j:
            search.propose(uses_of(y))
        return transmit_j, None

    request.progress("Trying the shortlist")
    watch = clock.Deadline(spares_compilation=True)
    own_deadline = clock.Deadline(_SHORTLIST_SHARE * request.deadline.left_s, request.deadline.spares_compilation)
    with suppress(clock.TimeUp), clock.until(own_deadline):
        rounds_on_host(problem, request.solver.replace(precision="float64"), allocate)
    search.shortlist_s = watch.elapsed_s
    search.tree.prepare_for_proof()


def propose_restarts(search: Search, outcome: DcOutcome | None = None) -> None:
    """The best of the DC loop's, and its bound. Unless they are given, it runs the loop if there is time."""
    if outcome is None:
        if search.request.deadline.left_s < _DC_PER_SHORTLIST * search.shortlist_s:
            return
        search.request.progress("No proof yet: running the DC loop")
        outcome = run_dc(search.problem, dataclasses.replace(search.request, history=False), search.evaluator.cache)
    restarts, bound, _ = outcome
    search.tree.raise_bound(float(bound.energy_j))
    if restarts.ok.any():
        search.propose(uses_of(restarts.y[best_restart(restarts)]))


def propose_cameras_only(search: Search) -> None:
    """With a cache of its own, this is the very answer that the `user` baseline gives."""
    tree = BranchAndBound(Evaluator(search.problem.cameras_only(), search.request.meter))
    search.evaluator.offer(branch_and_descend(tree).best)


def search_for_a_while(search: Search) -> None:
    branch_and_descend(search.tree)


def raise_priced_bound(search: Search) -> None:
    problem, tree, best = search.problem, search.tree, search.tree.best
    if problem.is_for_utility or best.uses is None or tree.bound[1] >= best.energy_j * (1 - _LEAST_PRICED_GAP):
        return
    search.request.progress("Tightening the bound")
    tree.raise_bound(float(relaxed_bound(problem, search.request).energy_j))
