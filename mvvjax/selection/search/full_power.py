"""Whether any selection can be sent under a peak. At full power the rates are linear in time, so HiGHS can tell.

It is a tree of one node, which is refuted or else proposes a selection. docs/proofs.md states the program.
"""

from typing import Any

import numpy as np

from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.highs import load, run_stoppably
from mvvjax.selection.menus.line import Windows
from mvvjax.selection.menus.ways import uses_of
from mvvjax.selection.search.tree import Tree
from mvvjax.selection.work import full_power_units

# A refutation must hold with this much more time in every slot, which is a hundred times HiGHS's tolerance.
_SPARE_TIME = 1e-4
# A selection that leaves this share of every slot free is easy to allocate, so no better one is sought.
_ENOUGH_FREE = 0.01
# A pair asks for no time if one state's slots would carry its rate this many times over.
_MOST_RATES = 1e4
_OPTIONS = {"threads": 1, "mip_max_nodes": 2000, "small_matrix_value": 1e-12, "objective_target": 1 - _ENOUGH_FREE}


class FullPower(Tree):
    def __init__(self, evaluator: Evaluator, views: list[int]) -> None:
        """Of the grid, it uses these `views`."""
        super().__init__(evaluator)
        menus = evaluator.problem.menus
        windows = Windows(*(side & menus.must_serve[:, None] for side in menus.windows().among(views)))
        self.opening_work = full_power_units(int(windows.any.sum()), len(evaluator.problem.link.probabilities))
        self._push(0.0, 0.0, self._decide, windows)

    def _decide(self, windows: Windows) -> None:
        import highspy

        self.evaluator.meter.charge(self.opening_work)
        highs = self._program(windows)
        run_stoppably(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return
        self._unsettled = self._key
        if (solution := highs.getSolution()).value_valid:
            y = np.zeros(windows.own.shape)
            y[windows.any] = np.rint(solution.col_value[: windows.any.sum()])
            self.evaluator.propose(uses_of(y))

    def _program(self, windows: Windows) -> Any:
        """Its columns are y for each pair, each view's share of each state, and the most that a state gives out."""
        from scipy import sparse

        menus, link = self.evaluator.problem.menus, self.evaluator.problem.link
        user, view = np.nonzero(windows.any)
        (states, users), pairs, place = link.gains.shape, len(user), np.unique(view, return_inverse=True)[1]
        with np.errstate(all="ignore"):
            nats = link.limit.highest_nats(link.gain_per_w) * link.probabilities
            rates = nats[user] / link.required_nats(menus.view_rate_bps[view, None])
        asks = (rates < _MOST_RATES).all(axis=1)
        row, state = np.nonzero((rates > 0) & asks[:, None])
        by_time = sparse.coo_array(
            (rates[row, state], (row, place[row] * states + state)), shape=(pairs, (place.max() + 1) * states)
        )
        left, right = (
            sparse.coo_array(((windows.own | side)[user, view] * 1.0, (user, np.arange(pairs))), shape=(users, pairs))
            for side in windows[1:]
        )
        given_out = sparse.hstack([sparse.eye_array(states)] * (place.max() + 1))
        rows = [
            [left, None, None],
            [right, None, None],
            [sparse.diags_array(-1.0 * asks), by_time, None],
            [None, -given_out, sparse.coo_array(np.ones((states, 1)))],
        ]
        matrix = sparse.block_array(rows, format="csr")
        matrix.eliminate_zeros()
        is_choice, is_pair = np.arange(matrix.shape[0]) < 2 * users, np.arange(matrix.shape[1]) < pairs
        most_rows, most_columns = np.where(is_choice, 1, np.inf), np.where(is_pair, 1, 1 + _SPARE_TIME)
        least_rows = np.pad(np.tile(menus.must_serve * 1.0, 2), (0, len(is_choice) - 2 * users))
        highs = load(matrix, least_rows, most_rows, most_columns, **_OPTIONS)
        highs.changeColsIntegrality(pairs, np.arange(pairs, dtype=np.int32), np.ones(pairs, np.uint8))
        highs.changeColCost(len(is_pair) - 1, 1.0)
        return highs
