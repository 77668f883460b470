"""A best-first tree. Every node's key, (loss, energy), is at most that of any selection below it."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any

from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus.ways import Uses
from mvvjax.selection.ranking import NOTHING, Rank


class Tree:
    """`bound` holds at any moment, even after Ctrl-C."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.spent = self.opening_work = 0.0  # counted work: so far, and about what a first bound takes
        self._order = itertools.count()
        self._open: list[tuple[float, float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._reached = self._key = (0.0, 0.0)  # the least key that is open, and that of the node in hand
        self._unsettled = (math.inf, math.inf)

    @property
    def bound(self) -> Rank:
        """No valid selection ranks before both this and the best answer."""
        return min(self._reached, self._unsettled)

    @property
    def is_finished(self) -> bool:
        return not self.evaluator.best.is_beaten_by(*self._reached)

    @property
    def is_proof(self) -> bool:
        """Whether it is finished, and left no node undecided, as too large or by an allocation that failed."""
        return not self.evaluator.best.is_beaten_by(*self.bound)

    @property
    def has_proven_loss(self) -> bool:
        return self._reached[0] >= self.evaluator.best.loss

    @property
    def gap(self) -> float:
        """The share of the best answer's loss that is not yet proven, or once it all is, of its energy."""
        (loss, energy_j), best = self._reached, self.evaluator.best
        return 1 - (energy_j / best.energy_j if self.has_proven_loss else loss / best.loss)

    def step(self) -> None:
        meter, before = self.evaluator.meter, self.evaluator.meter.units
        self._advance()
        self._reached = self._next_key()
        self.spent += meter.units - before

    def _advance(self) -> None:
        self._expand_next()

    def _expand_next(self) -> None:
        loss, energy_j, _, expand, arguments = heapq.heappop(self._open)
        self._key = loss, energy_j
        self.evaluator.meter.charge_node(len(self.evaluator.ways.wanted))
        try:
            expand(*arguments)
        except BaseException:
            # The node is lost, and its key must stay in the bound if the search goes on.
            self._unsettled = min(self._unsettled, (loss, energy_j))
            self._reached = self._next_key()
            raise

    def _next_key(self) -> Rank:
        return self._open[0][:2] if self._open else NOTHING.rank

    def _push(self, loss: float, energy_j: float, expand: Callable[..., None], *arguments: Any) -> None:
        loss, energy_j = max((loss, energy_j), self._key)
        if loss < math.inf and self.evaluator.best.is_beaten_by(loss, energy_j):
            # Among equals the newest goes first, which dives to a whole selection.
            heapq.heappush(self._open, (loss, energy_j, -next(self._order), expand, arguments))

    def _settle(self, uses: Uses, loss: float) -> None:
        if (open_j := self.evaluator.evaluate(uses)) is not None:
            self._unsettled = min(self._unsettled, max((loss, open_j), self._key))
