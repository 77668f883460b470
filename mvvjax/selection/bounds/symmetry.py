"""Which users the channel cannot tell apart. Swapping two of them leaves every transmit energy as it was."""

import math
from typing import NamedTuple

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.radio.link import Link

# The joint law is tabulated to test for symmetry. A larger one comes from fading, which has none.
_MOST_CODES = 2**22


class Marginal(NamedTuple):
    """One user's distinct gains, in rising order."""

    gains: np.ndarray
    probabilities: np.ndarray


def classify(link: Link) -> tuple[list[int], list[Marginal]]:
    """Each user's class, and each class's marginal law. Users share a class only if they are exchangeable."""
    levels, marginals, probabilities, users = [], [], link.probabilities, link.gains.shape[1]
    # A limit that changes with the state is part of the state, which a swap must keep.
    for column in np.ascontiguousarray(np.vstack([link.gains.T, *link.limit.by_state()])):
        clock.check()
        distinct = np.unique(column)
        levels.append(np.searchsorted(distinct, column))
        marginals.append(Marginal(distinct, np.bincount(levels[-1], probabilities)))
    counts = [len(marginal.gains) for marginal in marginals]
    if math.prod(counts) > _MOST_CODES:
        return list(range(users)), marginals[:users]

    # A joint state is a number in mixed radix, so swapping two users is arithmetic on it.
    place = np.cumprod([1, *counts[:-1]])
    code = place @ np.array(levels)
    law = np.bincount(code, probabilities, minlength=math.prod(counts))
    chance = law[code]

    def exchangeable(first: int, second: int) -> bool:
        clock.check()
        if not np.array_equal(marginals[first].gains, marginals[second].gains):
            return False
        swapped = code + (levels[second] - levels[first]) * (place[first] - place[second])
        return bool((np.abs(law[swapped] - chance) <= 1e-13 * chance).all())

    classes: list[int] = []
    founders: list[int] = []
    for user in range(users):
        classes.append(next((at for at, founder in enumerate(founders) if exchangeable(founder, user)), len(founders)))
        if classes[-1] == len(founders):
            founders.append(user)
    return classes, [marginals[founder] for founder in founders]


def grouping_key(uses: list[tuple[int, ...]], classes: list[int], rates_bps: list[float]) -> tuple:
    """Equal keys mean equal transmit energies: the key forgets where views lie, and which of a class a user is."""
    members: dict[int, list[tuple[int, int]]] = {}
    for kind, views in zip(classes, uses, strict=True):
        for view in views:
            members.setdefault(view, []).append((kind, len(views)))
    order = sorted(members, key=lambda view: (sorted(members[view]), rates_bps[view], view))
    rank = {view: place for place, view in enumerate(order)}
    rows = ((kind, *sorted(rank[view] for view in views)) for kind, views in zip(classes, uses, strict=True))
    return *sorted(rows), *(rates_bps[view] for view in order)
