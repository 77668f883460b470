"""Descent over neighbouring selections: one view added, dropped or moved, or one user's choice changed.

Where users can choose among many views, it finds answers several percent better than more branching would.
"""

from collections.abc import Iterator

from mvvjax.jaxtools import clock
from mvvjax.selection.menus.ways import Uses
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.selection.work import neighbour_units

# The counted work, a second or two, for each part of a search that does not have to prove anything.
_WORK = 1500


def branch_and_descend(tree: BranchAndBound) -> BranchAndBound:
    """Finds the optimum of a small cell, or a good answer for a large one. It is the same on any machine."""
    tree.seed()
    tree.run(tree.evaluator.meter.after(_WORK))
    if not tree.is_finished:
        descend(tree)
    return tree


def find_a_good_one(tree: BranchAndBound) -> BranchAndBound:
    """For a caller who needs some answer, and not the best."""
    meter = tree.evaluator.meter
    tree.seed()
    has_had_enough, has_had_all = meter.after(_WORK / 10), meter.after(2 * _WORK)
    tree.run(lambda: has_had_all() if tree.best.uses is None else has_had_enough())
    return tree


def descend(tree: BranchAndBound, start: Uses | None = None) -> None:
    """Tries the neighbours in order of their bounds, and moves to the first that is better than the best answer.

    It begins with those of `start`, which need not be within the budget, or else of that answer.
    """
    evaluator = tree.evaluator
    should_stop, centre = evaluator.meter.after(_WORK), start or tree.best.uses
    while centre is not None:
        current, ranked = tree.best, []
        for uses in _neighbours(tree, centre):
            loss, server_j, users_j, views = evaluator.ways.costs(uses)
            evaluator.meter.charge(neighbour_units(len(uses)))
            lower_j = evaluator.lower_bounds.of(uses, views)
            if lower_j < evaluator.cutoff_j(loss, server_j, users_j):
                ranked.append((loss, lower_j + server_j + users_j, uses))
            if should_stop():
                break
        for *_, uses in sorted(ranked):
            evaluator.propose(uses)
            if should_stop():
                return
            if current.is_beaten_by(*tree.best.rank):
                centre = tree.best.uses
                break
        else:
            return


def _neighbours(tree: BranchAndBound, uses: Uses) -> Iterator[Uses]:
    paths, ways, sent = tree.paths, tree.evaluator.ways, sorted({view for views in uses for view in views})
    kept = {place for place, view in enumerate(paths.views) if view in sent}
    for base in (kept, *(kept - {dropped} for dropped in sorted(kept))):
        for added in (set(), *({place} for place in range(len(paths.views)) if place not in kept)):
            clock.check()
            if (path := sorted(base | added)) and paths.may_beat(path, tree.best.loss):
                yield ways.nearest([paths.views[place] for place in path])
    for user in range(len(uses)):
        clock.check()
        others = (way.views for way in ways.menu(user, ways.usable(user, sent)) if way.views != uses[user])
        yield from ([*uses[:user], views, *uses[user + 1 :]] for views in others)
