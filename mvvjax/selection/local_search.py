"""Descent over neighbouring selections: one view added, dropped or moved, or one user's choice changed."""

from collections.abc import Callable, Iterator

from mvvjax.jaxtools import clock
from mvvjax.selection.judge import Candidate, Judge, Uses
from mvvjax.selection.paths import Paths


def improve(judge: Judge, paths: Paths, start: Candidate, should_stop: Callable[[], bool]) -> Candidate:
    """Tries the neighbours in order of their bounds, and moves to the first that is better."""
    current = start
    while current.uses is not None and not should_stop():
        ranked = []
        for uses in _neighbours(judge, paths, current.uses, current):
            clock.check()
            loss, server_j, handsets_j, views = judge.costs(uses)
            floor_j = judge.floors.of(uses, views)
            judge.transmissions.work += 0.002 * len(uses)
            if floor_j < judge.cutoff_j(loss, server_j, handsets_j, current):
                ranked.append((loss, floor_j + server_j + handsets_j, uses))
            if should_stop():
                break
        for *_, uses in sorted(ranked):
            challenger = judge.better(uses, current)
            if current.is_beaten_by(*challenger[:2]):
                current = challenger
                break
            if should_stop():
                return current
        else:
            break
    return current


def _neighbours(judge: Judge, paths: Paths, uses: Uses, rival: Candidate) -> Iterator[Uses]:
    sent = sorted({view for views in uses for view in views})
    others = [view for view in paths.views if view not in sent]
    bases = [sent, *([view for view in sent if view != dropped] for dropped in sent)]
    for candidate in (sorted(base + added) for base in bases for added in [[], *([view] for view in others)]):
        clock.check()
        if paths.may_beat(candidate, rival):
            yield paths.nearest(candidate)
    for user, (wanted, reach) in enumerate(zip(judge.cell.wanted.tolist(), judge.cell.reach.tolist(), strict=True)):
        lefts = [view for view in sent if wanted - reach <= view < wanted]
        rights = [view for view in sent if wanted < view <= wanted + reach]
        for views in [(wanted,)] * (wanted in sent) + [(left, right) for left in lefts for right in rights]:
            if views != uses[user]:
                yield [*uses[:user], views, *uses[user + 1 :]]
