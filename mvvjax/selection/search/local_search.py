"""Descent over neighbouring selections: one view added, dropped or moved, or one user's choice changed."""

from collections.abc import Callable, Iterator

from mvvjax.jaxtools import clock
from mvvjax.selection.evaluate.candidate import Candidate
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus import Uses, menu_of
from mvvjax.selection.search.view_paths import ViewPaths


def improve(evaluator: Evaluator, paths: ViewPaths, start: Candidate, should_stop: Callable[[], bool]) -> Candidate:
    """Tries the neighbours in order of their bounds, and moves to the first that is better."""
    current = start
    while current.uses is not None and not should_stop():
        ranked = []
        for uses in _neighbours(evaluator, paths, current.uses, current):
            clock.check()
            loss, server_j, handsets_j, views = evaluator.costs(uses)
            lower_j = evaluator.lower_bounds.of(uses, views)
            evaluator.meter.charge_neighbour(len(uses))
            if lower_j < evaluator.cutoff_j(loss, server_j, handsets_j, current):
                ranked.append((loss, lower_j + server_j + handsets_j, uses))
            if should_stop():
                break
        for *_, uses in sorted(ranked):
            challenger = evaluator.best_of(uses, current)
            if current.is_beaten_by(*challenger.rank):
                current = challenger
                break
            if should_stop():
                return current
        else:
            break
    return current


def _neighbours(evaluator: Evaluator, paths: ViewPaths, uses: Uses, rival: Candidate) -> Iterator[Uses]:
    sent = sorted({view for views in uses for view in views})
    others = [view for view in paths.views if view not in sent]
    bases = [sent, *([view for view in sent if view != dropped] for dropped in sent)]
    for candidate in (sorted(base + added) for base in bases for added in [[], *([view] for view in others)]):
        clock.check()
        if paths.may_beat(candidate, rival):
            yield paths.nearest(candidate)
    wanted, reach = evaluator.problem.wanted.tolist(), evaluator.problem.reach.tolist()
    for user in range(len(uses)):
        for views in menu_of(wanted[user], reach[user], sent).choices():
            if views != uses[user]:
                yield [*uses[:user], views, *uses[user + 1 :]]
